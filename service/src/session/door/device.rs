//! The door of the kernel module.
//!
//! The service registers on `/dev/comms` and accepts a descriptor for each client that opens it.
//! While it is registered, it opens UARTs and network devices through the module too.

use std::io;
use std::ops::Range;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use comms_protocol::device::Device;
use comms_protocol::session::Attach;
use comms_protocol::{Context, Request, Result, error};

use super::{Channel, Credentials, Door};
use crate::base::sys::hardware;

/// Where a frame has its operation's number.
const OP_BYTES: Range<usize> = 4..6;

/// The service's registration on `/dev/comms`, which ends when it is dropped.
pub struct DeviceDoor {
    device: Arc<Device>,
    path: PathBuf,
}

impl DeviceDoor {
    pub fn open(path: &Path) -> Result<Self> {
        let device = Arc::new(Self::register(path).context(path.display())?);
        hardware::open_through(&device);
        Ok(Self {
            device,
            path: path.into(),
        })
    }

    fn register(path: &Path) -> Result<Device> {
        let device = Device::open(path)?;
        device
            .register()
            .map_err(|cause| match cause.raw_os_error() {
                Some(libc::EBUSY) => error!(InUse, "already in use by another comms service"),
                Some(libc::EPERM) => {
                    error!(
                        PermissionDenied,
                        "serving here needs CAP_NET_ADMIN, CAP_NET_RAW and CAP_SYS_TTY_CONFIG"
                    )
                }
                _ => cause.into(),
            })?;
        Ok(device)
    }
}

impl AsFd for DeviceDoor {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.device.as_fd()
    }
}

impl Door for DeviceDoor {
    fn path(&self) -> &Path {
        &self.path
    }

    fn accept(&mut self) -> io::Result<(Box<dyn Channel>, Credentials)> {
        let session = self.device.accept()?;
        let credentials = session.peer()?;
        Ok((Box::new(session), credentials))
    }
}

/// Frames go whole or not at all.
impl Channel for Device {
    fn receive(&mut self, out: &mut Vec<u8>) -> io::Result<usize> {
        let before = out.len();
        Device::receive(self, out)?;
        Ok(out.len() - before)
    }

    fn send(&mut self, frame: &[u8], descriptors: &[OwnedFd]) -> io::Result<usize> {
        let descriptors: Vec<_> = descriptors.iter().map(AsFd::as_fd).collect();
        // With these the client can map and poll the session through the device itself.
        if let [memory, _service_bell, doorbell] = descriptors[..]
            && frame[OP_BYTES] == Attach::OP.to_le_bytes()
        {
            match self.share(memory, doorbell) {
                // An earlier try shared them, and then found the client's queue full.
                Err(cause) if cause.raw_os_error() == Some(libc::EBUSY) => {}
                outcome => outcome?,
            }
        }
        match Device::send(self, frame, &descriptors) {
            Err(cause) if cause.kind() == io::ErrorKind::ConnectionReset => {
                Err(io::ErrorKind::BrokenPipe.into())
            }
            outcome => outcome.map(|()| frame.len()),
        }
    }
}
