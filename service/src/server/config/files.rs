//! The texts of `c32start.ini` and its drop-in files, as they were at one moment.

use std::fs;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use comms_protocol::text::{self, printable};
use comms_protocol::{Context, Error, Result, error, sort};

use crate::base::ini::Ini;
use crate::base::options::Options;

/// For all the files together. A gateway's settings take a few kilobytes.
const MAX_BYTES: usize = 256 << 10;
const MAX_DROP_INS: usize = 256;

#[derive(Clone, Debug)]
pub struct ConfigFile {
    pub path: PathBuf,
    /// Decoded, so it does not depend on the file's encoding or line ends.
    pub text: String,
}

/// The files in the order in which they apply. Two sets are equal if their texts are.
#[derive(Clone, Debug, Default)]
pub struct ConfigFiles(pub Vec<ConfigFile>);

impl PartialEq for ConfigFiles {
    fn eq(&self, other: &Self) -> bool {
        self.texts().eq(other.texts())
    }
}

impl ConfigFiles {
    /// Reads the files of a service. Its default file need not exist, but one that was named must.
    pub fn read(options: &Options) -> Result<Self> {
        match (&options.config, &options.default_config) {
            (Some(named), _) => Self::read_from(named),
            (None, Some(default)) if default.exists() => Self::read_from(default),
            (None, Some(default)) => Self::read_all(drop_ins(default)?),
            (None, None) => Ok(Self::default()),
        }
    }

    /// Reads a file and its drop-ins.
    pub fn read_from(main: &Path) -> Result<Self> {
        let mut paths = vec![main.to_owned()];
        paths.extend(drop_ins(main)?);
        Self::read_all(paths)
    }

    fn read_all(paths: Vec<PathBuf>) -> Result<Self> {
        let mut files = Vec::new();
        let mut total_bytes = 0;
        for path in paths {
            let text = text::read_file(&path, MAX_BYTES)?;
            total_bytes += text.len();
            if total_bytes > MAX_BYTES && !files.is_empty() {
                return Err(error!(
                    TooBig,
                    "{}: the files together are larger than the limit of {MAX_BYTES} bytes",
                    path.display()
                ));
            }
            files.push(ConfigFile { path, text });
        }
        Ok(Self(files))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn texts(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|file| file.text.as_str())
    }

    pub fn names(&self) -> Vec<String> {
        let name = |file: &ConfigFile| file.path.display().to_string();
        self.0.iter().map(name).collect()
    }

    pub fn parse(&self) -> Result<Ini> {
        let mut ini = Ini::default();
        for file in &self.0 {
            ini.add_file(&file.path, &file.text)?;
        }
        Ok(ini)
    }

    /// Blanks the lines that `fault` is about, so that the rest can be read. Returns false if it
    /// names no line that can be done without.
    pub fn leave_out(&mut self, fault: &Error) -> bool {
        for file in &mut self.0 {
            if let Some(number) = line_of(fault, &file.path) {
                return blank_around(&mut file.text, number);
            }
        }
        false
    }
}

/// The `*.ini` files of `c32start.d` for `c32start.ini`, in the order of their names.
fn drop_ins(main: &Path) -> Result<Vec<PathBuf>> {
    let folder = main.with_extension("d");
    let entries = match fs::read_dir(&folder) {
        Ok(entries) => entries,
        Err(cause) if is_absent(&cause) => return Ok(Vec::new()),
        Err(cause) => return Err(cause).context(folder.display()),
    };
    let mut paths = Vec::new();
    for entry in entries {
        let entry = entry.context(folder.display())?;
        let name = entry.file_name().as_bytes().to_ascii_lowercase();
        // Editors and macOS leave hidden files beside the real ones.
        if name.ends_with(b".ini") && !name.starts_with(b".") {
            paths.push(entry.path());
        }
        if paths.len() > MAX_DROP_INS {
            return Err(error!(
                TooBig,
                "{}: the limit is {MAX_DROP_INS} files",
                folder.display()
            ));
        }
    }
    sort::ascending(&mut paths);
    Ok(paths)
}

fn is_absent(cause: &io::Error) -> bool {
    matches!(
        cause.kind(),
        io::ErrorKind::NotFound | io::ErrorKind::NotADirectory
    )
}

/// The line number in an error that starts with `file:line:`.
fn line_of(fault: &Error, file: &Path) -> Option<usize> {
    let prefix = format!("{}:", printable(&file.to_string_lossy()));
    let (number, _) = fault.message().strip_prefix(&prefix)?.split_once(':')?;
    number.parse().ok()
}

/// Blanks a line, or its whole section if the rest might do harm without it. The other lines keep
/// their numbers.
fn blank_around(text: &mut String, number: usize) -> bool {
    let mut lines: Vec<&str> = text.lines().collect();
    let Some(faulty) = number.checked_sub(1).filter(|&index| index < lines.len()) else {
        return false;
    };
    let is_heading = |line: &str| line.trim_start().starts_with('[');
    let heading = lines[..=faulty].iter().rposition(|line| is_heading(line));
    let following = lines[faulty + 1..].iter().take_while(|it| !is_heading(it));
    let section_end = faulty + 1 + following.count();
    let range = match heading {
        Some(start) if start == faulty || !has_independent_keys(lines[start]) => start..section_end,
        _ => faulty..faulty + 1,
    };
    // Without this key, the socket would be open to everyone.
    let guards_the_socket = |line: &&str| {
        let letters = line.replace(['-', '_', ' '], "").to_ascii_lowercase();
        letters.trim_start().starts_with("socketgroup")
    };
    let doomed = &mut lines[range];
    if doomed.iter().any(guards_the_socket) || doomed.iter().all(|line| line.is_empty()) {
        return false;
    }
    doomed.fill("");
    *text = lines.join("\n");
    true
}

/// Other sections each describe one thing, such as an access point, which must be whole.
fn has_independent_keys(heading: &str) -> bool {
    let heading = heading.replace([' ', '\t'], "").to_ascii_lowercase();
    heading.starts_with("[global]") || heading.starts_with("[network]")
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "SocketGroup=x\n[Network]\nHook=h\nStayOnline=yes\n\
                        [IAP a]\nDevice=eth0\nRank=x\n[IAP b\nRank=1\n[IAP c]";

    fn without_line(number: usize) -> Option<String> {
        let mut text = TEXT.to_owned();
        let is_blanked = blank_around(&mut text, number);
        let kept = |line: &str| text.lines().any(|other| other == line);
        let gone: Vec<_> = TEXT.lines().filter(|line| !kept(line)).collect();
        is_blanked.then(|| gone.join(" "))
    }

    #[test]
    fn a_fault_takes_its_line_or_its_whole_access_point_with_it() {
        assert_eq!(without_line(3).unwrap(), "Hook=h");
        assert_eq!(without_line(7).unwrap(), "[IAP a] Device=eth0 Rank=x");
        assert_eq!(without_line(8).unwrap(), "[IAP b Rank=1");
    }

    #[test]
    fn the_group_of_the_socket_is_never_left_out() {
        assert_eq!(without_line(1), None);
    }

    #[test]
    fn drop_ins_apply_in_the_order_of_their_names_even_with_no_main_file() {
        let folder = tempfile::tempdir().unwrap();
        let drop_in_folder = folder.path().join("c32start.d");
        fs::create_dir(&drop_in_folder).unwrap();
        for name in ["20-b.INI", "10-a.ini", "._10-a.ini", "10-a.ini~", "README"] {
            fs::write(drop_in_folder.join(name), name).unwrap();
        }
        let paths = drop_ins(&folder.path().join("c32start.ini")).unwrap();
        let files = ConfigFiles::read_all(paths).unwrap();
        assert_eq!(Vec::from_iter(files.texts()), ["10-a.ini", "20-b.INI"]);
    }
}
