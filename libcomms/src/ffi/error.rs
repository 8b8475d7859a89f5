//! Error numbers and messages for C, and the guard that keeps panics out of it.

use std::any::Any;
use std::cell::RefCell;
use std::ffi::{CString, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};

use comms_protocol::{Error, Result, error};

thread_local! {
    static LAST_ERROR: RefCell<CString> = RefCell::default();
}

/// Runs an exported function's body, and turns its error or panic into a number and this thread's
/// last message.
pub(super) fn guard(body: impl FnOnce() -> Result<()>) -> i32 {
    match catch_unwind(AssertUnwindSafe(body)) {
        Ok(Ok(())) => 0,
        Ok(Err(error)) => report(error),
        Err(panic) => report_panic(panic),
    }
}

// Hundreds of functions have a copy of `guard`, and they share these two.
#[inline(never)]
fn report_panic(_panic: Box<dyn Any + Send>) -> i32 {
    report(error!(General, "libcomms met an internal error"))
}

#[inline(never)]
fn report(error: Error) -> i32 {
    let message = CString::new(error.message().replace('\0', "\\0")).unwrap_or_default();
    let _ = LAST_ERROR.try_with(|last| last.replace(message));
    error.code()
}

/// Runs the body of an exported function that cannot report an error.
pub(super) fn guard_or<T>(fallback: T, body: impl FnOnce() -> T) -> T {
    catch_unwind(AssertUnwindSafe(body)).unwrap_or(fallback)
}

/// The cause of the last failure in this thread, in words. It is valid until the thread's next
/// failure.
#[unsafe(no_mangle)]
pub extern "C" fn comms_last_error() -> *const c_char {
    LAST_ERROR
        .try_with(|last| last.borrow().as_ptr())
        .unwrap_or(c"".as_ptr())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_an_error() {
        assert_eq!(guard(|| panic!("bug")), -2);
        LAST_ERROR
            .with_borrow(|last| assert_eq!(last.to_str(), Ok("libcomms met an internal error")));
    }
}
