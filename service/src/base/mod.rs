//! What every layer stands on. Nothing here knows of clients, ports or links.

pub(crate) mod boot;
pub(crate) mod counts;
pub(crate) mod hex;
pub mod ini;
pub(crate) mod mutex;
pub mod options;
pub mod reactor;
pub(crate) mod state_dir;
pub mod sys;
pub mod timestamp;
