//! Where the layers that move a port's bytes leave copies for captures and the log.
//!
//! It is global, like the logger, so that no layer has to be handed it. The serial and modem layers
//! call [`record`], and the capture layer takes the copies in each turn. Only the loop's thread
//! uses it.

use std::cell::{Cell, RefCell};
use std::time::{Duration, SystemTime};

pub use comms_protocol::capture::Heading;

/// One read or write.
pub(crate) struct Transfer {
    pub port: String,
    pub device: String,
    pub heading: Heading,
    /// Since the Unix epoch.
    pub time: Duration,
    pub bytes: Vec<u8>,
}

thread_local! {
    static ON: Cell<bool> = const { Cell::new(false) };
    static TRANSFERS: RefCell<Vec<Transfer>> = const { RefCell::new(Vec::new()) };
}

/// Whether anyone is looking. While nobody is, bytes need not be copied out of their MBufs.
pub fn is_on() -> bool {
    ON.get()
}

/// Notes bytes that passed the port of this name. `device` is its node's real path, or empty if it
/// has none.
pub fn record(port: &str, device: &str, heading: Heading, bytes: &[u8]) {
    if is_on() && !bytes.is_empty() {
        let time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let transfer = Transfer {
            port: port.into(),
            device: device.into(),
            heading,
            time,
            bytes: bytes.into(),
        };
        TRANSFERS.with_borrow_mut(|transfers| transfers.push(transfer));
    }
}

pub(crate) fn switch(on: bool) {
    ON.set(on);
}

/// What has been recorded since the last call, which must come in every turn of the loop.
pub(crate) fn take() -> Vec<Transfer> {
    TRANSFERS.take()
}
