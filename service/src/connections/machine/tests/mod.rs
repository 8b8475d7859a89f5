//! The machine against simulated bearers, on a clock that jumps from deadline to deadline.

mod adoption;
mod consent;
mod failover;
mod idle;
mod last_resort;
mod probing;
mod random;
mod simulation;
mod standing;
mod starting;
mod year;

use comms_protocol::connection::{Preferences, Stage};
use comms_protocol::{ErrorKind, error};
use commsdat::Database;

use self::simulation::{Simulation, link_of};
use super::*;
use crate::bearers::LinkEvent;
use crate::connections::fixtures::{QUIET, with_lan, with_modem, with_ranks};

const WIRED: u32 = 1;
const LTE: u32 = 2;
const SPARE: u32 = 3;

type Fields<'a> = &'a [(&'a str, &'a str)];

const PROBE: (&str, &str) = ("Probe", "icmp://192.0.2.1");
const PROBED: Fields = &[PROBE];
const STANDBY: (&str, &str) = ("Keep", "STANDBY");

fn wired_then_lte(wired_fields: Fields) -> Database {
    wired_then_lte_with(wired_fields, &[])
}

fn wired_then_lte_with(wired_fields: Fields, lte_fields: Fields) -> Database {
    let database = with_lan(Database::new(), WIRED, "wired", wired_fields);
    let database = with_modem(database, LTE, "lte", "OutgoingGPRS", lte_fields);
    with_ranks(database, &[(WIRED, QUIET), (LTE, QUIET)])
}

/// Two LANs.
fn wired_then_spare(wired_fields: Fields, spare_fields: Fields) -> Database {
    let database = with_lan(Database::new(), WIRED, "wired", wired_fields);
    let database = with_lan(database, SPARE, "spare", spare_fields);
    with_ranks(database, &[(WIRED, QUIET), (SPARE, QUIET)])
}

fn only_lte(fields: Fields) -> Database {
    with_modem(Database::new(), LTE, "lte", "OutgoingGPRS", fields)
}
