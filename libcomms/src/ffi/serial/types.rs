//! The structures of the serial interface, for C. Each has one layout on 32 and 64 bits, and room
//! to grow.

use std::ffi::c_char;

use comms_protocol::serial::MAX_TERMINATORS;
use comms_protocol::{Error, Result, build, error};

use crate::ffi::fixed_text;
use crate::serial::{Capabilities, Config, DebugState, Handshake, Holder, PortInfo, Rs485};

/// RS-485 bit: the driver turns the transmitter on, by RTS, only while it sends.
pub const COMMS_RS485_ENABLED: u32 = 1;
/// RS-485 bit: RTS is low while sending and high afterwards, not the reverse.
pub const COMMS_RS485_RTS_ACTIVE_LOW: u32 = 2;
/// RS-485 bit: the receiver stays on while sending.
pub const COMMS_RS485_RECEIVE_WHILE_SENDING: u32 = 4;

/// The settings of a port, common to all its holders.
#[repr(C)]
pub struct comms_port_config {
    /// Bits per second: any rate that the driver accepts.
    baud: u32,
    /// A COMMS_PARITY_.
    parity: u32,
    /// COMMS_HANDSHAKE_ bits.
    handshake: u32,
    /// A COMMS_ON_PARITY_ERROR_.
    parity_errors: u32,
    /// 5 to 8.
    data_bits: u8,
    /// 1 or 2.
    stop_bits: u8,
    xon: u8,
    xoff: u8,
    parity_replacement: u8,
    /// 1 if a write completes when its last bit has left the device, 0 if when the driver has taken
    /// it.
    drain_writes: u8,
    /// How many of `terminators` end a `comms_port_read_full`.
    terminator_count: u16,
    terminators: [u8; 4],
    /// COMMS_RS485_ bits.
    rs485: u32,
    /// Between turning the transmitter on and the first bit, at most 100.
    rs485_delay_before_ms: u32,
    /// Between the last bit and turning the transmitter off, at most 100.
    rs485_delay_after_ms: u32,
    /// Must be zero.
    reserved: [u32; 6],
}

impl From<&Config> for comms_port_config {
    fn from(config: &Config) -> Self {
        let rs485 = config.rs485;
        let mut rs485_bits = 0;
        if rs485.enabled {
            rs485_bits |= COMMS_RS485_ENABLED;
        }
        if rs485.rts_active_low {
            rs485_bits |= COMMS_RS485_RTS_ACTIVE_LOW;
        }
        if rs485.receive_while_sending {
            rs485_bits |= COMMS_RS485_RECEIVE_WHILE_SENDING;
        }
        Self {
            baud: config.baud,
            parity: config.parity as u32,
            handshake: config.handshake.bits(),
            parity_errors: config.parity_errors as u32,
            data_bits: config.data_bits,
            stop_bits: config.stop_bits,
            xon: config.xon,
            xoff: config.xoff,
            parity_replacement: config.parity_replacement,
            drain_writes: config.drain_writes.into(),
            terminator_count: config.terminators.len() as u16,
            terminators: std::array::from_fn(|index| {
                config.terminators.get(index).copied().unwrap_or(0)
            }),
            rs485: rs485_bits,
            rs485_delay_before_ms: rs485.delay_before_ms,
            rs485_delay_after_ms: rs485.delay_after_ms,
            reserved: [0; 6],
        }
    }
}

impl TryFrom<&comms_port_config> for Config {
    type Error = Error;

    fn try_from(config: &comms_port_config) -> Result<Self> {
        let known =
            COMMS_RS485_ENABLED | COMMS_RS485_RTS_ACTIVE_LOW | COMMS_RS485_RECEIVE_WHILE_SENDING;
        if config.reserved != [0; 6] || config.rs485 & !known != 0 {
            return Err(error!(
                Argument,
                "the configuration has reserved fields or bits that are not zero"
            ));
        }
        let terminators = config.terminators.get(..config.terminator_count.into());
        let terminators = terminators.ok_or_else(|| {
            error!(
                Argument,
                "a port takes at most {MAX_TERMINATORS} terminators"
            )
        })?;
        Ok(build!(Config {
            baud: config.baud,
            data_bits: config.data_bits,
            parity: config.parity.try_into()?,
            stop_bits: config.stop_bits,
            handshake: Handshake::from_bits_retain(config.handshake),
            xon: config.xon,
            xoff: config.xoff,
            parity_errors: config.parity_errors.try_into()?,
            parity_replacement: config.parity_replacement,
            terminators: terminators.to_vec(),
            drain_writes: config.drain_writes != 0,
            rs485: build!(Rs485 {
                enabled: config.rs485 & COMMS_RS485_ENABLED != 0,
                rts_active_low: config.rs485 & COMMS_RS485_RTS_ACTIVE_LOW != 0,
                receive_while_sending: config.rs485 & COMMS_RS485_RECEIVE_WHILE_SENDING != 0,
                delay_before_ms: config.rs485_delay_before_ms,
                delay_after_ms: config.rs485_delay_after_ms,
            }),
        }))
    }
}

/// What a device can do, in the role that it is open in.
#[repr(C)]
pub struct comms_port_capabilities {
    max_baud: u32,
    /// COMMS_FORMAT_ bits.
    formats: u32,
    /// COMMS_HANDSHAKE_ bits.
    handshakes: u32,
    /// The COMMS_SIGNAL_ bits of the lines that can be read.
    signals: u32,
    /// The COMMS_SIGNAL_ bits of the lines that can be set.
    outputs: u32,
    /// COMMS_FEATURE_ bits.
    features: u32,
    reserved: [u32; 2],
}

impl From<Capabilities> for comms_port_capabilities {
    fn from(capabilities: Capabilities) -> Self {
        Self {
            max_baud: capabilities.max_baud,
            formats: capabilities.formats.bits(),
            handshakes: capabilities.handshakes.bits(),
            signals: capabilities.signals.bits(),
            outputs: capabilities.outputs.bits(),
            features: capabilities.features.bits(),
            reserved: [0; 2],
        }
    }
}

/// One port. The counts are since the service opened it.
#[repr(C)]
pub struct comms_port_info {
    /// "COMM::n", "LOOPBACK::n", or the path by which it was opened.
    name: [c_char; 256],
    /// The device node, or empty if there is none now.
    device: [c_char; 64],
    /// What the name stays tied to when the device is replugged.
    identity: [c_char; 256],
    description: [c_char; 128],
    /// 1 if the device is there.
    present: u32,
    /// 1 if the port is open. Only then do `role` and `config` hold.
    open: u32,
    role: u32,
    holders: u32,
    config: comms_port_config,
    received: u64,
    sent: u64,
    framing_errors: u64,
    parity_errors: u64,
    overruns: u64,
    breaks: u64,
    disconnects: u64,
    reserved: [u64; 5],
}

impl From<&PortInfo> for comms_port_info {
    fn from(info: &PortInfo) -> Self {
        Self {
            name: fixed_text(&info.name),
            device: fixed_text(&info.device),
            identity: fixed_text(&info.identity),
            description: fixed_text(&info.description),
            present: info.present.into(),
            open: info.config.is_some().into(),
            role: info.role as u32,
            holders: info.holders.len() as u32,
            config: (&info.config.clone().unwrap_or_default()).into(),
            received: info.counters.received,
            sent: info.counters.sent,
            framing_errors: info.counters.framing_errors,
            parity_errors: info.counters.parity_errors,
            overruns: info.counters.overruns,
            breaks: info.counters.breaks,
            disconnects: info.counters.disconnects,
            reserved: [0; 5],
        }
    }
}

/// One user of a port.
#[repr(C)]
pub struct comms_port_holder {
    /// The program's name, or the part of the service that has the port.
    name: [c_char; 96],
    /// 0 for a part of the service.
    pid: u32,
    /// A COMMS_ACCESS_.
    access: u32,
    /// 1 if it does not hold the port yet, but is next.
    waiting: u32,
    /// Bytes in its receive buffer.
    unread: u32,
    /// Bytes that it missed by falling behind the other holders.
    missed: u64,
    reserved: [u64; 3],
}

impl From<&Holder> for comms_port_holder {
    fn from(holder: &Holder) -> Self {
        Self {
            name: fixed_text(&holder.name),
            pid: holder.pid,
            access: holder.access as u32,
            waiting: holder.waiting.into(),
            unread: holder.unread,
            missed: holder.missed,
            reserved: [0; 3],
        }
    }
}

/// What the service holds for one open port.
#[repr(C)]
pub struct comms_port_state {
    port: comms_port_info,
    /// Reads that are pending, from all holders.
    pending_reads: u32,
    /// Writes and breaks that are pending, from all holders.
    pending_writes: u32,
    /// Bytes that the driver has taken and not sent.
    unsent: u32,
    /// 1 if the other end is holding output back.
    output_held: u32,
    /// 1 if the service has stopped reading because a receive buffer is full.
    input_held: u32,
    reserved: [u32; 7],
}

impl From<DebugState> for comms_port_state {
    fn from(state: DebugState) -> Self {
        Self {
            port: (&state.port).into(),
            pending_reads: state.pending_reads,
            pending_writes: state.pending_writes,
            unsent: state.unsent,
            output_held: state.output_held.into(),
            input_held: state.input_held.into(),
            reserved: [0; 7],
        }
    }
}
