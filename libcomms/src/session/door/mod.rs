//! Finding the service, and the requests that go through its door because they set up a session or
//! return descriptors.

mod device;
mod socket;

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::time::Duration;

use comms_protocol::frame::RequestHeader;
use comms_protocol::{Error, Request, Result, error, paths};
use device::DeviceDoor;
use socket::SocketDoor;

use super::fork::Registration;

/// The service answers door requests at once, so silence for this long means that it is stuck.
const PATIENCE: Duration = Duration::from_secs(30);
/// How long to wait at the device for a service that may be starting.
const START_UP_WAIT: Duration = Duration::from_secs(5);

pub(super) fn service_gone() -> Error {
    error!(
        ServerTerminated,
        "the comms service has stopped or closed the session"
    )
}

fn silence() -> Error {
    error!(
        TimedOut,
        "the comms service did not answer within {PATIENCE:?}"
    )
}

fn out_of_descriptors() -> Error {
    error!(NoMemory, "this process has too many open files")
}

/// A registration comes before its door, so that it is dropped first.
pub(super) enum Door {
    Device {
        _registration: Registration,
        door: DeviceDoor,
    },
    Socket {
        _registration: Registration,
        door: SocketDoor,
    },
    Shut,
}

impl Door {
    /// Opens the door at `path`, or else the first of the usual ones that has a service.
    pub fn open(path: Option<&Path>) -> Result<Self> {
        let candidates = match path.map(PathBuf::from).or_else(paths::chosen_socket) {
            Some(path) => vec![path],
            None => usual_places(),
        };

        // Waiting at the device comes last, since connecting to a socket may be what starts the
        // service.
        let at_once = candidates.iter().map(|path| (path, Duration::ZERO));
        let waiting = candidates
            .iter()
            .filter(|path| paths::is_device(path))
            .map(|path| (path, START_UP_WAIT));
        let mut refusal = None;
        for (path, patience) in at_once.chain(waiting) {
            match Self::connect(path, patience) {
                Ok(door) => return Ok(door),
                Err(cause) if refusal.is_none() && !means_no_service(&cause) => {
                    refusal = Some(cannot_open(path, cause));
                }
                Err(_) => {}
            }
        }
        Err(refusal.unwrap_or_else(|| {
            let tried: Vec<_> = candidates
                .iter()
                .map(|path| path.display().to_string())
                .collect();
            error!(
                NotFound,
                "no comms service is running at {}; start one with `comms serve`",
                tried.join(" or ")
            )
        }))
    }

    fn connect(path: &Path, patience: Duration) -> io::Result<Self> {
        if paths::is_device(path) {
            let door = DeviceDoor::connect(path, patience)?;
            Ok(Self::Device {
                _registration: Registration::of_door(door.as_fd()),
                door,
            })
        } else {
            let door = SocketDoor::connect(path)?;
            Ok(Self::Socket {
                _registration: Registration::of_door(door.as_fd()),
                door,
            })
        }
    }

    /// Makes a request and waits for its reply and descriptors.
    pub fn call<R: Request>(
        &mut self,
        handle: u32,
        request: &R,
    ) -> Result<(R::Reply, Vec<OwnedFd>)> {
        let mut frame = Vec::new();
        RequestHeader {
            handle,
            ..RequestHeader::default()
        }
        .put_frame(request, &mut frame);
        let outcome = match self {
            Self::Device { door, .. } => door.exchange(&frame),
            Self::Socket { door, .. } => door.exchange(&frame),
            Self::Shut => Err(service_gone()),
        };
        // A late reply would be taken for the next request's, so a failure ends the session.
        let (completion, descriptors) = outcome.inspect_err(|_| *self = Self::Shut)?;
        Ok((completion.reply()?, descriptors))
    }
}

fn usual_places() -> Vec<PathBuf> {
    let mut places = Vec::new();
    if Path::new(paths::DEVICE).exists() {
        places.push(paths::DEVICE.into());
    }
    // A home folder that this user may not enter is not theirs, and its refusal would mislead.
    let own_socket = paths::own_socket();
    if own_socket.try_exists().is_ok() {
        places.push(own_socket);
    }
    places.push(paths::SYSTEM_SOCKET.into());
    // Root's own socket is the system's.
    places.dedup();
    places
}

fn means_no_service(cause: &io::Error) -> bool {
    matches!(
        cause.kind(),
        io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused
    )
}

fn cannot_open(path: &Path, cause: io::Error) -> Error {
    let is_the_systems = [paths::DEVICE, paths::SYSTEM_SOCKET]
        .map(Path::new)
        .contains(&path);
    if is_the_systems && cause.kind() == io::ErrorKind::PermissionDenied {
        return error!(
            PermissionDenied,
            "cannot open {}: it is for its group, normally `comms`",
            path.display()
        );
    }
    Error::from(cause).context(format_args!("cannot open {}", path.display()))
}
