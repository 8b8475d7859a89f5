//! Where the service keeps its socket and files unless told otherwise.

use std::env;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use nix::unistd::geteuid;

/// The variable that tells clients where to connect.
pub const SOCKET_VARIABLE: &str = "COMMS_SOCKET";
/// The socket of the system's service.
pub const SYSTEM_SOCKET: &str = "/run/comms/comms.sock";
/// The node of the kernel module.
pub const DEVICE: &str = "/dev/comms";

/// Whether `path` leads to the module's node. The name is checked too, because merely opening
/// another device can act.
pub fn is_device(path: &Path) -> bool {
    path.metadata()
        .is_ok_and(|node| node.file_type().is_char_device())
        && path
            .canonicalize()
            .is_ok_and(|node| node.ends_with("comms"))
}

/// The socket that the environment names, if it names one.
pub fn chosen_socket() -> Option<PathBuf> {
    env::var_os(SOCKET_VARIABLE)
        .filter(|path| !path.is_empty())
        .map(PathBuf::from)
}

/// The socket of a service run by this user.
pub fn own_socket() -> PathBuf {
    if geteuid().is_root() {
        return SYSTEM_SOCKET.into();
    }
    absolute("XDG_RUNTIME_DIR")
        .map_or_else(state_dir, |dir| dir.join("comms"))
        .join("comms.sock")
}

/// The folder of `c32start.ini` and `commsdbg.ini`.
pub fn config_dir() -> PathBuf {
    own_dir("/etc/comms", "XDG_CONFIG_HOME", ".config")
}

/// The folder of the database and other state.
pub fn state_dir() -> PathBuf {
    own_dir("/var/lib/comms", "XDG_STATE_HOME", ".local/state")
}

fn own_dir(system: &str, variable: &str, under_home: &str) -> PathBuf {
    if geteuid().is_root() {
        return system.into();
    }
    if let Some(dir) = absolute(variable) {
        return dir.join("comms");
    }
    match absolute("HOME") {
        Some(home) => home.join(under_home).join("comms"),
        None => system.into(),
    }
}

/// The path in an environment variable. The XDG specification says to ignore a relative one.
fn absolute(variable: &str) -> Option<PathBuf> {
    env::var_os(variable)
        .map(PathBuf::from)
        .filter(|path| path.is_absolute())
}
