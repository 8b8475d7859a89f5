//! Hands a target to libFuzzer. `scripts/fuzz` links that in, and sets the variables read here.

use std::ffi::{CString, c_char, c_int};
use std::path::Path;
use std::{env, fs, ptr};

use nix::sys::signal::{SigSet, Signal};

type Target<'a> = &'a mut dyn FnMut(&[u8]) -> Option<()>;
type Callback = unsafe extern "C" fn(*const u8, usize) -> c_int;

unsafe extern "C" {
    fn LLVMFuzzerRunDriver(
        count: *mut c_int,
        arguments: *mut *mut *mut c_char,
        callback: Callback,
    ) -> c_int;
}

thread_local! {
    /// Points to the [`Target`], since the callback has no argument for it.
    static TARGET: std::cell::Cell<*mut ()> = const { std::cell::Cell::new(ptr::null_mut()) };
}

/// Writes the seeds and dictionary to `folder`, and runs libFuzzer there with `$FUZZ_ARGUMENTS`,
/// one to a line.
// Inline, so that a build with no libFuzzer never refers to it.
#[inline]
pub fn run(folder: &Path, seeds: &[&[u8]], words: &[u8], mut target: Target) -> ! {
    fs::create_dir_all(folder.join("corpus")).expect("the folder is ours");
    env::set_current_dir(folder).expect("the folder is ours");
    for (index, seed) in seeds.iter().enumerate() {
        fs::write(format!("corpus/seed-{index}"), seed).expect("the folder is ours");
    }
    fs::write("dictionary", dictionary(words)).expect("the folder is ours");

    // libFuzzer notices a time-out only if the alarm comes to this thread, so the script blocks it
    // in the others.
    SigSet::from(Signal::SIGALRM)
        .thread_unblock()
        .expect("the signal is valid");
    let given = env::var("FUZZ_ARGUMENTS").unwrap_or_default();
    let words = ["fuzz", "-dict=dictionary"]
        .into_iter()
        .chain(given.lines());
    let mut arguments: Vec<_> = words
        .map(|word| CString::new(word).expect("it has no NUL").into_raw())
        .collect();
    let mut count = arguments.len() as c_int;
    arguments.push(ptr::null_mut());
    TARGET.set((&raw mut target).cast());
    // SAFETY: the arguments are `count` C strings that are never freed, and `target` outlives the
    // call.
    std::process::exit(unsafe {
        LLVMFuzzerRunDriver(&mut count, &mut arguments.as_mut_ptr(), try_input)
    })
}

/// A panic cannot leave this function, so it aborts, and libFuzzer saves the input.
unsafe extern "C" fn try_input(data: *const u8, len: usize) -> c_int {
    // SAFETY: libFuzzer passes `len` readable bytes.
    let input = unsafe { std::slice::from_raw_parts(data, len) };
    // SAFETY: libFuzzer calls on the thread where `run` set the target, which outlives the call.
    let target = unsafe { &mut *TARGET.get().cast::<Target>() };
    target(input);
    0
}

/// libFuzzer refuses a dictionary with no words, so a line end is always one.
fn dictionary(words: &[u8]) -> String {
    let words = words
        .split(|&byte| byte == b' ')
        .filter(|word| !word.is_empty())
        .chain([&b"\n"[..]]);
    let mut text = String::new();
    for word in words {
        let escaped: String = word.iter().map(|byte| format!("\\x{byte:02x}")).collect();
        text += &format!("\"{escaped}\"\n");
    }
    text
}
