//! Bit sets of the serial interface. Where Symbian has the same bit, it has the same value.

use bitflags::bitflags;

use crate::wire::{Reader, Shape};
use crate::{Result, Wire};

bitflags! {
    /// The modem control lines. A set bit is an asserted line.
    #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
    pub struct Signals: u32 {
        /// Clear to send.
        const CTS = 0x01;
        /// Data set ready.
        const DSR = 0x02;
        /// Data carrier detect.
        const DCD = 0x04;
        /// Ring indicator.
        const RI = 0x08;
        /// Request to send.
        const RTS = 0x10;
        /// Data terminal ready.
        const DTR = 0x20;
    }

    /// Flow control. `OBEY_` holds output back while the other end asks for it; `FAIL_` makes reads
    /// and writes fail with `CommsLineFail` while a line is low; `FREE_` leaves an output line to
    /// the client alone.
    #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
    pub struct Handshake: u32 {
        /// Stop sending on XOFF, until XON.
        const OBEY_XOFF = 0x01;
        /// Send XOFF when the receive buffer fills, and XON when it has room again.
        const SEND_XOFF = 0x02;
        /// RTS/CTS flow control: send only while CTS is high, and lower RTS when the receive buffer
        /// fills.
        const OBEY_CTS = 0x04;
        /// Fail while CTS is low.
        const FAIL_CTS = 0x08;
        /// Send only while DSR is high.
        const OBEY_DSR = 0x10;
        /// Fail while DSR is low.
        const FAIL_DSR = 0x20;
        /// Send only while DCD is high.
        const OBEY_DCD = 0x40;
        /// Fail while DCD is low.
        const FAIL_DCD = 0x80;
        /// Do not lower RTS when the receive buffer fills.
        const FREE_RTS = 0x100;
        /// DTR is the client's. It always is.
        const FREE_DTR = 0x200;
        /// DCE role: send only while DTR is high.
        const OBEY_DTR = 0x400;
        /// DCE role: fail while DTR is low.
        const FAIL_DTR = 0x800;
        /// DCE role: send only while RTS is high, and lower CTS when the receive buffer fills.
        const OBEY_RTS = 0x1000;
        /// DCE role: fail while RTS is low.
        const FAIL_RTS = 0x2000;
        /// DCE role: DSR is the client's. It always is.
        const FREE_DSR = 0x4000;
        /// DCE role: do not lower CTS when the receive buffer fills.
        const FREE_CTS = 0x8000;
        /// DCE role: DCD is the client's. It always is.
        const FREE_DCD = 0x10000;
        /// DCE role: RI is the client's. It always is.
        const FREE_RI = 0x20000;
    }

    /// The buffers of a port.
    #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
    pub struct Buffers: u32 {
        /// Bytes received and not yet read.
        const RECEIVE = 1;
        /// Bytes written and not yet sent.
        const TRANSMIT = 2;
    }

    /// The parts of a configuration that changed.
    #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
    pub struct ConfigParts: u32 {
        /// The baud rate.
        const RATE = 1;
        /// Data bits, parity or stop bits.
        const FORMAT = 2;
        /// The handshake or its characters.
        const HANDSHAKE = 4;
    }

    /// The character formats that a device accepts.
    #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
    pub struct Formats: u32 {
        /// 5 data bits.
        const DATA_5 = 0x01;
        /// 6 data bits.
        const DATA_6 = 0x02;
        /// 7 data bits.
        const DATA_7 = 0x04;
        /// 8 data bits.
        const DATA_8 = 0x08;
        /// 1 stop bit.
        const STOP_1 = 0x10;
        /// 2 stop bits.
        const STOP_2 = 0x20;
        /// No parity.
        const PARITY_NONE = 0x100;
        /// Even parity.
        const PARITY_EVEN = 0x200;
        /// Odd parity.
        const PARITY_ODD = 0x400;
        /// Mark parity.
        const PARITY_MARK = 0x800;
        /// Space parity.
        const PARITY_SPACE = 0x1000;
    }

    /// What a device can do besides moving bytes.
    #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
    pub struct Features: u32 {
        /// It can send a break and report one.
        const BREAK = 0x01;
        /// It reports framing and parity errors.
        const LINE_ERRORS = 0x02;
        /// Its driver has an RS-485 mode.
        const RS485 = 0x04;
        /// It reports changes to the configuration of the other end.
        const REMOTE_CONFIG = 0x08;
    }
}

/// Unknown bits are kept, so that the service can refuse them and an older client can pass them
/// back.
macro_rules! travel_as_u32 {
    ($($name:ident),*) => {$(
        impl Wire for $name {
            fn put(&self, out: &mut Vec<u8>) {
                self.bits().put(out);
            }
            fn take(reader: &mut Reader<'_>) -> Result<Self> {
                u32::take(reader).map(Self::from_bits_retain)
            }
            fn shape() -> Shape {
                u32::shape()
            }
            fn absent() -> Option<Self> {
                Some(Self::empty())
            }
        }
    )*};
}

travel_as_u32!(Signals, Handshake, Buffers, ConfigParts, Formats, Features);
