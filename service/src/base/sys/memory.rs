//! Keeping the service's resident memory small.

use std::ops::Range;

/// Fixes the thresholds that glibc would raise after each large job, and never lower again.
pub fn keep_heap_small() {
    #[cfg(target_env = "gnu")]
    // SAFETY: `mallopt` has no preconditions.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 1 << 20)
    };
}

/// Whether the heap may hold more than the thread that trims it would bring in.
pub fn heap_is_large() -> bool {
    const SMALL_KIB: u64 = 1024;
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    private_kib(&status).is_none_or(|kib| kib > SMALL_KIB)
}

fn private_kib(status: &str) -> Option<u64> {
    status.lines().find_map(|line| {
        line.strip_prefix("RssAnon:")?
            .trim_end_matches("kB")
            .trim()
            .parse()
            .ok()
    })
}

/// Has glibc give free pages back to the system. It can take milliseconds, so it belongs off the loop.
pub fn release_heap() {
    #[cfg(target_env = "gnu")]
    // SAFETY: `malloc_trim` has no preconditions.
    unsafe {
        libc::malloc_trim(0)
    };
}

/// Unmaps code and constants. What is used again comes back from the page cache; what only start-up needed, and all
/// that the kernel mapped around it, no longer counts as in use.
pub fn release_start_up_code() {
    let [smaps, maps] = ["/proc/self/smaps", "/proc/self/maps"].map(std::fs::read_to_string);
    for range in clean_mappings(&smaps.unwrap_or_default(), &maps.unwrap_or_default()) {
        // SAFETY: the pages are a read-only, unchanged copy of a file, so they read the same afterwards.
        unsafe {
            libc::madvise(
                range.start as *mut libc::c_void,
                range.len(),
                libc::MADV_DONTNEED,
            )
        };
    }
}

/// The read-only mappings of files in which no page has been changed, as relocation changes some.
///
/// Each must be in `maps` too. Under qemu-user only that has our addresses, and those of `smaps` can cover our data.
fn clean_mappings(smaps: &str, maps: &str) -> Vec<Range<usize>> {
    let parse = |range: &str| {
        let (start, end) = range.split_once('-')?;
        Some(usize::from_str_radix(start, 16).ok()?..usize::from_str_radix(end, 16).ok()?)
    };
    let (mut clean, mut candidate) = (Vec::new(), None);
    for line in smaps.lines() {
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            [range, "r-xp" | "r--p", _, _, inode, ..] if inode != "0" && maps.contains(range) => {
                candidate = parse(range)
            }
            ["Anonymous:", size, _] => clean.extend(candidate.take().filter(|_| size == "0")),
            _ => {}
        }
    }
    clean
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_kernel_reports_private_memory() {
        assert!(
            super::private_kib(&std::fs::read_to_string("/proc/self/status").unwrap()) > Some(0)
        );
    }

    #[test]
    fn only_unchanged_read_only_file_pages_are_released() {
        let smaps = "10-20 r-xp 0 fd:00 7 /bin/a b\nAnonymous: 0 kB\n20-30 r--p 0 fd:00 7 /bin/a\nAnonymous: 4 kB\n\
                     30-40 rw-p 0 fd:00 7 /bin/a\nAnonymous: 0 kB\n40-50 r-xp 0 00:00 0\nAnonymous: 0 kB";
        assert_eq!(super::clean_mappings(smaps, smaps), vec![0x10..0x20; 1]);
        assert_eq!(
            super::clean_mappings(smaps, "0f-1f r-xp 0 fd:00 7 /bin/a b"),
            []
        );
    }
}
