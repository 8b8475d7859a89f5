//! The list of links that are up, kept in a run-time file for the next run of the service.
//!
//! A clean stop takes the links down and so removes the file. After a crash or a restart it tells
//! the next run which links to adopt, and which of them the system was on.

use std::fs;
use std::io;
use std::path::PathBuf;

/// Ends the line of the link that has the system's default route.
const DEFAULT_MARK: &str = "default";

/// One line of the file: the access point's id, the interface, and perhaps the mark.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ListedLink {
    pub iap: u32,
    pub interface: String,
    pub is_system_default: bool,
}

pub struct Handover {
    path: PathBuf,
    /// What the file holds.
    listed: Vec<ListedLink>,
}

impl Handover {
    /// A file that is missing or damaged only means that nothing is adopted.
    pub fn open(path: PathBuf) -> Self {
        let text = fs::read_to_string(&path).unwrap_or_default();
        Self {
            path,
            listed: text.lines().filter_map(parse_line).collect(),
        }
    }

    pub fn listed(&self) -> &[ListedLink] {
        &self.listed
    }

    pub fn record(&mut self, links: Vec<ListedLink>) {
        if links == self.listed {
            return;
        }
        self.listed = links;
        if let Err(error) = self.write() {
            let path = self.path.display();
            log::warn!("cannot write {path}, so a restart may interrupt the links: {error}");
        }
    }

    /// The file need not outlast the kernel's state that it describes, so it is never synced.
    fn write(&self) -> io::Result<()> {
        if self.listed.is_empty() {
            return fs::remove_file(&self.path);
        }
        let mut text = String::new();
        for link in &self.listed {
            let mark = if link.is_system_default {
                DEFAULT_MARK
            } else {
                "-"
            };
            text += &format!("{} {} {mark}\n", link.iap, link.interface);
        }
        let draft = self.path.with_extension("links.new");
        fs::write(&draft, text)?;
        fs::rename(&draft, &self.path)
    }
}

fn parse_line(line: &str) -> Option<ListedLink> {
    let mut words = line.split_whitespace();
    Some(ListedLink {
        iap: words.next()?.parse().ok()?,
        interface: words.next()?.to_owned(),
        is_system_default: words.next()? == DEFAULT_MARK,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn link(iap: u32, is_system_default: bool) -> ListedLink {
        ListedLink {
            iap,
            interface: format!("eth{iap}"),
            is_system_default,
        }
    }

    #[test]
    fn the_next_run_reads_what_was_recorded_and_a_clean_stop_leaves_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("comms.links");
        let links = vec![link(1, false), link(2, true)];
        Handover::open(path.clone()).record(links.clone());

        let mut next_run = Handover::open(path);
        assert_eq!(next_run.listed(), links);
        next_run.record(Vec::new());
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
    }

    #[test]
    fn damaged_lines_are_passed_over() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("comms.links");
        fs::write(&path, "\0\0\0\n1 eth1 -\nx eth2 default\n3 et").unwrap();
        assert_eq!(Handover::open(path).listed(), [link(1, false)]);
    }
}
