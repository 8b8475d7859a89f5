//! Runs fuzz targets.
//!
//! A target is a unit test in a module named `fuzz`, beside its parser, that calls [`run`]. An
//! ordinary build checks its seeds. The build of `scripts/fuzz` hands it to libFuzzer.

mod engine;

/// Checks that `target` accepts each seed, and survives each cut short.
///
/// A target panics on a finding, and returns `None` for an input that its parser refuses. `words`
/// is its dictionary: the parts between spaces are tried as pieces of input.
pub fn run(
    seeds: &[impl AsRef<[u8]>],
    words: impl AsRef<[u8]>,
    mut target: impl FnMut(&[u8]) -> Option<()>,
) {
    const CUTS: usize = 8;
    let seeds: Vec<&[u8]> = seeds.iter().map(AsRef::as_ref).collect();
    if const { option_env!("LIBFUZZER").is_some() }
        && let Some(folder) = std::env::var_os("FUZZ_FOLDER")
    {
        engine::run(folder.as_ref(), &seeds, words.as_ref(), &mut target);
    }
    for seed in seeds {
        assert!(
            target(seed).is_some(),
            "the seed is refused: {}",
            seed.escape_ascii()
        );
        for cut in 0..CUTS {
            target(&seed[..seed.len() * cut / CUTS]);
        }
    }
}

/// Checks that `read` gives one result whatever the size of the pieces, and returns it.
#[track_caller]
pub fn however_split<T: PartialEq + std::fmt::Debug>(
    input: &[u8],
    read: impl Fn(std::slice::Chunks<u8>) -> T,
) -> T {
    let whole = read(input.chunks(usize::MAX));
    for size in [1, 7] {
        assert_eq!(read(input.chunks(size)), whole, "in pieces of {size}");
    }
    whole
}
