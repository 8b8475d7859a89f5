//! The requests of the serial layer. Most address a port's handle.

use std::time::Duration;

use super::*;
use crate::{Payload, choice, record, requests};

/// The most bytes that one read asks for.
pub const MAX_READ: u32 = 1 << 20;

choice! {
    /// How a port is served over TCP.
    #[non_exhaustive]
    pub enum ServeProtocol {
        /// Bytes only.
        Raw = 0,
        /// Telnet with the Com Port Control Option, by which the peer sets the line and sees its
        /// signals.
        Rfc2217 = 1,
    }
}

record! {
    /// What a read took. A read that fails has it too, with the bytes from before the failure.
    #[derive(Default)]
    pub struct PortData {
        pub data: Payload,
        /// The last byte is a terminator, and ended the read.
        pub terminated: bool,
    }

    /// One handle's view of its port.
    #[derive(Default)]
    pub struct HandleState {
        pub name: String,
        pub access: Access,
        pub role: Role,
        /// Bytes in the receive buffer.
        pub unread: u32,
        /// The size of the receive buffer.
        pub buffer_len: u32,
        /// Bytes missed by falling behind the other holders.
        pub missed: u64,
    }
}

requests! {
    pub enum SerialRequest;

    /// Opens a port and returns its handle. With `when_available`, `access` is ignored and the
    /// handle may have to wait for its turn with `AwaitPort`.
    0x0201 waits OpenPort { name: String, access: Access, role: Role, when_available: bool } -> u32;
    /// Completes when the handle holds the port. Cancelling it gives up the place; a time-out does
    /// not.
    0x0202 waits AwaitPort {} -> ();
    /// Upgrades a pre-emptable handle.
    0x0203 now SetPortAccess { access: Access } -> ();
    /// Lists the configured, discovered and open ports.
    0x0204 waits ListPorts {} -> Vec<PortInfo>;
    /// Reads one byte or more, or with `fill` all `max` bytes unless a terminator comes first.
    0x0205 waits ReadPort { max: u32, fill: bool } -> PortData;
    /// Writes, and returns the number of bytes taken, also on failure. With `more`, the handle's
    /// next write follows with nothing between.
    0x0206 waits WritePort { more: bool, data: Payload } -> u32;
    /// Sends a break after the writes before it.
    0x0207 waits SendBreak { duration: Duration } -> ();
    /// Returns the line settings.
    0x0208 now GetPortConfig {} -> Config;
    /// Changes the line settings.
    0x0209 waits SetPortConfig { config: Config } -> ();
    /// Tells what the device can do.
    0x020a waits GetPortCapabilities {} -> Capabilities;
    /// Reads the modem lines.
    0x020b waits GetSignals {} -> Signals;
    /// Raises and lowers output lines.
    0x020c waits SetSignals { raise: Signals, lower: Signals } -> ();
    /// Tells whether the other end holds output back.
    0x020d waits GetFlowControl {} -> bool;
    /// Returns the handle's access, role and receive buffer.
    0x020e now GetHandleState {} -> HandleState;
    /// Sets the size of the handle's receive buffer. With 0 the handle receives nothing.
    0x020f now SetReceiveBuffer { len: u32 } -> ();
    /// Drops what is buffered.
    0x0210 waits ResetBuffers { buffers: Buffers } -> ();
    /// Returns what the service holds for the port.
    0x0211 now GetDebugState {} -> DebugState;
    /// Completes when one of the lines in `mask` has changed.
    0x0212 waits NotifySignals { mask: Signals } -> SignalChange;
    /// Completes when a break has been received.
    0x0213 waits NotifyBreak {} -> ();
    /// Completes when another holder, or the other end of a loopback pair, has changed the line
    /// settings.
    0x0214 waits NotifyConfig {} -> ConfigChange;
    /// Completes when the other end starts or stops holding output back, and tells which.
    0x0215 waits NotifyFlowControl {} -> bool;
    /// Completes when a read would find something.
    0x0216 waits NotifyData {} -> ();
    /// Completes when all that was written has been sent.
    0x0217 waits NotifyOutputEmpty {} -> ();
    /// Completes when the device is there, or when it is not.
    0x0218 waits NotifyPresence { present: bool } -> ();
    /// Takes over the session's connected TCP socket `socket` and relays between it and the port
    /// until the peer leaves.
    0x0219 waits ServePort { socket: u32, protocol: ServeProtocol } -> ();
    /// Returns the path of a datagram socket, to which root or the service's own user can send an
    /// eight-byte ticket with the descriptors for an `OpenOffer`.
    0x021a now OpenHandover {} -> String;
    /// Offers a port as a `[Serve]` or `[Pty]` section with these keys would, until the handle is
    /// closed. With a ticket of 0 the service makes the listener.
    0x021b waits OpenOffer {
        kind: OfferKind, options: Vec<OfferOption>, ticket: u64
    } -> OpenedOffer;
    /// Completes with the next thing that an offer's user should know, or fails with the reason
    /// why the offer has ended.
    0x021c waits NextOfferNotice {} -> String;
    /// Disconnects the served clients of a port that are at an address, with or without its port.
    0x021d now DropPeer { name: String, peer: String } -> ();
    /// Changes the line settings until the handle is closed or sets its receive buffer to 0. Its
    /// own reads and writes may be pending.
    0x021e waits BorrowPortConfig { config: Config } -> ();
    /// Makes the port a bus while this handle holds it. `mode` is spelt as for `--bus`. With
    /// `modbus_tcp`, this handle's requests and answers are Modbus TCP frames.
    0x0230 now JoinBus { mode: BusMode, modbus_tcp: bool } -> ();
}
