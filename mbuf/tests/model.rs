//! Chains and the poker against a plain `Vec<u8>`, over ponds of awkward shapes.

use std::sync::{Arc, Mutex};

use comms_mbuf::{Arena, Chain, Error, Layout, Lease, Poker, Pond, PondConfig, PoolConfig, Region};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

type Service = Arc<Mutex<(Pond, Lease)>>;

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
        Lease::new(Arena::new(region.clone(), layout.clone(), None), 1),
    )));
    let lender = service.clone();
    let lend = move |pool, count| {
        let (pond, lease) = &mut *lender.lock().unwrap();
        pond.grow();
        Ok(lease.borrow(pond, pool, count) > 0)
    };
    (Arena::new(region, layout, Some(Box::new(lend))), service)
}

fn assert_nothing_lent(service: &Service) {
    comms_mbuf::release_thread_cache();
    let (pond, lease) = &mut *service.lock().unwrap();
    lease.reclaim(pond);
    assert!(pond.pools().iter().all(|pool| pool.lent == 0), "{pond:?}");
}

/// Applies one operation to both, or to neither if the chain refuses.
fn step(
    chain: &mut Chain,
    model: &mut Vec<u8>,
    operation: u8,
    at: usize,
    bytes: &[u8],
) -> Result<(), Error> {
    let range = at..at + bytes.len();
    match operation {
        0 => chain
            .extend_from_slice(bytes)
            .map(|()| model.extend(bytes))?,
        1 => chain
            .prepend(bytes)
            .map(|()| drop(model.splice(..0, bytes.iter().copied())))?,
        2 => {
            let mut rest = chain.split_off(at)?;
            assert_eq!(rest.to_vec(), model[at..]);
            model.rotate_left(at);
            rest.append(std::mem::take(chain));
            *chain = rest;
        }
        3 => {
            chain.trim_start(at);
            model.drain(..at.min(model.len()));
        }
        4 => {
            chain.truncate(at);
            model.truncate(at);
        }
        5 => assert_eq!(chain.align(at)?, &model[..at]),
        6 => chain
            .copy_in(at, bytes)
            .map(|()| model[range].copy_from_slice(bytes))?,
        7 => {
            let mut out = bytes.to_vec();
            let count = chain.copy_out(at, &mut out);
            assert!(
                out[..count]
                    .iter()
                    .eq(model.iter().skip(at).take(bytes.len()))
            );
        }
        8 => assert_eq!(chain.copy(at, bytes.len(), at % 9)?.to_vec(), model[range]),
        9 => {
            chain.resize(at)?;
            chain.fill(7);
            *model = vec![7; at];
        }
        _ => {
            chain.append(Chain::from(bytes));
            model.extend(bytes);
        }
    }
    Ok(())
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_chain_behaves_as_a_vector(
        sizes in vec(1u32..70, 1..4),
        max_bytes in prop_oneof![Just(600u64), Just(1 << 20)],
        steps in vec((0u8..11, 0usize..150, vec(any::<u8>(), 0..90)), 0..40),
    ) {
        let (arena, service) = session(&sizes, max_bytes);
        let (mut chain, mut model) = (arena.alloc(0, 5).unwrap(), Vec::new());
        for (operation, at, bytes) in steps {
            match step(&mut chain, &mut model, operation, at, &bytes) {
                Err(Error::Eof) => prop_assert!(at + bytes.len() > model.len()),
                Err(_) => prop_assert_eq!(max_bytes, 600),
                Ok(()) => {}
            }
            prop_assert_eq!((chain.to_vec(), chain.len()), (model.clone(), model.len()));
            prop_assert_eq!(chain.chunk_at(at).map(|chunk| chunk[0]), model.get(at).copied());
            // The service may take unused buffers back at any moment.
            let (pond, lease) = &mut *service.lock().unwrap();
            lease.reclaim(pond);
        }
        drop(chain);
        assert_nothing_lent(&service);
    }

    #[test]
    fn poker_references_stay_valid_as_it_advances(
        size in 1u32..40,
        mut model in vec(any::<u8>(), 0..300),
        steps in vec((0u8..3, 0usize..50), 0..30),
    ) {
        let (arena, service) = session(&[size], 1 << 20);
        let mut chain = arena.alloc(0, 0).unwrap();
        chain.extend_from_slice(&model).unwrap();
        let (mut poker, mut point, mut kept) = (chain.poker(), 0, Vec::new());
        for (operation, count) in steps {
            let expected = model.get(point..point + count).map(<[u8]>::to_vec).ok_or(Error::Eof);
            let result = match operation {
                0 => poker.skip(count),
                1 => poker.reference(count).map(|bytes| kept.push((bytes, expected.clone().unwrap()))),
                _ => poker.reference_and_skip(count).map(|bytes| {
                    assert_eq!(Ok(bytes.to_vec()), expected);
                    bytes.reverse();
                    model[point..point + count].reverse();
                    kept.push((bytes, model[point..point + count].to_vec()));
                }),
            };
            prop_assert_eq!(result, expected.map(drop));
            point += if result.is_ok() && operation != 1 { count } else { 0 };
            prop_assert_eq!((poker.position(), poker.more()), (point, point < model.len()));
            prop_assert_eq!(poker.remainder() > 0, poker.more());
        }
        kept.iter().for_each(|(bytes, expected)| assert_eq!(bytes, expected));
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
    assert_eq!(
        (chain.chunks().count(), chain.headroom(), chain.len()),
        (1, 0, 30)
    );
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
