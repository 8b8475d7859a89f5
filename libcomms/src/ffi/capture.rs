//! Captures, for C.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use super::request::{comms_request, finish, submit, within};
use super::session::{comms_session, session_of};
use super::{create, destroy, give, required, text};
use crate::Capture;
use crate::capture::CapturedPacket;

/// A running capture. It only watches: it opens no port and starts no connection.
pub struct comms_capture(Capture);

/// The packets of one read of a capture. Free them with comms_packets_free.
pub struct comms_packets(Vec<CapturedPacket>);

/// One frame of a connection, or one read or write of a port.
#[repr(C)]
pub struct comms_packet_info {
    /// When it passed, in nanoseconds since the Unix epoch.
    time_ns: u64,
    /// A COMMS_HEADING_.
    heading: u32,
    /// Its whole length.
    length: u32,
    /// How many of its bytes were kept.
    captured: u32,
    /// How many packets were lost just before it, because the reader was too slow.
    lost: u32,
    reserved: [u32; 6],
}

impl From<&CapturedPacket> for comms_packet_info {
    fn from(packet: &CapturedPacket) -> Self {
        Self {
            time_ns: packet.time.as_nanos() as u64,
            heading: packet.heading as u32,
            length: packet.length,
            captured: packet.data.len() as u32,
            lost: packet.lost,
            reserved: [0; 6],
        }
    }
}

/// Captures what the service reads from and writes to a port, with secrets masked. Privileged.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_capture_open_port(
    session: Option<&comms_session>,
    port: *const c_char,
    capture: Option<&mut MaybeUninit<*mut comms_capture>>,
) -> i32 {
    create(capture, || {
        // SAFETY: the header's rule for strings.
        let port = unsafe { text(port) }?;
        Capture::port(session_of(session)?, port).map(comms_capture)
    })
}

/// Captures every frame on an access point's device. Each starts with a 16-byte Linux cooked
/// header. Privileged.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_capture_open_connection(
    session: Option<&comms_session>,
    iap: *const c_char,
    capture: Option<&mut MaybeUninit<*mut comms_capture>>,
) -> i32 {
    create(capture, || {
        // SAFETY: the header's rule for strings.
        let iap = unsafe { text(iap) }?;
        Capture::connection(session_of(session)?, iap).map(comms_capture)
    })
}

/// Ends a capture.
#[unsafe(no_mangle)]
pub extern "C" fn comms_capture_close(capture: Option<Box<comms_capture>>) {
    destroy(capture);
}

/// Waits for one or more packets. Only one read can wait at a time.
#[unsafe(no_mangle)]
pub extern "C" fn comms_capture_read(
    capture: Option<&comms_capture>,
    timeout_ms: i32,
    packets: Option<&mut MaybeUninit<*mut comms_packets>>,
) -> i32 {
    create(packets, || {
        within(required(capture)?.0.submit_read(), timeout_ms).map(comms_packets)
    })
}

/// Submits comms_capture_read. End it with comms_capture_finish_read.
#[unsafe(no_mangle)]
pub extern "C" fn comms_capture_submit_read(
    capture: Option<&comms_capture>,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || Ok(required(capture)?.0.submit_read()))
}

/// Waits for a submitted read.
#[unsafe(no_mangle)]
pub extern "C" fn comms_capture_finish_read(
    request: Option<Box<comms_request>>,
    packets: Option<&mut MaybeUninit<*mut comms_packets>>,
) -> i32 {
    create(packets, || finish(request).map(comms_packets))
}

/// The `captured` bytes of a packet, or NULL past the last. They last as long as `packets`. `info`
/// may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn comms_packets_at(
    packets: Option<&comms_packets>,
    index: usize,
    info: Option<&mut MaybeUninit<comms_packet_info>>,
) -> *const u8 {
    let Some(packet) = packets.and_then(|packets| packets.0.get(index)) else {
        return std::ptr::null();
    };
    give(info, packet.into());
    packet.data.as_ptr()
}

/// Frees the packets of a read.
#[unsafe(no_mangle)]
pub extern "C" fn comms_packets_free(packets: Option<Box<comms_packets>>) {
    destroy(packets);
}
