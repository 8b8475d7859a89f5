//! Non-blocking byte streams with a queue for what could not be written yet.

use std::io;
use std::os::fd::AsFd;

use nix::errno::Errno;

/// The most that is queued for one stream. Only a login script on a stalled line can reach it.
const QUEUE_LIMIT: usize = 256 * 1024;

#[derive(Default)]
pub struct Outbox(Vec<u8>);

impl Outbox {
    pub fn push(&mut self, bytes: &[u8]) {
        self.0
            .extend(&bytes[..bytes.len().min(QUEUE_LIMIT - self.0.len())]);
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Writes what `stream` will take. After an error the rest is dropped, and a read will tell of
    /// the stream's end.
    pub fn flush(&mut self, stream: impl AsFd) {
        while !self.0.is_empty() {
            match nix::unistd::write(&stream, &self.0) {
                Ok(0) | Err(Errno::EAGAIN) => return,
                Ok(count) => {
                    self.0.drain(..count);
                }
                Err(Errno::EINTR) => {}
                Err(_) => self.0.clear(),
            }
        }
    }
}

/// What `stream` has ready, which may be nothing. Its end is an error.
pub fn read(stream: impl AsFd, buffer: &mut [u8]) -> io::Result<&[u8]> {
    loop {
        return match nix::unistd::read(&stream, buffer) {
            Ok(0) => Err(io::ErrorKind::UnexpectedEof.into()),
            Ok(count) => Ok(&buffer[..count]),
            Err(Errno::EAGAIN) => Ok(&[]),
            Err(Errno::EINTR) => continue,
            Err(errno) => Err(errno.into()),
        };
    }
}
