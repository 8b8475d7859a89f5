//! Knows which modems are plugged in, for access points that have `--modem`.
//!
//! It starts to watch `/dev` when it is first asked, and looks at sysfs again whenever a node that
//! may be a modem's comes, goes or changes its owner.

use std::path::{Path, PathBuf};
use std::time::Duration;

use comms_protocol::{Error, error};
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify};

use super::discovery::{Hardware, Selector, Survey};
use super::vendors::Table;
use crate::base::reactor::{Interest, Reactor, Timer, Token, Wake};

/// udev makes its links, such as `/dev/serial/by-id`, some time after the node.
const SECOND_LOOK: Duration = Duration::from_secs(2);
const NODE_PREFIXES: [&str; 4] = ["ttyUSB", "ttyACM", "cdc-wdm", "wwan"];

pub struct Hotplug {
    token: Token,
    table_file: PathBuf,
    watch: Option<Inotify>,
    /// `None` until the first survey has ended.
    present: Option<Vec<Hardware>>,
    is_surveying: bool,
    /// Something has changed since the survey that is running began.
    is_stale: bool,
    second_look: Option<Timer>,
}

impl Hotplug {
    pub fn new(token: Token, table_file: PathBuf) -> Self {
        Self {
            token,
            table_file,
            watch: None,
            present: None,
            is_surveying: false,
            is_stale: false,
            second_look: None,
        }
    }

    pub fn is_watching(&self) -> bool {
        self.watch.is_some()
    }

    /// Why no modem can fit `selector`, if that is certain. Links hold the modems in `taken`.
    pub fn obstacle(
        &mut self,
        reactor: &mut Reactor,
        selector: &Selector,
        taken: &[Hardware],
    ) -> Option<Error> {
        let path = match selector {
            Selector::Ports { .. } => return None,
            // Nothing tells us when a pseudo-terminal or a link elsewhere appears.
            Selector::Node(path) if !path.starts_with("/dev/") || path.starts_with("/dev/pts/") => {
                return None;
            }
            Selector::Node(path) => Some(Path::new(path)),
            Selector::Any | Selector::Imei(_) => None,
        };
        if self.watch.is_none() {
            self.start(reactor);
        }
        let present = self.present.as_ref()?;
        if let Some(path) = path {
            return (!path.exists()).then(|| selector.absence());
        }
        let mut obstacle = selector.absence();
        for modem in present {
            if modem.has_no_port() {
                obstacle = modem.lack_of_ports();
            } else if taken.iter().any(|it| it.is_same_as(modem)) {
                obstacle = error!(InUse, "another access point has the modem {}", modem.name);
            } else {
                return None;
            }
        }
        Some(obstacle)
    }

    /// Whether what [`obstacle`](Self::obstacle) says may have changed.
    pub fn wake(&mut self, reactor: &mut Reactor, wake: Wake) -> bool {
        match wake {
            Wake::Posted(posted) => {
                self.present = posted.downcast().ok().map(|modems| *modems);
                self.is_surveying = false;
                if self.is_stale {
                    self.survey(reactor);
                }
                return true;
            }
            Wake::Timer(_) => self.survey(reactor),
            Wake::Ready(_) | Wake::Again => {
                if self.has_news() {
                    self.survey(reactor);
                    let due = reactor.now() + SECOND_LOOK;
                    reactor.reschedule(&mut self.second_look, Some(due), self.token);
                }
            }
        }
        false
    }

    /// Looks again, if it is watching.
    pub fn survey(&mut self, reactor: &Reactor) {
        self.is_stale = self.is_surveying;
        if self.is_surveying || self.watch.is_none() {
            return;
        }
        self.is_surveying = true;
        let file = self.table_file.clone();
        reactor.offload(self.token, move || {
            Survey::take(Path::new("/"), &Table::load_or_built_in(&file)).known_modems()
        });
    }

    fn start(&mut self, reactor: &mut Reactor) {
        let open = || -> std::io::Result<Inotify> {
            let watch = Inotify::init(InitFlags::IN_NONBLOCK | InitFlags::IN_CLOEXEC)?;
            let changes = AddWatchFlags::IN_CREATE | AddWatchFlags::IN_DELETE;
            watch.add_watch("/dev", changes | AddWatchFlags::IN_ATTRIB)?;
            // A new entry in the table may make a modem of what is plugged in already.
            if let Some(folder) = self.table_file.parent().filter(|it| it.is_dir()) {
                let edits = AddWatchFlags::IN_CLOSE_WRITE | AddWatchFlags::IN_MOVED_TO;
                watch.add_watch(folder, edits | AddWatchFlags::IN_DELETE)?;
            }
            reactor.watch(&watch, self.token, Interest::READABLE)?;
            Ok(watch)
        };
        match open() {
            Ok(watch) => {
                self.watch = Some(watch);
                self.survey(reactor);
            }
            // Every start is then tried, and retried after its back-off.
            Err(error) => log::debug!("cannot watch for modems: {error}"),
        }
    }

    fn has_news(&self) -> bool {
        let Some(watch) = &self.watch else {
            return false;
        };
        let mut has_news = false;
        while let Ok(events) = watch.read_events() {
            // An event with no name says that some were lost.
            has_news |= events.iter().any(|event| {
                event.name.as_deref().is_none_or(|name| {
                    let text = name.to_string_lossy();
                    NODE_PREFIXES.iter().any(|it| text.starts_with(it))
                        || Some(name) == self.table_file.file_name()
                })
            });
        }
        has_news
    }
}
