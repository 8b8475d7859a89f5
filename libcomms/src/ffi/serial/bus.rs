//! Sharing a port request by request, for C.

use std::ffi::c_char;

use comms_protocol::error;

use super::{comms_port, port_of};
use crate::ffi::{guard, text};

/// Bus flag: this holder writes and reads Modbus TCP frames, which the service translates.
pub const COMMS_BUS_MODBUS_TCP: u32 = 1;

/// Makes the port a bus for as long as this holder has it. Every holder's requests then go out
/// whole and one at a time, and each holder reads only the answers to its own. `mode` is spelt as
/// for the command's --bus, such as "modbus-rtu".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_port_join_bus(
    port: Option<&comms_port>,
    mode: *const c_char,
    flags: u32,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let mode = unsafe { text(mode) }?.parse()?;
        match flags {
            0 => port_of(port)?.join_bus(&mode),
            COMMS_BUS_MODBUS_TCP => port_of(port)?.join_bus_as_modbus_tcp(&mode),
            _ => Err(error!(Argument, "{flags:#x} is not a set of bus flags")),
        }
    })
}
