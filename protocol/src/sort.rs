//! Stable sorting, with one copy of the algorithm in the program.
//!
//! The standard library compiles its sort again for each call, which costs about 5 KiB a time. The
//! functions here sort the items' indexes, so they can all share one copy. They allocate and are
//! somewhat slower, so a list that can be very long should use the standard sort.

use std::cmp::Ordering;

/// Sorts as [`slice::sort`] does.
pub fn ascending<T: Ord>(items: &mut [T]) {
    by(items, T::cmp);
}

/// Sorts as [`slice::sort_by_key`] does.
pub fn by_key<T, K: Ord>(items: &mut [T], key: impl Fn(&T) -> K) {
    by(items, |a, b| key(a).cmp(&key(b)));
}

fn by<T>(items: &mut [T], compare: impl Fn(&T, &T) -> Ordering) {
    let swaps = plan_swaps(items.len(), &|a, b| compare(&items[a], &items[b]));
    for (place, other) in swaps.into_iter().enumerate() {
        items.swap(place, other);
    }
}

/// For each place in turn, the place to swap it with so that it holds the right item.
fn plan_swaps(len: usize, compare: &dyn Fn(usize, usize) -> Ordering) -> Vec<usize> {
    let mut sources: Vec<usize> = (0..len).collect();
    sources.sort_by(|&a, &b| compare(a, b));
    for place in 0..len {
        // An item that began at an earlier place has been swapped away from it, perhaps many times.
        while sources[place] < place {
            sources[place] = sources[sources[place]];
        }
    }
    sources
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_short_list_is_sorted_as_the_standard_sort_does() {
        const KEYS: u32 = 5;
        for len in 0..=6 {
            for digits in 0..KEYS.pow(len) {
                // An item keeps its first place beside its key, to show the order of equal keys.
                let item = |place| (digits / KEYS.pow(place) % KEYS, place);
                let mut ours: Vec<_> = (0..len).map(item).collect();
                let mut expected = ours.clone();
                by_key(&mut ours, |(key, _)| *key);
                expected.sort_by_key(|(key, _)| *key);
                assert_eq!(ours, expected);
            }
        }
    }
}
