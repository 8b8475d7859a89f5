//! How clients reach the service. Doors differ only in how a session is set up; the frames are the
//! same.

mod device;
mod stream;
mod unix;

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::path::Path;

pub use comms_protocol::Credentials;
pub use device::DeviceDoor;
pub use unix::UnixDoor;

/// A source of sessions. Its descriptor is readable when one is waiting.
pub trait Door: AsFd {
    /// Where clients find it.
    fn path(&self) -> &Path;

    /// The next waiting session, or `WouldBlock`.
    fn accept(&mut self) -> io::Result<(Box<dyn Channel>, Credentials)>;
}

/// One session's way through a door. It never blocks; its descriptor tells when to try again.
pub trait Channel: AsFd {
    /// Appends some bytes of request frames to `out` and returns how many; 0 means that the client
    /// is gone, and `InvalidData` that it has broken the protocol.
    fn receive(&mut self, out: &mut Vec<u8>) -> io::Result<usize>;

    /// Sends a completion frame, or the rest of one, and returns how many bytes were taken.
    fn send(&mut self, bytes: &[u8], descriptors: &[OwnedFd]) -> io::Result<usize>;
}
