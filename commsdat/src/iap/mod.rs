//! Access points as people describe them: by a few settings, in place of linked records.
//!
//! [`KEYS`] is the one definition of those settings. The flags of `comms iap add`, the keys of an
//! `[IAP name]` section, the help and the manual's table are all made from it.
//!
//! - [`Settings`] collects and checks the values that somebody gave.
//! - [`Layered::edit_access_point`](crate::Layered::edit_access_point) stores them as records, and
//!   [`Declared`](crate::Declared) makes records that are never stored.
//! - [`describe`] turns records back into settings.
//! - [`validate`] says whether an access point's records can work.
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
mod compare;
mod edit;
pub mod fields;
mod key;
mod keys;
mod kind;
pub mod parse;
mod records;
mod settings;
mod validate;
pub mod wifi;

pub use compare::{Description, describe, pending_changes};
pub(crate) use edit::Editor;
pub use key::{Key, Syntax};
pub use keys::{KEYS, LINK_KEYS, SERVICE_KEYS};
pub use kind::Kind;
pub use parse::name as parse_name;
pub use records::Records;
pub use settings::{Settings, read_secret_file};
pub use validate::{Verdict, validate};
