//! The options that the service was started with. They never change while it runs.

use std::path::PathBuf;

use comms_protocol::paths;

use super::state_dir::StateFile;

/// How to run the service.
#[derive(Clone, Debug)]
pub struct Options {
    /// A `c32start.ini`.
    pub config: Option<PathBuf>,
    /// Read in its place if there is none. This one need not exist.
    pub default_config: Option<PathBuf>,
    /// A `commsdbg.ini`, in place of the one in the configuration folder.
    pub log_config: Option<PathBuf>,
    pub state_dir: PathBuf,
    /// Where to listen, unless the service manager passes a socket. It may be the kernel module's
    /// node.
    pub socket: PathBuf,
    /// Whether to serve at `/dev/comms` too, whenever the module is loaded and the service has the
    /// right.
    pub use_device: bool,
    /// Whether it runs inside another program, whose signals and limits it then leaves alone.
    pub embedded: bool,
}

impl Options {
    /// The path beside which run-time files are kept. It is the socket's, so never in `/dev`.
    pub(crate) fn socket_place(&self) -> PathBuf {
        if self.socket.as_os_str() == paths::DEVICE {
            paths::own_socket()
        } else {
            self.socket.clone()
        }
    }

    /// A file of the state folder, with a stand-in beside the socket.
    pub(crate) fn state_file(&self, name: &str) -> StateFile {
        StateFile::new(
            self.state_dir.join(name),
            self.socket_place().with_extension(name),
        )
    }
}
