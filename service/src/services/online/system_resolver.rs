//! Points the system's resolver at a link's servers, and puts it back. This blocks, so it is for use off the loop.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use comms_protocol::connection::resolver_lines;
use comms_protocol::text::printable;
use comms_protocol::{Context, Result};

use super::config::ResolverMode;
use super::program;
use crate::devices::net::Link;
use crate::devices::net::resolv_conf::{self, Overlay, read};

const RESOLVECTL_LIMIT: Duration = Duration::from_secs(5);
const RESOLVED_FOLDER: &str = "/run/systemd/resolve";
/// In the run-time file, before the interface that systemd-resolved was told of.
const RESOLVED_NOTE: &str = "# systemd-resolved has these for ";

#[derive(Clone)]
pub struct SystemResolver {
    pub mode: ResolverMode,
    /// Always holds the servers, for devices whose `/etc` cannot be written.
    runtime_file: PathBuf,
    /// Tells our changes from those of another service that shares `/etc`.
    owner: String,
}

impl SystemResolver {
    pub fn new(socket: &Path, state_dir: &Path) -> Self {
        let state_dir = state_dir
            .canonicalize()
            .unwrap_or_else(|_| state_dir.to_owned());
        let owner = printable(&state_dir.to_string_lossy())
            .trim_end()
            .to_owned();
        Self {
            mode: ResolverMode::Auto,
            runtime_file: socket.with_extension("resolv.conf"),
            owner,
        }
    }

    /// Whether an earlier run has left something to put back.
    pub fn is_changed(&self) -> bool {
        self.runtime_file.exists()
            || read(resolv_conf::PATH).is_ok_and(|text| self.our_overlay(&text).is_some())
    }

    /// With no link, undoes everything. All that this needs to know is in the files, so it works after a crash.
    pub fn set(&self, link: Option<&Link>) -> Result<()> {
        let servers = link
            .map(|link| resolver_lines(&link.interface, &link.dns_servers, &link.search_domains));
        let mode = if link.is_some() {
            self.mode_in_force()
        } else {
            ResolverMode::None
        };
        let to_resolved = link.filter(|_| mode == ResolverMode::Resolved);
        let before = fs::read_to_string(&self.runtime_file).unwrap_or_default();
        let told_before = before
            .lines()
            .find_map(|line| line.strip_prefix(RESOLVED_NOTE));

        let note = to_resolved
            .map(|link| format!("{RESOLVED_NOTE}{}\n", link.interface))
            .unwrap_or_default();
        let runtime =
            self.set_runtime_file(servers.as_ref().map(|servers| format!("{servers}{note}")));
        let file = self.set_host_file(servers.as_deref().filter(|_| mode == ResolverMode::File));
        let resolved = to_resolved.map_or(Ok(()), tell_resolved);
        if let Some(old) =
            told_before.filter(|old| to_resolved.is_none_or(|link| link.interface != *old))
        {
            // It fails if the interface has gone, and then its settings have too.
            let _ = resolvectl(&["revert", old]);
        }
        let (host, ours) = (resolv_conf::PATH, self.runtime_file.display());
        let file = file.context(format_args!(
            "write {host} (it can be a link to {ours} instead)"
        ));
        resolved
            .and(file)
            .and(runtime.context(format_args!("write {ours}")))
    }

    fn mode_in_force(&self) -> ResolverMode {
        let target = fs::read_link(resolv_conf::PATH)
            .map(|link| Path::new("/etc").join(link))
            .unwrap_or_default();
        let same_folder = |other: &Path| {
            target.parent().and_then(|it| it.canonicalize().ok()) == other.canonicalize().ok()
        };
        let names_stub = || {
            fs::read_to_string(resolv_conf::PATH)
                .is_ok_and(|text| text.lines().any(|it| it.trim() == "nameserver 127.0.0.53"))
        };
        let resolved = Path::new(RESOLVED_FOLDER);
        let ours = target.file_name() == self.runtime_file.file_name()
            && self.runtime_file.parent().is_some_and(same_folder);
        match self.mode {
            ResolverMode::Auto | ResolverMode::File if ours => ResolverMode::None,
            ResolverMode::Auto if resolved.is_dir() && (same_folder(resolved) || names_stub()) => {
                ResolverMode::Resolved
            }
            ResolverMode::Auto => ResolverMode::File,
            mode => mode,
        }
    }

    fn set_runtime_file(&self, text: Option<String>) -> io::Result<()> {
        match text {
            Some(text) => overwrite(&self.runtime_file, text.as_bytes()),
            None if self.runtime_file.exists() => fs::remove_file(&self.runtime_file),
            None => Ok(()),
        }
    }

    fn set_host_file(&self, servers: Option<&str>) -> io::Result<()> {
        let path = Path::new(resolv_conf::PATH);
        let present = match read(resolv_conf::PATH) {
            Err(error) if error.kind() != io::ErrorKind::NotFound && servers.is_some() => {
                return Err(error);
            }
            present => present.ok(),
        };
        let Some(servers) = servers else {
            // A file that someone else has written since is theirs to keep.
            return match present
                .and_then(|text| self.our_overlay(&text))
                .map(|overlay| overlay.original)
            {
                None => Ok(()),
                Some(Some(original)) => overwrite(path, &original),
                Some(None) => fs::remove_file(path.canonicalize()?),
            };
        };
        let original = present
            .as_deref()
            .and_then(Overlay::parse)
            .map_or(present.clone(), |overlay| overlay.original);
        let text = Overlay {
            owner: self.owner.clone(),
            original,
        }
        .render(servers);
        if present.as_ref() == Some(&text) {
            Ok(())
        } else {
            overwrite(path, &text)
        }
    }

    fn our_overlay(&self, text: &[u8]) -> Option<Overlay> {
        Overlay::parse(text).filter(|overlay| overlay.owner == self.owner)
    }
}

/// In place, since the file may be a link into a writable folder, a mount point, or ours to write but not to replace.
fn overwrite(path: &Path, text: &[u8]) -> io::Result<()> {
    let new = !path.exists();
    let file = File::options()
        .write(true)
        .create(true)
        .truncate(false)
        .open(path)?;
    if new {
        file.set_permissions(Permissions::from_mode(0o644))?;
    }
    file.write_all_at(text, 0)?;
    file.set_len(text.len() as u64)?;
    file.sync_data()
}

fn tell_resolved(link: &Link) -> Result<()> {
    let servers: Vec<_> = link.dns_servers.iter().map(ToString::to_string).collect();
    let arguments = |verb, last, list: &[String]| {
        let all = [verb, link.interface.as_str()]
            .into_iter()
            .chain(list.iter().map(String::as_str))
            .chain(last);
        resolvectl(&all.collect::<Vec<_>>())
    };
    // An empty word clears the list. The domain `~.` makes this link the one to ask about every name.
    arguments("dns", servers.is_empty().then_some(""), &servers)?;
    arguments("domain", Some("~."), &link.search_domains)
}

fn resolvectl(arguments: &[&str]) -> Result<()> {
    let result = program::run(
        Command::new("resolvectl").arg("--").args(arguments),
        RESOLVECTL_LIMIT,
    );
    result.context(format_args!("resolvectl {}", arguments.join(" ")))
}
