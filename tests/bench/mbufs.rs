//! Allocating and freeing MBufs, against the C library's allocator.

use std::hint::black_box;

use comms_testkit::Service;

use crate::measure::{compare, seconds};

const OPERATIONS: usize = 320_000;
const SIZES: [usize; 4] = [64, 128, 1500, 16_384];

struct Malloced(*mut libc::c_void);

impl Malloced {
    fn new(size: usize) -> Self {
        // SAFETY: any size may be asked for.
        Self(unsafe { libc::malloc(size) })
    }
}

impl Drop for Malloced {
    fn drop(&mut self) {
        // SAFETY: it came from malloc.
        unsafe { libc::free(self.0) };
    }
}

/// Nanoseconds to allocate and free one buffer, with `live` of them held at a time.
fn churn<T>(sizes: &[usize], live: usize, alloc: impl Fn(usize) -> T) -> f64 {
    let mut held = Vec::with_capacity(live);
    let mut sizes = sizes.iter().cycle();
    let took = seconds(|| {
        for _ in 0..OPERATIONS / live {
            held.extend(
                sizes
                    .by_ref()
                    .take(live)
                    .map(|&size| alloc(black_box(size))),
            );
            black_box(&mut held).clear();
        }
    });
    took * 1e9 / OPERATIONS as f64
}

pub fn run() {
    let service = Service::start();
    let session = service.session();
    for (title, sizes, live) in [
        (
            "allocate and free, 64 B to 16 KiB, one at a time",
            &SIZES[..],
            1,
        ),
        (
            "allocate and free, 64 B to 16 KiB, 32 at a time",
            &SIZES[..],
            32,
        ),
        ("allocate and free, 128 B, one at a time", &SIZES[1..2], 1),
        ("allocate and free, 1,500 B, one at a time", &SIZES[2..3], 1),
    ] {
        compare(
            title,
            "ns",
            15,
            &mut [
                ("malloc", &mut || churn(sizes, live, Malloced::new)),
                ("MBuf chain", &mut || {
                    churn(sizes, live, |size| session.alloc(size).unwrap())
                }),
            ],
        );
    }
}
