//! `comms serve`: starts the service, says what it found, and runs it until it is signalled.

use std::io::Write;
use std::path::PathBuf;

use comms::Result;
use comms_protocol::paths;
use comms_service::{Options, Server};

use super::pond;
use crate::context::ServiceFiles;
use crate::output::{bytes, print};

const DEFAULTS: &str = "\
No option or file is needed. Root's service uses /etc/comms, /var/lib/comms and
/run/comms/comms.sock, and /dev/comms too if the module is loaded. Another user's has a folder
`comms` in $XDG_CONFIG_HOME, $XDG_STATE_HOME and $XDG_RUNTIME_DIR.";

#[derive(clap::Args)]
#[command(after_help = DEFAULTS)]
pub struct Args {
    #[command(flatten)]
    files: ServiceFiles,
    /// Listen only here, at a socket or /dev/comms [default: $COMMS_SOCKET]
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
}

pub fn run(args: Args) -> Result<()> {
    let chosen_socket = args.socket.or_else(paths::chosen_socket);
    let options = Options {
        config: args.files.config,
        default_config: Some(paths::config_dir().join("c32start.ini")),
        log_config: args.files.log_config,
        state_dir: args.files.state_dir.unwrap_or_else(paths::state_dir),
        use_device: chosen_socket.is_none(),
        socket: chosen_socket.unwrap_or_else(paths::own_socket),
        embedded: false,
    };
    let server = Server::start(&options)?;
    let doors: Vec<_> = server
        .doors()
        .map(|door| door.display().to_string())
        .collect();
    print(format_args!(
        "ready: comms {} at {}\n",
        env!("CARGO_PKG_VERSION"),
        doors.join(" and ")
    ))?;

    // One write, which a pipe takes whole even if nobody reads it.
    let _ = std::io::stderr().write_all(banner(&server, &options, &doors).as_bytes());
    server.run()
}

/// What the service found, for someone who has started it by hand.
fn banner(server: &Server, options: &Options, doors: &[String]) -> String {
    let pond = server.pond();
    let sizes: Vec<_> = pond
        .pools
        .iter()
        .map(|pool| pool.size.to_string())
        .collect();
    let mut lines = vec![
        server.config_summary(),
        format!("state: {}", options.state_dir.display()),
        format!(
            "pond: buffers of {} bytes; {} now, {} at most",
            sizes.join(", "),
            bytes(pond.total_bytes()),
            bytes(pond.max_bytes)
        ),
    ];
    if let Some((finding, advice)) = pond::slowness(&pond) {
        lines.push(format!("  {finding}: {advice}"));
    }
    lines.extend(server.summary());
    lines.push(format!(
        "try next, in another terminal: {} status",
        how_to_call(doors)
    ));
    lines.join("\n") + "\n"
}

/// The start of a command line that reaches this service.
fn how_to_call(doors: &[String]) -> String {
    let program = std::env::args().next().unwrap_or_else(|| "comms".into());
    let tried_first = if paths::is_device(paths::DEVICE.as_ref()) {
        paths::DEVICE.into()
    } else {
        paths::own_socket()
    };
    if doors
        .iter()
        .any(|door| tried_first.as_os_str() == door.as_str())
    {
        return program;
    }
    format!("{}={} {program}", paths::SOCKET_VARIABLE, doors[0])
}
