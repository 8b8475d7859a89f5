//! Runs another program to its end. This blocks, so it is for use off the loop.

use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{io, thread};

use comms_protocol::{Result, error};
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;

/// The program is looked at ever less often, down to this, so that a quick one is not kept waiting
/// and a slow one costs little.
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

/// What it prints goes to our standard error. At `limit` it is killed with all that it has started.
pub fn run(command: &mut Command, limit: Duration) -> Result<()> {
    let mut child = command
        .stdin(Stdio::null())
        .stdout(io::stderr())
        .process_group(0)
        .spawn()?;
    let started = Instant::now();
    loop {
        match child.try_wait()? {
            Some(status) if status.success() => return Ok(()),
            Some(status) => return Err(error!(General, "it ended with {status}")),
            None if started.elapsed() < limit => {
                thread::sleep((started.elapsed() / 4).min(LONGEST_PAUSE))
            }
            None => {
                killpg(Pid::from_raw(child.id() as i32), Signal::SIGKILL)?;
                child.wait()?;
                return Err(error!(TimedOut, "it was killed after {limit:?}"));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn failures_and_hangs_are_told_apart() {
        let run = |script, limit| {
            run(Command::new("sh").args(["-c", script]), limit).map_err(|error| error.to_string())
        };
        let long = Duration::from_secs(60);
        let short = Duration::from_millis(20);
        assert_eq!(run("true", long), Ok(()));
        assert_eq!(
            run("exit 3", long).unwrap_err(),
            "it ended with exit status: 3"
        );
        assert_eq!(
            run("sleep 600", short).unwrap_err(),
            "it was killed after 20ms"
        );
    }
}
