//! Points the system's resolver at a link's servers, and puts it back.
//!
//! This blocks, so it is for use off the loop.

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

    /// With no link, undoes everything. All that this needs to know is in the files, so it works
    /// after a crash.
    pub fn set(&self, link: Option<&Link>) -> Result<()> {
        let servers = link
            .map(|link| resolver_lines(&link.interface, &link.dns_servers, &link.search_domains));
        let mode = match link {
            Some(_) => self.mode_in_force(),
            None => ResolverMode::None,
        };
        let for_host_file = servers.as_deref().filter(|_| mode == ResolverMode::File);
        let for_resolved = link.filter(|_| mode == ResolverMode::Resolved);
        let told_before = self.interface_told_to_resolved();

        let mut runtime_text = servers.clone();
        if let (Some(text), Some(link)) = (&mut runtime_text, for_resolved) {
            *text += &format!("{RESOLVED_NOTE}{}\n", link.interface);
        }
        // Each of the three is tried, whether or not the others fail.
        let runtime_file = self.set_runtime_file(runtime_text);
        let host_file = self.set_host_file(for_host_file);
        let resolved = for_resolved.map_or(Ok(()), tell_resolved);
        if let Some(old) = told_before
            && for_resolved.is_none_or(|link| link.interface != old)
        {
            // It fails if the interface has gone, and then its settings have too.
            let _ = resolvectl(&["revert", &old]);
        }

        let ours = self.runtime_file.display();
        resolved?;
        host_file.context(format_args!(
            "write {} (it can be a link to {ours} instead)",
            resolv_conf::PATH
        ))?;
        runtime_file.context(format_args!("write {ours}"))
    }

    fn interface_told_to_resolved(&self) -> Option<String> {
        let text = fs::read_to_string(&self.runtime_file).ok()?;
        let interface = text
            .lines()
            .find_map(|line| line.strip_prefix(RESOLVED_NOTE))?;
        Some(interface.to_owned())
    }

    fn mode_in_force(&self) -> ResolverMode {
        match self.mode {
            ResolverMode::Auto | ResolverMode::File if self.host_file_is_ours() => {
                ResolverMode::None
            }
            ResolverMode::Auto if host_uses_resolved() => ResolverMode::Resolved,
            ResolverMode::Auto => ResolverMode::File,
            mode => mode,
        }
    }

    /// Whether `/etc/resolv.conf` is a link to our run-time file, which need not exist yet.
    fn host_file_is_ours(&self) -> bool {
        let (Some(target), Some(folder)) = (host_file_target(), self.runtime_file.parent()) else {
            return false;
        };
        target.file_name() == self.runtime_file.file_name() && is_in_folder(&target, folder)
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
            let Some(overlay) = present.and_then(|text| self.our_overlay(&text)) else {
                return Ok(());
            };
            return match overlay.original {
                Some(original) => overwrite(path, &original),
                None => fs::remove_file(path.canonicalize()?),
            };
        };
        let original = match present.as_deref().and_then(Overlay::parse) {
            Some(overlay) => overlay.original,
            None => present.clone(),
        };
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

/// Where `/etc/resolv.conf` leads, if it is a link.
fn host_file_target() -> Option<PathBuf> {
    let target = fs::read_link(resolv_conf::PATH).ok()?;
    Some(Path::new("/etc").join(target))
}

fn is_in_folder(file: &Path, folder: &Path) -> bool {
    let own_folder = file.parent().and_then(|parent| parent.canonicalize().ok());
    own_folder == folder.canonicalize().ok()
}

fn host_uses_resolved() -> bool {
    let folder = Path::new(RESOLVED_FOLDER);
    let links_there = host_file_target().is_some_and(|target| is_in_folder(&target, folder));
    let text = fs::read_to_string(resolv_conf::PATH).unwrap_or_default();
    let names_stub = text
        .lines()
        .any(|line| line.trim() == "nameserver 127.0.0.53");
    folder.is_dir() && (links_there || names_stub)
}

/// Writes in place, since the file may be a link into a writable folder, a mount point, or ours to
/// write but not to replace.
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
    let mut dns = vec!["dns", &link.interface];
    dns.extend(servers.iter().map(String::as_str));
    resolvectl(&dns)?;

    let mut domain = vec!["domain", &link.interface];
    domain.extend(link.search_domains.iter().map(String::as_str));
    // This domain makes the link the one to ask about every name.
    domain.push("~.");
    resolvectl(&domain)
}

fn resolvectl(arguments: &[&str]) -> Result<()> {
    let result = program::run(
        Command::new("resolvectl").arg("--").args(arguments),
        RESOLVECTL_LIMIT,
    );
    result.context(format_args!("resolvectl {}", arguments.join(" ")))
}
