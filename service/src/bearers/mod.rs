//! Bearers: the ways to bring a link up, each behind the same calls and events.
//!
//! A bearer is one folder. It implements [`Bearer`], describes itself with a [`Kind`], and has one
//! line in `registry.rs`. The layers above reach it only through [`Bearers`] and [`Registry`].

mod bearer;
mod ip_links;
mod ip_settings;
mod lan;
mod link;
mod modem;
mod registry;
mod wifi;

pub use bearer::{Bearer, Description, Devices, Kind, LinkDefaults};
pub use link::{AccessPoint, Availability, BearerEvent, LinkEvent, RecordLink, Records, Source};
pub use modem::run_ppp_helper;
pub use registry::{Bearers, Registry};
