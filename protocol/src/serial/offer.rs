//! Offering a port to programs that know nothing of comms.

use crate::{choice, record};

choice! {
    /// What a port is offered as.
    #[non_exhaustive]
    pub enum OfferKind {
        /// A listening socket, each of whose clients holds the port.
        Serve = 0,
        /// A pseudo-terminal.
        Pty = 1,
    }
}

record! {
    /// A key of a `[Serve]` or `[Pty]` section, and its value.
    pub struct OfferOption {
        pub key: String,
        pub value: String,
    }

    /// An offer that has begun.
    #[derive(Default)]
    pub struct OpenedOffer {
        pub handle: u32,
        /// The name under which the port is listed.
        pub port: String,
        /// Where it listens, or the path of the terminal.
        pub address: String,
    }
}
