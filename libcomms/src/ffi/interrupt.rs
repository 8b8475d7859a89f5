//! Ending blocking calls from a signal handler, for C.

use std::mem::MaybeUninit;

use super::session::{comms_session, session_of};
use super::{create, destroy};
use crate::Interrupter;

/// Ends the blocking calls of one session. While it is raised, every call that is waiting, or would
/// have to wait, fails with COMMS_ERR_CANCEL, unless it had its result already. Submitted requests
/// and queued writes that nobody is waiting for go on, and closing works as usual.
pub struct comms_interrupter(Interrupter);

/// Gives the session's interrupter. It does not keep the session open, and may outlast it.
#[unsafe(no_mangle)]
pub extern "C" fn comms_interrupter_new(
    session: Option<&comms_session>,
    interrupter: Option<&mut MaybeUninit<*mut comms_interrupter>>,
) -> i32 {
    create(interrupter, || {
        Interrupter::new(session_of(session)?).map(comms_interrupter)
    })
}

/// Ends the calls that are waiting, and those that would wait until `comms_interrupter_clear`. This
/// is the one function that a signal handler may call. It leaves errno as it was.
#[unsafe(no_mangle)]
pub extern "C" fn comms_interrupter_raise(interrupter: Option<&comms_interrupter>) {
    if let Some(interrupter) = interrupter {
        interrupter.0.raise();
    }
}

/// Lets calls wait again.
#[unsafe(no_mangle)]
pub extern "C" fn comms_interrupter_clear(interrupter: Option<&comms_interrupter>) {
    if let Some(interrupter) = interrupter {
        interrupter.0.clear();
    }
}

/// Whether it has been raised since it was last cleared.
#[unsafe(no_mangle)]
pub extern "C" fn comms_interrupter_is_raised(interrupter: Option<&comms_interrupter>) -> bool {
    interrupter.is_some_and(|interrupter| interrupter.0.is_raised())
}

/// Frees the interrupter, and leaves it raised or clear as it is. Remove the signal handler first.
#[unsafe(no_mangle)]
pub extern "C" fn comms_interrupter_free(interrupter: Option<Box<comms_interrupter>>) {
    destroy(interrupter);
}
