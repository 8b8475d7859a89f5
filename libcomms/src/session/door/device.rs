//! The door of the kernel module, `/dev/comms`, which carries one whole frame in each ioctl.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::Path;
use std::time::{Duration, Instant};

use comms_protocol::Result;
use comms_protocol::device::Device;
use comms_protocol::frame::{Completion, HEADER_LEN};

use super::{PATIENCE, out_of_descriptors, service_gone, silence};

/// Room for most replies. The buffer grows for a longer one.
const USUAL_REPLY_LEN: usize = 256;

pub struct DeviceDoor(Device);

impl DeviceDoor {
    /// Waits up to `patience` for a service to register.
    pub fn connect(path: &Path, patience: Duration) -> io::Result<Self> {
        let device = Device::open(path)?;
        let deadline = Instant::now() + patience;
        loop {
            match device.connect(deadline.saturating_duration_since(Instant::now())) {
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                outcome => return outcome.map(|()| Self(device)),
            }
        }
    }

    pub fn exchange(&mut self, request: &[u8]) -> Result<(Completion, Vec<OwnedFd>)> {
        // Requests go one at a time, so the queue has room.
        self.0.send(request, &[]).map_err(|_| service_gone())?;
        let mut frame = Vec::with_capacity(USUAL_REPLY_LEN);
        let deadline = Instant::now() + PATIENCE;
        let descriptors = loop {
            let left = deadline
                .checked_duration_since(Instant::now())
                .ok_or_else(silence)?;
            self.0.wait_for_frame(left);
            match self.0.receive(&mut frame) {
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => {}
                outcome => break outcome.map_err(|_| service_gone())?,
            }
        };
        // The header ends with the number of descriptors that the service sent.
        if !frame[..HEADER_LEN].ends_with(&(descriptors.len() as u32).to_le_bytes()) {
            return Err(out_of_descriptors());
        }
        Ok((Completion::parse(&frame)?, descriptors))
    }
}

impl AsFd for DeviceDoor {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
