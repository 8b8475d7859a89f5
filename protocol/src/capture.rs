//! Captures of a port's or a connection's traffic.

use std::time::Duration;

use crate::{choice, record, requests};

/// The pcap link type of captured frames: each starts with a Linux cooked header.
pub const LINUX_SLL: u32 = 113;
/// The most bytes of one frame that are captured.
pub const MAX_CAPTURED: usize = 16 << 10;
/// The length of a Linux cooked header.
pub const COOKED_HEADER: usize = 16;

choice! {
    /// Which way captured bytes went.
    #[derive(Default)]
    pub enum Heading {
        /// From the device or the network.
        #[default]
        Received = 0,
        /// To the device or the network.
        Sent = 1,
    }
}

record! {
    /// One frame of a connection, or one read or write of a port.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct CapturedPacket {
        /// When it passed, since the Unix epoch.
        pub time: Duration,
        /// Which way it went.
        pub heading: Heading,
        /// Its whole length; `data` may hold less.
        pub length: u32,
        /// How many packets were lost just before it, because the reader was too slow.
        pub lost: u32,
        /// A frame starts with a 16-byte Linux cooked header. A port's bytes have their secrets
        /// masked.
        pub data: Vec<u8>,
    }
}

requests! {
    /// Requests about captures.
    pub enum CaptureRequest;

    /// Starts to capture the port that has this name or this device node, and gives a handle.
    /// Privileged.
    0x0a00 now CapturePort { name: String, device: String } -> u32;
    /// Starts to capture an access point's link, or `device` until that is up, and gives a handle.
    /// Privileged.
    0x0a01 now CaptureConnection { iap: String, device: String } -> u32;
    /// Waits for captured packets.
    0x0a02 waits ReadCapture {} -> Vec<CapturedPacket>;
}
