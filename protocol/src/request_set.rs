//! The sets into which requests are grouped, one for each part of the service that answers them.
//!
//! The high byte of an operation's number names its set, and the low byte counts within the set.
//! To add a set, declare it with [`requests!`](crate::requests) and list it at the end of this
//! file.

use crate::wire::Operation;

macro_rules! request_sets {
    ($($name:ident = $number:literal => $requests:ty,)*) => {
        /// The set that an operation belongs to.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum RequestSet {
            $($name = $number,)*
        }

        impl RequestSet {
            /// The set of operation `op`, if there is such a set.
            pub fn of(op: u16) -> Option<Self> {
                let [set, _within_set] = op.to_be_bytes();
                match set {
                    $($number => Some(Self::$name),)*
                    _ => None,
                }
            }
        }

        /// Whether an operation may stay pending, and so needs a message slot.
        pub fn waits(op: u16) -> bool {
            match RequestSet::of(op) {
                $(Some(RequestSet::$name) => <$requests>::waits(op),)*
                None => false,
            }
        }

        /// An operation's name.
        pub fn operation_name(op: u16) -> Option<&'static str> {
            match RequestSet::of(op)? {
                $(RequestSet::$name => <$requests>::name(op),)*
            }
        }

        /// Reads `body` as the operation's request and as its reply, and writes each again.
        #[cfg(test)]
        pub(crate) fn recode(op: u16, body: &[u8]) -> [Option<Vec<u8>>; 2] {
            match RequestSet::of(op) {
                $(Some(RequestSet::$name) => <$requests>::recode(op, body),)*
                None => [None, None],
            }
        }

        /// Every operation of every set.
        pub fn operations() -> Vec<Operation> {
            [$(<$requests>::operations(),)*].concat()
        }
    };
}

// The protocol reference lists the sets in this order.
request_sets! {
    Session = 0x00 => crate::session::SessionRequest,
    Socket = 0x01 => crate::socket::SocketRequest,
    Connection = 0x04 => crate::connection::ConnectionRequest,
    Database = 0x03 => crate::database::DatabaseRequest,
    Resolver = 0x05 => crate::resolver::ResolverRequest,
    Log = 0x06 => crate::logging::LogRequest,
    Serial = 0x02 => crate::serial::SerialRequest,
    Capture = 0x0a => crate::capture::CaptureRequest,
    Config = 0x0c => crate::config::ConfigRequest,
    Modem = 0x0b => crate::modem::ModemRequest,
    Wifi = 0x0d => crate::wifi::WifiRequest,
}
