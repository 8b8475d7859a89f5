//! Chains and the poker against a plain `Vec<u8>`, over ponds of awkward shapes.

use std::sync::{Arc, Mutex};

use comms_mbuf::{Arena, Chain, Error, Layout, Loans, Poker, Pond, PondConfig, PoolConfig, Region};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

/// The service's side of a session.
type Service = Arc<Mutex<(Pond, Loans)>>;

fn session(sizes: &[u32], max_bytes: u64) -> (Arc<Arena>, Service) {
    let pools = sizes.iter().map(|&size| PoolConfig {
        size,
        initial: 1,
        growth: 3,
        threshold: 1,
        ceiling: None,
    });
    let pond = Pond::new(&PondConfig::new(pools.collect(), Some(max_bytes)).unwrap());
    let (layout, len) = Layout::plan(&pond, 0);
    let region = Arc::new(Region::create(len).unwrap().0);
    let service = Arc::new(Mutex::new((
        pond,
        Loans::new(Arena::new(region.clone(), layout.clone(), None), 1),
    )));
    let lender = service.clone();
    let lend = move |pool, count| {
        let (pond, loans) = &mut *lender.lock().unwrap();
        pond.grow();
        Ok(loans.borrow(pond, pool, count) > 0)
    };
    (Arena::new(region, layout, Some(Box::new(lend))), service)
}

fn assert_nothing_lent(service: &Service) {
    comms_mbuf::release_thread_cache();
    let (pond, loans) = &mut *service.lock().unwrap();
    loans.reclaim(pond);
    assert!(pond.pools().iter().all(|pool| pool.lent == 0), "{pond:?}");
}

#[derive(Clone, Copy, Debug)]
enum Edit {
    Extend,
    Prepend,
    SplitAndSwap,
    TrimStart,
    Truncate,
    Align,
    CopyIn,
    CopyOut,
    Copy,
    ResizeAndFill,
    AppendHeapChain,
}

const EDITS: &[Edit] = &[
    Edit::Extend,
    Edit::Prepend,
    Edit::SplitAndSwap,
    Edit::TrimStart,
    Edit::Truncate,
    Edit::Align,
    Edit::CopyIn,
    Edit::CopyOut,
    Edit::Copy,
    Edit::ResizeAndFill,
    Edit::AppendHeapChain,
];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Poke {
    Skip,
    Reference,
    ReferenceAndSkip,
}

const POKES: &[Poke] = &[Poke::Skip, Poke::Reference, Poke::ReferenceAndSkip];

/// A pond so small that edits often find it empty, and one that they never do.
const TIGHT_POND: u64 = 600;
const ROOMY_POND: u64 = 1 << 20;

/// Applies one edit to both, or to neither if the chain refuses.
fn apply(
    edit: Edit,
    chain: &mut Chain,
    model: &mut Vec<u8>,
    at: usize,
    bytes: &[u8],
) -> Result<(), Error> {
    let range = at..at + bytes.len();
    match edit {
        Edit::Extend => {
            chain.extend_from_slice(bytes)?;
            model.extend(bytes);
        }
        Edit::Prepend => {
            chain.prepend(bytes)?;
            *model = [bytes, model].concat();
        }
        Edit::SplitAndSwap => {
            let mut rest = chain.split_off(at)?;
            assert_eq!(rest.to_vec(), model[at..]);
            model.rotate_left(at);
            rest.append(std::mem::take(chain));
            *chain = rest;
        }
        Edit::TrimStart => {
            chain.trim_start(at);
            model.drain(..at.min(model.len()));
        }
        Edit::Truncate => {
            chain.truncate(at);
            model.truncate(at);
        }
        Edit::Align => assert_eq!(chain.align(at)?, &model[..at]),
        Edit::CopyIn => {
            chain.copy_in(at, bytes)?;
            model[range].copy_from_slice(bytes);
        }
        Edit::CopyOut => {
            let mut out = bytes.to_vec();
            let count = chain.copy_out(at, &mut out);
            let expected: Vec<u8> = model.iter().copied().skip(at).take(bytes.len()).collect();
            assert_eq!(out[..count], expected);
        }
        Edit::Copy => {
            let headroom = at % 9;
            assert_eq!(
                chain.copy(at, bytes.len(), headroom)?.to_vec(),
                model[range]
            );
        }
        Edit::ResizeAndFill => {
            chain.resize(at)?;
            chain.fill(7);
            *model = vec![7; at];
        }
        Edit::AppendHeapChain => {
            chain.append(Chain::from(bytes));
            model.extend(bytes);
        }
    }
    Ok(())
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn a_chain_behaves_as_a_vector(
        sizes in vec(1u32..70, 1..4),
        max_bytes in prop_oneof![Just(TIGHT_POND), Just(ROOMY_POND)],
        steps in vec((select(EDITS), 0usize..150, vec(any::<u8>(), 0..90)), 0..40),
    ) {
        let (arena, service) = session(&sizes, max_bytes);
        let mut chain = arena.alloc(0, 5).unwrap();
        let mut model = Vec::new();
        for (edit, at, bytes) in steps {
            match apply(edit, &mut chain, &mut model, at, &bytes) {
                Err(Error::Eof) => prop_assert!(at + bytes.len() > model.len()),
                Err(_) => prop_assert_eq!(max_bytes, TIGHT_POND),
                Ok(()) => {}
            }
            prop_assert_eq!(&chain.to_vec(), &model);
            prop_assert_eq!(chain.len(), model.len());
            prop_assert_eq!(chain.chunk_at(at).map(|chunk| chunk[0]), model.get(at).copied());
            // The service may take unused buffers back at any moment.
            let (pond, loans) = &mut *service.lock().unwrap();
            loans.reclaim(pond);
        }
        drop(chain);
        assert_nothing_lent(&service);
    }

    #[test]
    fn poker_references_stay_valid_as_it_advances(
        size in 1u32..40,
        mut model in vec(any::<u8>(), 0..300),
        steps in vec((select(POKES), 0usize..50), 0..30),
    ) {
        let (arena, service) = session(&[size], ROOMY_POND);
        let mut chain = arena.alloc(0, 0).unwrap();
        chain.extend_from_slice(&model).unwrap();
        let mut poker = chain.poker();
        let mut point = 0;
        // Each reference that was taken, and what it must still read as at the end.
        let mut references: Vec<(&[u8], Vec<u8>)> = Vec::new();
        for (poke, count) in steps {
            let range = point..point + count;
            let expected = model.get(range.clone()).map(<[u8]>::to_vec).ok_or(Error::Eof);
            let result = match poke {
                Poke::Skip => poker.skip(count),
                Poke::Reference => poker.reference(count).map(|bytes| {
                    references.push((bytes, expected.clone().unwrap()));
                }),
                Poke::ReferenceAndSkip => poker.reference_and_skip(count).map(|bytes| {
                    assert_eq!(Ok(bytes.to_vec()), expected);
                    bytes.reverse();
                    model[range.clone()].reverse();
                    references.push((bytes, model[range].to_vec()));
                }),
            };
            prop_assert_eq!(result, expected.map(drop));
            if result.is_ok() && poke != Poke::Reference {
                point += count;
            }
            prop_assert_eq!(poker.position(), point);
            prop_assert_eq!(poker.more(), point < model.len());
            prop_assert_eq!(poker.remainder() > 0, poker.more());
        }
        for (bytes, expected) in references {
            prop_assert_eq!(bytes, expected);
        }
        prop_assert_eq!(chain.to_vec(), model);
        drop(chain);
        assert_nothing_lent(&service);
    }
}

#[test]
fn a_header_goes_into_the_headroom() {
    let (arena, _service) = session(&[128], 4096);
    let mut chain = arena.alloc(10, 20).unwrap();
    chain.prepend(&[1; 20]).unwrap();
    assert_eq!(chain.chunks().count(), 1);
    assert_eq!(chain.headroom(), 0);
    assert_eq!(chain.len(), 30);
}

#[test]
fn a_full_pond_is_an_error_that_keeps_nothing() {
    let (arena, service) = session(&[100], 1000);
    assert_eq!(arena.alloc(501, 0).unwrap_err(), Error::NoMemory);
    assert_eq!(arena.alloc(500, 0).unwrap().len(), 500);
    assert_nothing_lent(&service);
}

#[test]
fn the_poker_knows_buffer_starts_and_extension_headers() {
    let mut chain = Chain::from(&b"ab"[..]);
    chain.append(Chain::from(&b"cd"[..]));
    let mut poker = chain.poker();
    let starts = [0, 1, 1].map(|count| poker.skip(count).map(|()| poker.at_begin()).unwrap());
    assert_eq!(starts, [true, false, true]);
    assert!(
        (0..=255)
            .filter(|&protocol| Poker::is_extension_header(protocol))
            .eq([0, 43, 60])
    );
}
