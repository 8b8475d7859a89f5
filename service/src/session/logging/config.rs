//! `commsdbg.ini`: which tags are logged, and where to.
//!
//! As on Symbian, the file is a stream of keywords and their arguments, in which line ends mean
//! nothing except to end a comment.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use super::tags::{self, MAX_RULES, Tag, TagSet};

const DEFAULT_FILE_NAME: &str = "log.txt";
const DEFAULT_MAX_SIZE: u64 = 4 << 20;
const SIZES: RangeInclusive<u64> = 4 << 10..=256 << 20;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Medium {
    File,
    StandardError,
    /// The name or path of a serial port.
    Port(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Config {
    pub tags: TagSet,
    pub medium: Medium,
    pub file: PathBuf,
    /// The size at which a file is rotated.
    pub max_size: u64,
    pub synchronous: bool,
}

/// A line number, and a warning or error about that line.
pub type Remark = (usize, String);

impl Config {
    pub fn new(log_folder: &Path) -> Self {
        let file = log_folder.join(DEFAULT_FILE_NAME);
        Self {
            tags: TagSet::default(),
            medium: Medium::File,
            file,
            max_size: DEFAULT_MAX_SIZE,
            synchronous: false,
        }
    }

    /// Applies a file's text, giving the result and its warnings. A relative path starts at `base`.
    pub fn parse(mut self, text: &str, base: &Path) -> Result<(Self, Vec<Remark>), Remark> {
        let mut warnings = Vec::new();
        let mut tokens = tokens(text).into_iter();
        while let Some((line, keyword)) = tokens.next() {
            let mut argument = |what: &str| match tokens.next() {
                Some((_, token)) if !is_comment(token) => Ok(token),
                Some((line, token)) => Err((
                    line,
                    format!("{keyword} needs {what}, but the // makes {token:?} a comment"),
                )),
                None => Err((line, format!("{keyword} needs {what}"))),
            };
            let warning = match keyword.to_ascii_uppercase().as_str() {
                "LOG" => {
                    let needs = "a subsystem and a component (or *)";
                    self.enable(argument(needs)?, argument(needs)?)
                        .map_err(|fault| (line, fault))?
                }
                "MEDIA" => self
                    .set_medium(argument("a medium")?)
                    .map_err(|fault| (line, fault))?,
                "LOGPATH" => self.set_path(argument("a path")?, base),
                "LOGSIZE" => {
                    self.max_size =
                        parse_size(argument("a size")?).map_err(|fault| (line, fault))?;
                    None
                }
                "SYNCHRONOUS" => {
                    self.synchronous = true;
                    None
                }
                "WIN32DEBUG" => Some(format!(
                    "{keyword} has no effect: Linux has no emulator debug port"
                )),
                _ if is_comment(keyword) => {
                    Some(format!("the // makes all of {keyword:?} a comment"))
                }
                _ if keyword.starts_with(['#', ';']) => {
                    return Err((line, "comments start with //".to_owned()));
                }
                _ => {
                    let keyword: String = keyword.chars().take(40).collect();
                    return Err((
                        line,
                        format!("{keyword:?} is not LOG, MEDIA, LOGPATH, LOGSIZE or SYNCHRONOUS"),
                    ));
                }
            };
            warnings.extend(warning.map(|warning| (line, warning)));
        }
        Ok((self, warnings))
    }

    fn enable(&mut self, subsystem: &str, component: &str) -> Result<Option<String>, String> {
        if component.eq_ignore_ascii_case("LOG") {
            return Err(format!("LOG {subsystem} needs a component, or * for all"));
        }
        if subsystem == tags::ANY {
            return Ok(Some(
                "there is no wildcard for the subsystem, so this logs nothing".to_owned(),
            ));
        }
        if !self.tags.switch(Tag::new(subsystem, component), true) {
            return Err(format!("more than {MAX_RULES} tags"));
        }
        Ok(None)
    }

    /// Gives a warning if the medium is not quite what its name says.
    fn set_medium(&mut self, name: &str) -> Result<Option<String>, String> {
        const SERIAL: &str = "serial::";
        let lower = name.to_ascii_lowercase();
        let port = lower.strip_prefix(SERIAL).unwrap_or_default();
        let mut warning = None;
        self.medium = if lower == "file" {
            Medium::File
        } else if lower == "stderr" || lower == "rdebug" {
            Medium::StandardError
        } else if lower == "ostv2" {
            warning = Some(format!(
                "MEDIA {name} does not exist on Linux; logging to standard error instead"
            ));
            Medium::StandardError
        } else if let Ok(number @ 1..) = port.parse::<u32>() {
            // Symbian counts the log's ports from 1, and all others from 0.
            let port = format!("COMM::{}", number - 1);
            warning = Some(format!(
                "MEDIA {name} is {port}, which the log will keep to itself"
            ));
            Medium::Port(port)
        } else if port.starts_with('/') {
            Medium::Port(name[SERIAL.len()..].into())
        } else {
            return Err(format!(
                "MEDIA {name:?} is not File, Stderr, Serial::1 and up, or Serial::/dev/DEVICE"
            ));
        };
        Ok(warning)
    }

    fn set_path(&mut self, text: &str, base: &Path) -> Option<String> {
        if text.contains('\\') || text.as_bytes().get(1) == Some(&b':') {
            return Some(format!(
                "LOGPATH {text} is a Windows path; using {} instead",
                self.file.display()
            ));
        }
        let path = base.join(text);
        // A path names a file if there is a dot among the last four characters of its last part.
        let has_extension = text
            .chars()
            .rev()
            .take(4)
            .take_while(|&c| c != '/')
            .any(|c| c == '.');
        self.file = if has_extension && !path.is_dir() {
            path
        } else {
            path.join(DEFAULT_FILE_NAME)
        };
        None
    }
}

fn parse_size(text: &str) -> Result<u64, String> {
    let invalid = || format!("LOGSIZE {text:?} is not a size from 4K to 256M");
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit());
    let digits = &text[..text.len() - unit.len()];
    let unit_bytes = match unit.to_ascii_uppercase().as_str() {
        "" => 1,
        "K" | "KB" | "KIB" => 1 << 10,
        "M" | "MB" | "MIB" => 1 << 20,
        _ => return Err(invalid()),
    };
    let number: u64 = digits.parse().map_err(|_| invalid())?;
    let size = number.saturating_mul(unit_bytes);
    if !SIZES.contains(&size) {
        return Err(invalid());
    }
    Ok(size)
}

fn is_comment(token: &str) -> bool {
    token.contains("//")
}

/// Each token with its line number. One that has `//` after its start ends the line, and is kept to
/// be remarked on.
fn tokens(text: &str) -> Vec<(usize, &str)> {
    let mut tokens = Vec::new();
    for (index, line) in text.lines().enumerate() {
        let mut rest = line.trim_start();
        while !rest.is_empty() && !rest.starts_with("//") {
            let (token, after) = split_token(rest);
            tokens.push((index + 1, token));
            if is_comment(token) {
                break;
            }
            rest = after.trim_start();
        }
    }
    tokens
}

/// The first word or quoted text, and what follows it.
fn split_token(text: &str) -> (&str, &str) {
    if let Some(quoted) = text.strip_prefix('"')
        && let Some(parts) = quoted.split_once('"')
    {
        return parts;
    }
    text.split_once(char::is_whitespace).unwrap_or((text, ""))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<(Config, Vec<Remark>), Remark> {
        Config::new(Path::new("/state/logs")).parse(text, Path::new("/conf"))
    }

    #[test]
    fn keywords_are_a_stream_of_tokens_in_any_case() {
        let text = "// a note\r\nlog LAN * Log\n serial\tport // why\n\
                    media FILE synchronous LOGSIZE 64k\n//LOG x y";
        let (config, warnings) = parse(text).unwrap();
        assert_eq!(warnings, []);
        assert!(config.tags.contains(Tag::new("lan", "dhcp")));
        assert!(config.tags.contains(Tag::new("serial", "port")));
        assert!(!config.tags.contains(Tag::new("x", "y")));
        assert!(config.synchronous);
        assert_eq!(config.max_size, 65536);
    }

    #[test]
    fn a_path_is_a_file_only_with_an_extension() {
        for (path, file) in [
            ("/data/logs", "/data/logs/log.txt"),
            ("/data/v1.2/", "/data/v1.2/log.txt"),
            ("/data/comms.log", "/data/comms.log"),
            ("\"/data/my logs\"", "/data/my logs/log.txt"),
            ("here", "/conf/here/log.txt"),
        ] {
            assert_eq!(
                parse(&format!("LOGPATH {path}")).unwrap().0.file,
                Path::new(file)
            );
        }
    }

    #[test]
    fn what_linux_lacks_is_explained_and_the_file_still_loads() {
        let (config, warnings) =
            parse("MEDIA SERIAL::1\nLOGPATH c:\\logs\nWin32Debug\nLOG lan *").unwrap();
        assert_eq!(
            warnings.iter().map(|(line, _)| *line).collect::<Vec<_>>(),
            [1, 2, 3]
        );
        assert_eq!(config.medium, Medium::Port("COMM::0".into()));
        assert_eq!(config.file, Path::new("/state/logs/log.txt"));
        assert_eq!(
            parse("MEDIA serial::/dev/ttyUSB0").unwrap().0.medium,
            Medium::Port("/dev/ttyUSB0".into())
        );
    }

    #[test]
    fn a_fault_names_its_line_and_cause() {
        for (text, line, cause) in [
            ("LOG a b\n# note", 2, "comments start with //"),
            ("\nLOGG a b", 2, "\"LOGG\" is not"),
            ("LOG a", 1, "needs a subsystem and a component"),
            ("LOG a\nLOG b *", 1, "needs a component"),
            ("LOG a *// all\nLOG b *", 1, "a comment"),
            ("MEDIA tape", 1, "is not File"),
            ("MEDIA Serial::0", 1, "Serial::1 and up"),
            ("LOGSIZE 99999999999999M", 1, "not a size"),
        ] {
            let (faulty_line, message) = parse(text).unwrap_err();
            assert_eq!(faulty_line, line, "{text:?}");
            assert!(message.contains(cause), "{text:?}: {message}");
        }
    }
}
