//! Access points as people describe them: by a few settings, in place of linked records.
//!
//! [`KEYS`] is the one definition of those settings. The flags of `comms iap add`, the keys of an
//! `[IAP name]` section, the help and the manual's table are all made from it.
//!
//! - [`Settings`] collects and checks the values that somebody gave.
//! - [`Changes`] turns them into the fields of an access point's records.
//! - [`Settings::of_records`] goes the other way.
//! - [`fields`] reads, with their types, the stored fields that need more than `Record::uint`.
//!
//! ```
//! use commsdat::iap::{Kind, Settings};
//!
//! let mut settings = Settings::default();
//! settings.set("Device", "eth0")?;
//! settings.set("address", "192.0.2.9/255.255.255.0")?;
//! assert_eq!(settings.get("address"), Some("192.0.2.9/24"));
//! assert_eq!(settings.kind()?, Kind::Lan);
//! # Ok::<(), comms_protocol::Error>(())
//! ```

mod addresses;
mod changes;
pub mod fields;
mod key;
mod keys;
mod kind;
mod parse;
mod records;
mod settings;

pub use changes::{Changes, Fields, Part};
pub use key::{Key, Syntax};
pub use keys::{KEYS, LINK_KEYS, SERVICE_KEYS};
pub use kind::Kind;
pub use parse::name as parse_name;
pub use records::Records;
pub use settings::{Settings, read_secret_file};
