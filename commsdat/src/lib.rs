//! The comms database.
//!
//! A [`Database`] is a snapshot in memory: reading it never blocks, and cloning it is cheap. The
//! [`schema`] says what its tables and fields mean, and a [`Store`] makes snapshots durable.
//! [`iap`] describes access points by their settings, and a [`Layered`] adds those that a file
//! declares to the stored ones.
//!
//! ```
//! let database = commsdat::Database::new()
//!     .with("LANBearer", commsdat::TEMPLATE_ID, &[("LastSocketClosedTimeout", "60")])
//!     .with("LANBearer", 1, &[("Device", "eth0")])
//!     .with("IAP", 1, &[("IAPBearerType", "LANBearer"), ("IAPBearer", "1")]);
//! let bearer = database.record("IAP", 1).unwrap().link("IAPBearer").unwrap();
//! assert_eq!(bearer.text("Device"), Some("eth0"));
//! assert_eq!(bearer.uint("LastSocketClosedTimeout"), Some(60));
//! ```

pub mod ced;
mod check;
mod columns;
mod database;
mod declared;
pub mod dial;
mod differences;
mod edit;
#[cfg(test)]
mod fuzz;
pub mod iap;
mod link;
mod query;
mod record;
mod row;
pub mod schema;
mod settings;
mod store;
mod table;
mod value;
mod watch;

pub use comms_protocol::database::{TEMPLATE_ID, Value};
pub use database::Database;
pub use declared::{Declared, Layered};
pub use record::Record;
pub use store::{Committed, FORMAT_VERSION, Store};
pub use value::ValueRef;
pub use watch::TableWatch;
