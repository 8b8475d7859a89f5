//! Serial ports: settings, reports and requests.

mod bits;
mod bus;
mod config;
mod offer;
mod reports;
mod requests;

pub use bits::{Buffers, ConfigParts, Features, Formats, Handshake, Signals};
pub use bus::{BusMode, BusProtocol};
pub use config::{Config, MAX_TERMINATORS, Parity, ParityErrors, Rs485};
pub use offer::{OfferKind, OfferOption, OpenedOffer};
pub use reports::*;
pub use requests::*;
