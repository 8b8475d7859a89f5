//! `comms port pty`: a port as a pseudo-terminal.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::{io, os};

use comms::{Port, Result, Session};
use comms_protocol::Context;

use super::pseudo_terminal::Pty;
use super::{CHUNK, HeldLine, Threads, receive, send};
use crate::output::{note, print};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    line: HeldLine,
    /// The symbolic link to make to the pseudo-terminal
    link: PathBuf,
    /// Let this group open it too
    #[arg(long, value_name = "NAME")]
    group: Option<String>,
}

pub fn run(session: &Session, args: &Args) -> Result<()> {
    let threads = Threads::new()?;
    let port = Arc::new(args.line.open(session)?);
    let offer = Arc::new(Offer::new(args)?);
    let _withdrawal = WithdrawOnDrop(&offer);
    print(format_args!(
        "{} is at {} ({})\n",
        port.name()?,
        args.link.display(),
        offer.pty().path().display()
    ))?;
    threads.spawn({
        let port = Arc::clone(&port);
        let offer = Arc::clone(&offer);
        move || Some(offer.forward_to(&port))
    });
    threads.spawn({
        let offer = Arc::clone(&offer);
        move || {
            Some(receive(&port, note, |data| {
                offer.pty().deliver(&data.to_vec()).map(|()| true)
            }))
        }
    });
    threads.verdict()
}

/// A link, and the pseudo-terminal that it leads to now.
struct Offer {
    link: PathBuf,
    group: Option<String>,
    pty: Mutex<Arc<Pty>>,
}

impl Offer {
    fn new(args: &Args) -> Result<Self> {
        let pty = linked_pty(&args.link, args.group.as_deref())?;
        Ok(Self {
            link: args.link.clone(),
            group: args.group.clone(),
            pty: Mutex::new(pty),
        })
    }

    fn pty(&self) -> Arc<Pty> {
        Arc::clone(&self.pty.lock().unwrap_or_else(PoisonError::into_inner))
    }

    fn forward_to(&self, port: &Port) -> Result<()> {
        let mut buffer = vec![0; CHUNK];
        loop {
            match self.pty().read(&mut buffer)? {
                0 => {
                    let mut pty = self.pty.lock().unwrap_or_else(PoisonError::into_inner);
                    *pty = linked_pty(&self.link, self.group.as_deref())?;
                }
                count => send(port, &buffer[..count])?,
            }
        }
    }
}

fn linked_pty(link: &Path, group: Option<&str>) -> Result<Arc<Pty>> {
    let pty = Pty::new().context("cannot make a pseudo-terminal")?;
    pty.permit(group)?;
    point(link, pty.path()).context(link.display())?;
    Ok(Arc::new(pty))
}

/// Only a link to a pseudo-terminal, as a command that was killed leaves it, is replaced.
fn point(link: &Path, target: &Path) -> io::Result<()> {
    if fs::read_link(link).is_ok_and(|old| old.parent() == target.parent()) {
        fs::remove_file(link)?;
    }
    os::unix::fs::symlink(target, link)
}

/// Removes the link, unless someone else has taken it over.
struct WithdrawOnDrop<'a>(&'a Offer);

impl Drop for WithdrawOnDrop<'_> {
    fn drop(&mut self) {
        let pty = self.0.pty();
        if fs::read_link(&self.0.link).is_ok_and(|target| target == pty.path()) {
            let _ = fs::remove_file(&self.0.link);
        }
    }
}
