//! The `[Network]` section of the configuration.

use std::path::PathBuf;

use comms_protocol::Result;

use crate::base::ini::{Ini, Setting};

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

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct OnlineConfig {
    pub stay_online: bool,
    pub resolver: ResolverMode,
    pub hook: Option<PathBuf>,
}

impl OnlineConfig {
    pub fn read(ini: &mut Ini) -> Result<Self> {
        Ok(Self {
            stay_online: ini
                .take("Network", "StayOnline")?
                .as_ref()
                .map_or(Ok(false), Setting::switch)?,
            resolver: ini
                .take("Network", "Resolver")?
                .as_ref()
                .map_or(Ok(ResolverMode::Auto), resolver_mode)?,
            hook: ini
                .take("Network", "Hook")?
                .filter(|hook| !hook.value.is_empty())
                .as_ref()
                .map(hook)
                .transpose()?,
        })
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
                hook: Some("/opt/my hook".into())
            }
        );
    }

    #[test]
    fn a_wrong_value_is_refused_with_its_line() {
        for setting in ["StayOnline=maybe", "Resolver=bind", "Hook=hook.sh"] {
            assert!(
                read(&format!("[Network]\n{setting}"))
                    .unwrap_err()
                    .message()
                    .starts_with("test.ini:2")
            );
        }
    }
}
