//! The process's logger: sends each record to the console, the unified log and the ring of recent
//! events.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, LazyLock, Mutex, OnceLock};

use comms_protocol::logging::SEQUENCE_SUBSYSTEM;
use log::{Level, LevelFilter, Log, Metadata, Record};

use super::config::{Config, Medium};
use super::entry::{self, Author};
use super::output::{Destination, Entry};
use super::spool::Spool;
use super::tags::{Tag, filter_path};
use crate::base::mutex::lock;
use crate::base::timestamp::Timestamp;

/// Enough to hold a whole failover, in some tens of kilobytes.
const RECENT_EVENTS: usize = 256;
const RECENT_FILE: &str = "recent.txt";
const RECENT_FILE_SIZE: u64 = 256 << 10;

pub(super) static LOGGER: LazyLock<Logger> = LazyLock::new(Logger::default);

/// Makes this the logger of the process, with `default_filter` standing in for an unset `RUST_LOG`.
///
/// Lines are written by another thread, so keep the result until the process ends.
pub fn install(default_filter: &str) -> FlushOnDrop {
    LOGGER.console.get_or_init(|| console(default_filter));
    if log::set_logger(&*LOGGER).is_ok() {
        LOGGER.set_max_level();
        let print_panic = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            log::error!(target: "service::panic", "{panic}");
            LOGGER.flush();
            print_panic(panic);
        }));
    }
    FlushOnDrop(())
}

/// Waits, when dropped, until the lines logged so far are written.
#[must_use]
pub struct FlushOnDrop(());

impl Drop for FlushOnDrop {
    fn drop(&mut self) {
        LOGGER.flush();
    }
}

/// Changes whenever the tags that are on may have.
pub(crate) fn generation() -> u32 {
    LOGGER.generation.load(Ordering::Relaxed)
}

pub(crate) fn logs(subsystem: &str, component: &str) -> bool {
    LOGGER.wants(Tag::new(subsystem, component))
}

/// Whether some component of the subsystem is logged.
pub(crate) fn logs_any(subsystem: &str) -> bool {
    LOGGER.routing().is_some_and(|routing| {
        routing.config.tags.touches(subsystem) || routing.folder_of(subsystem).is_some()
    })
}

/// Adds a binary entry, if its tag is on.
pub(crate) fn write_binary(subsystem: &str, component: &str, data: &[u8]) {
    LOGGER.write_binary(Tag::new(subsystem, component), Author::this_thread(), data);
}

fn console(default_filter: &str) -> env_logger::Logger {
    let to_journal = stderr_is_journal();
    env_logger::Builder::from_env(env_logger::Env::new().default_filter_or(default_filter))
        .target(env_logger::Target::Pipe(Box::new(ConsolePipe)))
        .format(move |out, record| {
            if to_journal {
                write!(out, "<{}>", syslog_priority(record.level()))?;
            } else {
                let now = Timestamp::now().rfc3339_millis();
                write!(out, "{now} {:5} ", record.level())?;
            }
            let tag = Tag::of_target(record.target());
            writeln!(
                out,
                "{}/{}: {}",
                tag.subsystem,
                tag.component,
                record.args()
            )
        })
        .build()
}

fn syslog_priority(level: Level) -> libc::c_int {
    match level {
        Level::Error => libc::LOG_ERR,
        Level::Warn => libc::LOG_WARNING,
        Level::Info => libc::LOG_INFO,
        Level::Debug | Level::Trace => libc::LOG_DEBUG,
    }
}

/// The journal adds the time itself and takes the level from a syslog prefix. See systemd.exec(5).
fn stderr_is_journal() -> bool {
    let Ok(stderr) = nix::sys::stat::fstat(io::stderr()) else {
        return false;
    };
    std::env::var("JOURNAL_STREAM") == Ok(format!("{}:{}", stderr.st_dev, stderr.st_ino))
}

/// Takes `env_logger`'s lines into a spool, since a write to standard error may block.
struct ConsolePipe;

impl Write for ConsolePipe {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        LOGGER.console_spool.push(Entry {
            to: Destination::Console,
            time: Timestamp::UNIX_EPOCH,
            bytes: line.to_vec(),
        });
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Where tagged entries go.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Routing {
    pub config: Config,
    /// Holds the recent events and the per-component folders.
    pub folder: PathBuf,
    /// The names of the folders in it.
    pub component_folders: Vec<String>,
}

impl Routing {
    fn folder_of(&self, subsystem: &str) -> Option<&String> {
        self.component_folders
            .iter()
            .find(|name| name.eq_ignore_ascii_case(subsystem))
    }

    pub fn wants(&self, tag: Tag) -> bool {
        self.config.tags.contains(tag) || self.folder_of(tag.subsystem).is_some()
    }

    fn has_any_tag_on(&self) -> bool {
        !self.config.tags.rules().is_empty() || !self.component_folders.is_empty()
    }

    fn destinations(&self, tag: Tag) -> Vec<Destination> {
        let max_size = self.config.max_size;
        let mut destinations = Vec::new();
        if self.config.tags.contains(tag) {
            destinations.push(match &self.config.medium {
                Medium::File => Destination::File {
                    path: self.config.file.as_path().into(),
                    max_size,
                },
                Medium::StandardError => Destination::StandardError,
                Medium::Port(name) => Destination::Port(name.as_str().into()),
            });
        }
        if let Some(name) = self.folder_of(tag.subsystem) {
            let file_name = format!("{}.txt", tag.component.to_ascii_lowercase());
            destinations.push(Destination::Component {
                path: self.folder.join(name).join(file_name).into(),
                max_size,
            });
        }
        destinations
    }
}

/// The ring of recent events.
#[derive(Default)]
struct Recent {
    events: VecDeque<(Timestamp, Vec<u8>)>,
    /// How many of the newest have not been written out.
    unwritten: usize,
}

#[derive(Default)]
pub(super) struct Logger {
    console: OnceLock<env_logger::Logger>,
    /// `None` until a service has started.
    routing: Mutex<Option<Arc<Routing>>>,
    generation: AtomicU32,
    recent: Mutex<Recent>,
    /// These three are apart, so that neither a stuck terminal nor a slow port holds up the others.
    console_spool: Spool,
    port_spool: Spool,
    spool: Spool,
}

impl Logger {
    fn routing(&self) -> Option<Arc<Routing>> {
        lock(&self.routing).clone()
    }

    pub fn route(&'static self, routing: &Routing) {
        let old = lock(&self.routing).replace(Arc::new(routing.clone()));
        if self.console.get().is_some() {
            self.set_max_level();
        }
        let Some(old) = old.filter(|old| **old != *routing) else {
            return;
        };
        self.generation.fetch_add(1, Ordering::Relaxed);
        self.reopen();
        if old.config.medium != routing.config.medium {
            self.port_spool.close_outputs();
        }
    }

    pub fn reopen(&'static self) {
        self.spool.close_outputs();
    }

    /// While no tag is on, a `trace!` costs one comparison.
    fn set_max_level(&self) {
        let console = self
            .console
            .get()
            .map_or(LevelFilter::Off, env_logger::Logger::filter);
        let any_tag_on = self
            .routing()
            .is_some_and(|routing| routing.has_any_tag_on());
        // The ring of recent events takes everything down to Debug.
        let own = if any_tag_on {
            LevelFilter::Trace
        } else {
            LevelFilter::Debug
        };
        log::set_max_level(console.max(own));
    }

    pub fn wants(&self, tag: Tag) -> bool {
        lock(&self.routing)
            .as_ref()
            .is_some_and(|routing| routing.wants(tag))
    }

    pub fn is_busy(&self) -> bool {
        self.spool.is_busy() || self.port_spool.is_busy()
    }

    pub fn write_text(&'static self, tag: Tag, author: Author, message: &str) {
        self.write(tag, Timestamp::now(), |_| {
            entry::text(tag, author, &entry::clean(message))
        });
    }

    pub fn write_binary(&'static self, tag: Tag, author: Author, data: &[u8]) {
        self.write(tag, Timestamp::now(), |to| match to {
            Destination::File { .. } | Destination::Component { .. } => entry::binary(tag, data),
            _ => entry::hex_dump(tag, author, data),
        });
    }

    fn write(&'static self, tag: Tag, time: Timestamp, bytes: impl Fn(&Destination) -> Vec<u8>) {
        let Some(routing) = self.routing() else {
            return;
        };
        for to in routing.destinations(tag) {
            let entry = Entry {
                bytes: bytes(&to),
                to,
                time,
            };
            match entry.to {
                Destination::Port(_) => self.port_spool.push(entry),
                _ if routing.config.synchronous => self.spool.write(&[entry]),
                _ => self.spool.push(entry),
            }
        }
    }

    /// The ring's events in the format of the unified log.
    pub fn recent_events(&self) -> Vec<u8> {
        let mut clock = entry::Clock::default();
        let mut text = Vec::new();
        for (time, bytes) in &lock(&self.recent).events {
            clock.mark(*time, &mut text);
            text.extend_from_slice(bytes);
        }
        text
    }

    fn remember(&self, time: Timestamp, bytes: Vec<u8>) {
        let mut recent = lock(&self.recent);
        if recent.events.len() == RECENT_EVENTS {
            recent.events.pop_front();
        }
        recent.events.push_back((time, bytes));
        recent.unwritten = RECENT_EVENTS.min(recent.unwritten + 1);
    }

    /// Appends to the file of recent events those that are not in it yet, and returns its path.
    fn write_out_recent(&'static self) -> Option<Arc<Path>> {
        let path: Arc<Path> = self.routing()?.folder.join(RECENT_FILE).into();
        let to = Destination::File {
            path: path.clone(),
            max_size: RECENT_FILE_SIZE,
        };
        let mut recent = lock(&self.recent);
        let first = recent.events.len() - std::mem::take(&mut recent.unwritten);
        for (time, bytes) in recent.events.range(first..) {
            self.spool.push(Entry {
                to: to.clone(),
                time: *time,
                bytes: bytes.clone(),
            });
        }
        Some(path)
    }
}

impl Log for Logger {
    fn enabled(&self, metadata: &Metadata) -> bool {
        metadata.level() <= Level::Debug
            || self.console.get().is_some_and(|console| {
                let target = filter_path(metadata.target());
                let named = Metadata::builder()
                    .level(metadata.level())
                    .target(&target)
                    .build();
                console.enabled(&named)
            })
            || self.wants(Tag::of_target(metadata.target()))
    }

    fn log(&self, record: &Record) {
        if !self.enabled(record.metadata()) {
            return;
        }
        let time = Timestamp::now();
        let tag = Tag::of_target(record.target());
        let mut message = entry::clean(&record.args().to_string());
        let lead = match record.level() {
            _ if tag.subsystem == SEQUENCE_SUBSYSTEM => time.time_of_day_millis() + " ",
            Level::Error => "error: ".to_owned(),
            Level::Warn => "warning: ".to_owned(),
            _ => String::new(),
        };
        let bytes = entry::text(tag, Author::this_thread(), &(lead + &message));
        LOGGER.write(tag, time, |_| bytes.clone());
        if record.level() <= Level::Debug {
            self.remember(time, bytes);
        }
        if record.level() == Level::Error
            && let Some(path) = LOGGER.write_out_recent()
        {
            message += &format!(" (the events before this are in {})", path.display());
        }
        if let Some(console) = self.console.get() {
            console.log(
                &Record::builder()
                    .level(record.level())
                    .target(&filter_path(record.target()))
                    .args(format_args!("{message}"))
                    .build(),
            );
        }
    }

    fn flush(&self) {
        self.spool.flush();
        self.port_spool.flush();
        self.console_spool.flush();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FOLDER_VARIABLE: &str = "COMMS_TEST_LOG_FOLDER";

    /// A process has one logger, so this test runs again in a process of its own.
    #[test]
    fn an_error_or_a_panic_writes_out_the_events_before_it() {
        if let Some(folder) = std::env::var_os(FOLDER_VARIABLE).map(PathBuf::from) {
            let _logger = install("warn");
            LOGGER.route(&Routing {
                config: Config::new(&folder),
                folder,
                component_folders: vec![],
            });
            for step in 0..300 {
                log::debug!("step {step}.");
            }
            log::error!("in trouble");
            log::trace!("not kept");
            log::debug!("sent AT+CPIN=4711");
            panic!("out of luck");
        }
        let folder = tempfile::tempdir().unwrap();
        let mut again = std::process::Command::new(std::env::current_exe().unwrap());
        again
            .args(["--exact", std::thread::current().name().unwrap()])
            .env(FOLDER_VARIABLE, folder.path());
        let console =
            String::from_utf8(again.env_remove("RUST_LOG").output().unwrap().stderr).unwrap();
        assert!(
            console.contains("ERROR logging/logger: in trouble (the events before this are in "),
            "{console}"
        );
        assert!(!console.contains("step"));

        let recent = std::fs::read_to_string(folder.path().join(RECENT_FILE)).unwrap();
        for (text, times) in [
            ("step 44.", 0),
            ("step 45.", 1),
            ("error: in trouble", 1),
            ("not kept", 0),
            ("AT+CPIN=****", 1),
            ("out of luck", 1),
        ] {
            assert_eq!(recent.matches(text).count(), times, "{text} in {recent}");
        }
    }
}
