//! A steady stream of pings from a program that knows nothing of comms, to show that none is lost.

use std::collections::BTreeSet;
use std::io::Read;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU16, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use smoltcp::wire::{Icmpv4Message, Icmpv4Packet, Ipv4Packet};
use socket2::{Domain, Protocol, Socket, Type};

use crate::{PATIENCE, wait_until};

const INTERVAL: Duration = Duration::from_millis(10);
/// Tells these pings from the service's probes.
const PAYLOAD: &[u8] = b"steady";

#[derive(Default)]
struct Progress {
    sent: AtomicU16,
    is_ending: AtomicBool,
}

pub struct Pings {
    progress: Arc<Progress>,
    thread: JoinHandle<BTreeSet<u16>>,
}

impl Pings {
    /// Starts to ping every 10 ms, from the network namespace of the calling thread.
    pub fn start(target: Ipv4Addr) -> Self {
        let socket = Socket::new(
            Domain::IPV4,
            Type::RAW.nonblocking(),
            Some(Protocol::ICMPV4),
        )
        .unwrap();
        let progress = Arc::new(Progress::default());
        let shared = progress.clone();
        let thread = thread::spawn(move || ping(&socket, target, &shared));
        Self { progress, thread }
    }

    /// Waits until this many more have been sent.
    pub fn let_pass(&self, count: u16) {
        let sent = || self.progress.sent.load(Ordering::Relaxed);
        let goal = sent() + count;
        wait_until("more pings", || sent() >= goal);
    }

    /// Stops, and fails unless each was answered.
    #[track_caller]
    pub fn assert_none_lost(self) {
        self.progress.is_ending.store(true, Ordering::Relaxed);
        let lost = self.thread.join().unwrap();
        let sent = self.progress.sent.load(Ordering::Relaxed);
        assert!(lost.is_empty(), "of {sent} pings, lost {lost:?}");
    }
}

/// Returns the numbers of the pings that were never answered.
fn ping(socket: &Socket, target: Ipv4Addr, progress: &Progress) -> BTreeSet<u16> {
    let mut unanswered = BTreeSet::new();
    let mut last_sent = Instant::now();
    loop {
        let sent = progress.sent.load(Ordering::Relaxed);
        if !progress.is_ending.load(Ordering::Relaxed) && sent < u16::MAX {
            unanswered.insert(sent);
            // A ping that cannot be sent is lost like any other.
            let _ = socket.send_to(&request(sent), &SocketAddr::from((target, 0)).into());
            progress.sent.store(sent + 1, Ordering::Relaxed);
            last_sent = Instant::now();
        } else if unanswered.is_empty() || last_sent.elapsed() > PATIENCE {
            return unanswered;
        }
        thread::sleep(INTERVAL);
        let mut packet = [0; 128];
        while let Ok(length) = { socket }.read(&mut packet) {
            if let Some(number) = answered(&packet[..length]) {
                unanswered.remove(&number);
            }
        }
    }
}

fn request(number: u16) -> Vec<u8> {
    let mut echo = Icmpv4Packet::new_unchecked([&[0; 8], PAYLOAD].concat());
    echo.set_msg_type(Icmpv4Message::EchoRequest);
    echo.set_echo_seq_no(number);
    echo.fill_checksum();
    echo.into_inner()
}

fn answered(packet: &[u8]) -> Option<u16> {
    let echo = Icmpv4Packet::new_checked(Ipv4Packet::new_checked(packet).ok()?.payload()).ok()?;
    let is_ours = echo.msg_type() == Icmpv4Message::EchoReply && echo.data() == PAYLOAD;
    is_ours.then(|| echo.echo_seq_no())
}
