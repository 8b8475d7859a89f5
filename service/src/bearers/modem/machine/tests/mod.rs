//! The dialogue against the test modem, on a clock that jumps.

mod bench;
mod cellular;
mod dial_up;
mod modules;
mod ports;
mod ppp;
mod recovery;
mod wwan;
