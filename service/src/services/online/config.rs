//! The `[Network]` section of the configuration.

use std::path::PathBuf;
use std::time::Duration;

use comms_protocol::Result;

use crate::base::ini::{Ini, Setting};

/// Lets an ordinary request or a small upload finish, and costs little on a metered backup.
const DEFAULT_DRAIN_TIME: Duration = Duration::from_secs(30);

/// How the system's resolver learns of the link's servers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ResolverMode {
    /// Through systemd-resolved if `/etc/resolv.conf` leads there, else through that file.
    #[default]
    Auto,
    File,
    Resolved,
    /// It does not, unless `/etc/resolv.conf` is a link to our run-time file.
    None,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OnlineConfig {
    pub stay_online: bool,
    pub resolver: ResolverMode,
    pub hook: Option<PathBuf>,
    /// How long outgoing connections may go on using a link that the system has moved away from.
    pub drain_time: Duration,
}

impl Default for OnlineConfig {
    fn default() -> Self {
        Self {
            stay_online: false,
            resolver: ResolverMode::Auto,
            hook: None,
            drain_time: DEFAULT_DRAIN_TIME,
        }
    }
}

impl OnlineConfig {
    pub fn read(ini: &mut Ini) -> Result<Self> {
        let mut config = Self {
            stay_online: ini.take_switch("Network", "StayOnline")?,
            ..Self::default()
        };
        if let Some(setting) = ini.take("Network", "Resolver")? {
            config.resolver = resolver_mode(&setting)?;
        }
        if let Some(setting) = ini.take("Network", "Hook")?
            && !setting.value.is_empty()
        {
            config.hook = Some(hook(&setting)?);
        }
        if let Some(setting) = ini.take("Network", "DrainTime")? {
            let seconds: u32 = setting.number()?;
            config.drain_time = Duration::from_secs(seconds.into());
        }
        Ok(config)
    }
}

fn resolver_mode(setting: &Setting) -> Result<ResolverMode> {
    match setting.value.to_ascii_lowercase().as_str() {
        "auto" => Ok(ResolverMode::Auto),
        "resolv.conf" => Ok(ResolverMode::File),
        "systemd-resolved" => Ok(ResolverMode::Resolved),
        "none" => Ok(ResolverMode::None),
        other => Err(setting.error(format_args!(
            "\"{other}\" is not auto, resolv.conf, systemd-resolved or none"
        ))),
    }
}

fn hook(setting: &Setting) -> Result<PathBuf> {
    let path = PathBuf::from(&setting.value);
    if path.is_absolute() {
        Ok(path)
    } else {
        Err(setting.error("the program must be named by its full path"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<OnlineConfig> {
        OnlineConfig::read(&mut Ini::parse("test.ini", text)?)
    }

    #[test]
    fn nothing_is_on_unless_asked_for() {
        assert_eq!(read("[Network]\nHook=\n").unwrap(), OnlineConfig::default());
        let config =
            read("[network]\r\nstayonline = Yes\r\nResolver=Resolv.conf\r\nHook=/opt/my hook\r\n")
                .unwrap();
        assert_eq!(
            config,
            OnlineConfig {
                stay_online: true,
                resolver: ResolverMode::File,
                hook: Some("/opt/my hook".into()),
                ..OnlineConfig::default()
            }
        );
    }

    #[test]
    fn a_wrong_value_is_refused_with_its_line() {
        for setting in [
            "StayOnline=maybe",
            "Resolver=bind",
            "Hook=hook.sh",
            "DrainTime=-1",
        ] {
            assert!(
                read(&format!("[Network]\n{setting}"))
                    .unwrap_err()
                    .message()
                    .starts_with("test.ini:2")
            );
        }
    }
}
