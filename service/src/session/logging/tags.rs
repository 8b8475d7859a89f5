//! Subsystem and component tags: where they come from and which are switched on.

use comms_protocol::logging::LogRule;
use comms_protocol::{Result, build, error};

/// Tags are cut to this many characters.
pub const MAX_TAG: usize = 16;
/// The most rules that a file and switches together may set.
pub const MAX_RULES: usize = 256;
/// As a component, every component of the subsystem.
pub const ANY: &str = "*";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tag<'a> {
    pub subsystem: &'a str,
    pub component: &'a str,
}

impl<'a> Tag<'a> {
    pub fn new(subsystem: &'a str, component: &'a str) -> Self {
        Self {
            subsystem: cut(subsystem),
            component: cut(component),
        }
    }

    /// The tag of a `log` target: the layer, and the module within it.
    pub fn of_target(target: &'a str) -> Self {
        let path = match target {
            "comms_service" => "service",
            _ => path_from_layer(target)
                .or(target.strip_prefix("comms_"))
                .unwrap_or(target),
        };
        let mut modules = path.strip_prefix("bearers::").unwrap_or(path).split("::");
        Self::new(
            modules.next().unwrap_or(path),
            modules.next().unwrap_or("main"),
        )
    }
}

/// The part of a module path in the service that starts with its layer, such as `serial::port`.
///
/// Users write these names in `commsdbg.ini` and `RUST_LOG`, so they leave out the folders that
/// only group the layers.
fn path_from_layer(target: &str) -> Option<&str> {
    let path = target.strip_prefix("comms_service::")?;
    match path.split_once("::") {
        Some(("base" | "session" | "devices" | "services", layer)) => Some(layer),
        Some(("server", layer)) if layer.starts_with("config") => Some(layer),
        _ => Some(path),
    }
}

/// A `log` target as `RUST_LOG` names it, such as `comms_service::serial::port`.
pub fn filter_path(target: &str) -> String {
    match path_from_layer(target) {
        Some(path) => format!("comms_service::{path}"),
        None => target.to_owned(),
    }
}

fn cut(tag: &str) -> &str {
    tag.char_indices()
        .nth(MAX_TAG)
        .map_or(tag, |(end, _)| &tag[..end])
}

/// Whether a tag can stand in a log line and name a file.
pub fn is_plain(tag: &str) -> bool {
    !tag.is_empty() && !tag.starts_with('.') && tag.chars().all(is_plain_char)
}

pub fn check(tag: &str) -> Result<()> {
    if is_plain(tag) {
        return Ok(());
    }
    Err(error!(
        BadName,
        "{tag:?} is not a log tag: use letters, digits and _-. with no dot at the start"
    ))
}

fn is_plain_char(c: char) -> bool {
    c.is_ascii_alphanumeric() || "_-.".contains(c)
}

fn covers(rule: &LogRule, tag: Tag) -> bool {
    rule.subsystem.eq_ignore_ascii_case(tag.subsystem)
        && (rule.component == ANY || rule.component.eq_ignore_ascii_case(tag.component))
}

/// The tags that are on. The last rule that covers a tag decides.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TagSet {
    rules: Vec<LogRule>,
}

impl TagSet {
    /// Switches a tag, or with [`ANY`] a subsystem. Returns false, with nothing changed, past
    /// [`MAX_RULES`].
    #[must_use]
    pub fn switch(&mut self, tag: Tag, enabled: bool) -> bool {
        let rule = build!(LogRule {
            subsystem: tag.subsystem.to_lowercase(),
            component: tag.component.to_lowercase(),
            enabled
        });
        self.rules
            .retain(|old| !covers(&rule, Tag::new(&old.subsystem, &old.component)));
        if self.contains(tag) == enabled {
            return true;
        }
        let fits = self.rules.len() < MAX_RULES;
        if fits {
            self.rules.push(rule);
        }
        fits
    }

    pub fn contains(&self, tag: Tag) -> bool {
        self.rules
            .iter()
            .rev()
            .find(|rule| covers(rule, tag))
            .is_some_and(|rule| rule.enabled)
    }

    /// Whether any component of the subsystem is on.
    pub fn touches(&self, subsystem: &str) -> bool {
        self.rules
            .iter()
            .any(|rule| rule.enabled && rule.subsystem == subsystem)
    }

    pub fn rules(&self) -> &[LogRule] {
        &self.rules
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rust_log_names_a_layer_without_its_group() {
        let path = filter_path("comms_service::devices::net::dhcp");
        assert_eq!(path, "comms_service::net::dhcp");
        assert_eq!(filter_path("commsdat::store"), "commsdat::store");
    }

    #[test]
    fn tags_follow_the_module_path() {
        for (target, subsystem, component) in [
            ("comms_service::devices::serial::port", "serial", "port"),
            ("comms_service::server::config", "config", "main"),
            ("comms_service::server::doors", "server", "doors"),
            ("comms_service::session::sessions", "sessions", "main"),
            ("comms_service::serial::port::reader", "serial", "port"),
            ("comms_service::connections", "connections", "main"),
            ("comms_service::bearers::lan::dhcp", "lan", "dhcp"),
            ("comms_service", "service", "main"),
            ("comms_mbuf::pond", "mbuf", "pond"),
            ("commsdat::store", "commsdat", "store"),
            ("sequence", "sequence", "main"),
            ("a_very_long_crate_name::x", "a_very_long_crat", "x"),
        ] {
            assert_eq!(
                Tag::of_target(target),
                Tag {
                    subsystem,
                    component
                }
            );
        }
    }

    #[test]
    fn one_component_can_be_taken_out_of_a_subsystem() {
        let mut set = TagSet::default();
        assert!(set.switch(Tag::new("LAN", ANY), true));
        assert!(set.switch(Tag::new("lan", "Probe"), false));
        assert!(set.contains(Tag::new("lan", "dhcp")));
        assert!(!set.contains(Tag::new("lan", "probe")));
        assert!(!set.contains(Tag::new("serial", "dhcp")));
        assert!(set.switch(Tag::new("lan", ANY), false));
        assert_eq!(set.rules(), []);
    }

    #[test]
    fn rules_are_limited() {
        let mut set = TagSet::default();
        for number in 0..MAX_RULES {
            assert!(set.switch(Tag::new("app", &number.to_string()), true));
        }
        assert!(!set.switch(Tag::new("app", "more"), true));
        assert!(set.switch(Tag::new("app", "7"), false));
    }
}
