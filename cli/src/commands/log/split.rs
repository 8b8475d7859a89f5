//! `comms log split`: one file for each tag.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;

use comms_protocol::capture::{LINUX_SLL, MAX_CAPTURED};
use comms_protocol::logging::FRAMES_SUBSYSTEM;
use comms_protocol::{Context, Result, error};

use super::reader::Entry;

const MAX_FILES: usize = 512;
/// Two tags of this length still make a file name that every file system takes.
const MAX_TAG_CHARACTERS: usize = 64;
const PCAP_MAGIC: u32 = 0xa1b2_c3d4;

/// Writes the files and prints their names.
pub fn split(entries: &[Entry], folder: &Path, by_subsystem: bool) -> Result<()> {
    let mut notices = Vec::new();
    let mut files: BTreeMap<String, Vec<usize>> = BTreeMap::new();
    for (index, entry) in entries.iter().enumerate() {
        let name = match *entry {
            Entry::Notice { .. } => {
                notices.push(index);
                continue;
            }
            Entry::Text { subsystem, .. } if by_subsystem => {
                format!("{}.log", file_name(subsystem)).to_lowercase()
            }
            Entry::Text {
                subsystem,
                component,
                ..
            } => format!("{}_{}.log", file_name(subsystem), file_name(component)).to_lowercase(),
            Entry::Binary {
                subsystem,
                component,
                ..
            } => {
                format!("{}_{}.bin", file_name(subsystem), file_name(component))
            }
        };
        files.entry(name).or_default().push(index);
        if files.len() > MAX_FILES {
            return Err(error!(
                Overflow,
                "the log has more than {MAX_FILES} different tags"
            ));
        }
    }
    fs::create_dir_all(folder).context(folder.display())?;
    for (name, mut indexes) in files {
        if name.ends_with(".log") {
            indexes.extend(&notices);
            indexes.sort();
        }
        let path = folder.join(name);
        write_file(&path, indexes.iter().map(|&index| &entries[index])).context(path.display())?;
        writeln!(std::io::stdout(), "{}", path.display())?;
    }
    Ok(())
}

fn write_file<'a>(
    path: &Path,
    entries: impl Iterator<Item = &'a Entry<'a>>,
) -> std::io::Result<()> {
    let mut file = BufWriter::new(File::create(path)?);
    for (index, entry) in entries.enumerate() {
        match *entry {
            Entry::Notice { line } | Entry::Text { line, .. } => {
                file.write_all(&[line, b"\r\n"].concat())?
            }
            Entry::Binary {
                subsystem, data, ..
            } => {
                // Frame entries are pcap records. Symbian's own logs begin with the file header
                // too.
                if index == 0 && subsystem == FRAMES_SUBSYSTEM && !starts_with_pcap_header(data) {
                    file.write_all(&pcap_header())?;
                }
                file.write_all(data)?;
            }
        }
    }
    file.flush()
}

fn pcap_header() -> Vec<u8> {
    const VERSION: [u16; 2] = [2, 4];
    const UNUSED: [u8; 8] = [0; 8];
    let mut header = PCAP_MAGIC.to_le_bytes().to_vec();
    header.extend(VERSION.map(u16::to_le_bytes).as_flattened());
    header.extend(UNUSED);
    header.extend((MAX_CAPTURED as u32).to_le_bytes());
    header.extend(LINUX_SLL.to_le_bytes());
    header
}

fn starts_with_pcap_header(data: &[u8]) -> bool {
    data.starts_with(&PCAP_MAGIC.to_le_bytes()) || data.starts_with(&PCAP_MAGIC.to_be_bytes())
}

/// A tag from a file of unknown origin must not lead out of the folder, or look like an option.
fn file_name(tag: &str) -> String {
    let mut name = String::new();
    for c in tag.chars().take(MAX_TAG_CHARACTERS) {
        let is_plain = c.is_ascii_alphanumeric() || (!name.is_empty() && "-.".contains(c));
        name.push(if is_plain { c } else { '_' });
    }
    name
}
