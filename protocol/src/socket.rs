//! Requests of the socket server.

use std::net::{IpAddr, SocketAddr};

use crate::{Payload, choice, record, requests};

/// The most bytes that one receive returns.
pub const MAX_RECEIVE: u32 = 1 << 20;

/// The most datagrams, and bytes, in a run that is sent with one request.
pub const MAX_RUN_DATAGRAMS: usize = 64;
pub const MAX_RUN_BYTES: usize = 65_000;

/// Send flag: the last byte is TCP urgent data.
pub const SEND_URGENT: u32 = 1;
/// Send flag: complete as soon as a stream has taken part of the data.
pub const SEND_PARTIAL: u32 = 2;

/// Receive flag: leave the data to be received again.
pub const RECEIVE_PEEK: u32 = 1;
/// Receive flag: wait until a stream has all the bytes asked for.
pub const RECEIVE_EXACT: u32 = 2;
/// Receive flag: take the byte of TCP urgent data.
pub const RECEIVE_URGENT: u32 = 4;
/// Receive flag: go on with the datagram that the last receive had no room for.
pub const RECEIVE_CONTINUATION: u32 = 0x0100_0000;

/// Select bit: a receive or accept would not wait.
pub const SELECT_READ: u32 = 1;
/// Select bit: a send would not wait.
pub const SELECT_WRITE: u32 = 2;
/// Select bit: urgent data or an error is pending.
pub const SELECT_EXCEPT: u32 = 4;

requests! {
    pub enum SocketRequest;

    /// Lists the protocols.
    0x0101 now ListProtocols {} -> Vec<ProtocolInfo>;
    /// Checks that a protocol works here, and keeps it loaded.
    0x0102 now StartProtocol { family: Family, protocol: Protocol } -> ();
    /// Unloads a protocol that has no open socket.
    0x0103 now StopProtocol { family: Family, protocol: Protocol } -> ();
    /// Opens a socket, on the connection with this handle unless that is 0, and returns its handle.
    0x0110 now OpenSocket { family: Family, protocol: Protocol, connection: u32 } -> u32;
    /// Moves the named socket of another session to this one, and returns its new handle.
    0x0111 now TakeOverSocket { name: String } -> u32;
    /// Closes the handle and returns the socket as a descriptor. Door only.
    0x0112 now DetachSocket {} -> ();
    /// Describes the socket.
    0x0113 now GetSocketInfo {} -> SocketInfo;
    /// Sets the local address.
    0x0114 now Bind { address: SocketAddr } -> ();
    /// Connects a stream, or sets the only peer of a datagram socket.
    0x0115 waits Connect { address: SocketAddr } -> ();
    /// Starts to queue incoming connections.
    0x0116 now Listen { backlog: u32 } -> ();
    /// Takes the next incoming connection.
    0x0117 waits Accept {} -> Accepted;
    /// Sends, and returns how many bytes were taken. A stream takes all unless it is cut short.
    /// With `each` not 0, the data is a run of UDP datagrams of that size, of which the last may be
    /// shorter.
    0x0118 waits SendData { flags: u32, to: Option<SocketAddr>, data: Payload, each: u16 } -> u32;
    /// Receives up to `max` bytes. The end of a stream is the error Eof.
    0x0119 waits ReceiveData { max: u32, flags: u32 } -> ReceivedData;
    /// Ends one or both directions.
    0x011a waits ShutdownSocket { mode: Shutdown } -> ();
    /// Waits until one of the select bits holds, and returns those that do.
    0x011b waits Select { events: u32 } -> u32;
    /// Sets an option.
    0x011c now SetOption { option: SocketOption, value: i64 } -> ();
    /// Reads an option.
    0x011d now GetOption { option: SocketOption } -> i64;
    /// Joins or leaves a multicast group on an interface, or on the default one if that is 0.
    0x011e now SetMembership { group: IpAddr, interface: u32, member: bool } -> ();
}

choice! {
    /// An address family.
    #[derive(Default)]
    #[non_exhaustive]
    pub enum Family {
        /// IPv4.
        #[default]
        Inet = 0x800,
        /// IPv6.
        Inet6 = 0x806,
        /// The link layer of a connection's interface.
        Link = 0x900,
    }

    /// A transport protocol.
    #[derive(Default)]
    #[non_exhaustive]
    pub enum Protocol {
        /// ICMP or ICMPv6 echo: each datagram is a whole echo request or reply, from its type byte
        /// on.
        Icmp = 1,
        /// A reliable stream.
        #[default]
        Tcp = 6,
        /// Datagrams.
        Udp = 17,
        /// Raw frames: each datagram is a whole frame, from its link-layer header on.
        Frame = 0x100,
    }

    /// How to shut a socket down.
    pub enum Shutdown {
        /// Send what is queued, then end both directions.
        Normal = 0,
        /// Receive no more.
        StopInput = 1,
        /// Send what is queued, then send no more.
        StopOutput = 2,
        /// Drop what is queued and reset the connection.
        Immediate = 3,
    }

    /// A socket option. Switches are 0 or 1.
    #[non_exhaustive]
    pub enum SocketOption {
        /// Bytes in the kernel's receive buffer.
        ReceiveBuffer = 2,
        /// Bytes in the kernel's send buffer.
        SendBuffer = 3,
        /// Switch: a send, receive or accept that would wait fails with WouldBlock.
        NonBlocking = 4,
        /// Read-only: the select bits that hold now.
        SelectPoll = 6,
        /// Read-only: the bytes that can be received now, or the size of the next datagram.
        BytesPending = 7,
        /// Read-only switch: the next byte of the stream is where urgent data was sent.
        AtUrgentMark = 8,
        /// Read-only: the number of the last error, or 0.
        LastError = 9,
        /// The user whose sessions may take the socket over by name, or -1 for nobody.
        TransferTo = 10,
        /// Switch: bind even while old connections use the address.
        ReuseAddress = 0x100,
        /// Switch: allow sending to broadcast addresses.
        Broadcast = 0x101,
        /// Switch: probe an idle TCP peer.
        KeepAlive = 0x102,
        /// Idle seconds before the first probe.
        KeepAliveIdle = 0x103,
        /// Seconds between probes.
        KeepAliveInterval = 0x104,
        /// Unanswered probes that end the connection.
        KeepAliveCount = 0x105,
        /// Switch: send small TCP segments at once.
        NoDelay = 0x106,
        /// Milliseconds that sent TCP data may stay unacknowledged.
        UserTimeout = 0x107,
        /// Switch: urgent data stays in the stream.
        UrgentInline = 0x108,
        /// The TTL or hop limit.
        HopLimit = 0x109,
        /// The TOS or traffic class byte.
        TrafficClass = 0x10a,
        /// Switch: an IPv6 socket takes no IPv4 traffic.
        V6Only = 0x10b,
        /// The TTL or hop limit of multicast datagrams.
        MulticastHopLimit = 0x10c,
        /// Switch: multicast datagrams are delivered locally too.
        MulticastLoop = 0x10d,
    }
}

impl Family {
    /// The family of an address.
    pub fn of(address: IpAddr) -> Self {
        if address.is_ipv4() {
            Self::Inet
        } else {
            Self::Inet6
        }
    }
}

record! {
    /// A protocol of the socket server.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct ProtocolInfo {
        /// `tcp`, `udp` or `icmp`, with a `6` added for IPv6, or `frame`.
        pub name: String,
        /// Its address family.
        pub family: Family,
        /// Its transport.
        pub protocol: Protocol,
        /// The longest datagram, or 0 for a stream.
        pub max_message: u32,
        /// Whether it has been started or has a socket open.
        pub loaded: bool,
        /// Its open sockets.
        pub sockets: u32,
    }

    /// An open socket.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct SocketInfo {
        /// Its unique name, by which another session can take it over.
        pub name: String,
        /// Its protocol.
        pub protocol: ProtocolInfo,
        /// Its own address.
        pub local: Option<SocketAddr>,
        /// Its peer, if it is connected.
        pub peer: Option<SocketAddr>,
        /// Bytes of payload sent.
        pub sent: u64,
        /// Bytes of payload received.
        pub received: u64,
    }

    pub struct Accepted {
        pub handle: u32,
        pub peer: SocketAddr,
    }

    pub struct ReceivedData {
        pub data: Payload,
        pub from: Option<SocketAddr>,
        /// Bytes of the datagram that did not fit.
        pub remaining: u32,
    }
}
