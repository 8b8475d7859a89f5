//! `c32start.ini`: the service's configuration.

#[cfg(test)]
mod fuzz;
mod pond;

use std::path::Path;

use comms_mbuf::PondConfig;
use comms_protocol::{Result, text};
use nix::unistd::Gid;

use crate::base::ini::{Ini, Setting};
use crate::devices::database::{Declared, read_declared};
use crate::services::online::OnlineConfig;
use crate::session::SessionSettings;

const MAX_FILE: usize = 256 << 10;

/// The settings of every layer.
#[derive(Debug, Default)]
pub struct Config {
    pub pond: PondConfig,
    /// Members are privileged, like root and the service's own user.
    pub admin_group: Option<Gid>,
    /// If set, only members may open the socket.
    pub socket_group: Option<Gid>,
    pub sessions: SessionSettings,
    pub ports: crate::devices::serial::Settings,
    pub online: OnlineConfig,
    pub access_points: Declared,
}

impl Config {
    /// Reads `file`, or gives the defaults if there is none. Settings with no effect are logged as warnings.
    pub fn load(file: Option<&Path>) -> Result<Self> {
        let Some(file) = file else {
            return Ok(Self::default());
        };
        let mut ini = Ini::parse(file, &text::read_file(file, MAX_FILE)?)?;
        let config = Self::read(&mut ini)?;
        ini.leftovers()
            .iter()
            .for_each(|warning| log::warn!("{warning}"));
        Ok(config)
    }

    fn read(ini: &mut Ini) -> Result<Self> {
        let memory = nix::sys::sysinfo::sysinfo().map_or(u64::MAX, |info| info.ram_total());
        let group = |setting: Setting| setting.group(&setting.value).map(Gid::from_raw);
        Ok(Self {
            pond: pond::read(ini, memory)?,
            sessions: SessionSettings::read(ini)?,
            ports: crate::devices::serial::read_settings(ini)?,
            online: OnlineConfig::read(ini)?,
            access_points: read_declared(ini)?,
            admin_group: ini.take("Global", "AdminGroup")?.map(group).transpose()?,
            socket_group: ini.take("Global", "SocketGroup")?.map(group).transpose()?,
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn line() -> impl Strategy<Value = String> {
        prop_oneof![
            "\\[ ?(Global|Ports?|Network|COMM::[0-9]{1,11}|\\PC{0,3})\\]?",
            "MBuf(PoolSize|SizeAllocInfo[0-9]{0,2}) ?= ?((0|1|4294967295|[0-9]{1,4}), ?){1,4}[0-9]{1,20}",
            "(MBuf|Port|Device|COMM::)[0-9]{0,2} ?=[ \"#;/,=a-cé0-9]{0,12}(MBuf\\PC{0,4})?",
        ]
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn any_file_gives_a_usable_pond_or_names_a_line(lines in proptest::collection::vec(line(), 0..4)) {
            match Ini::parse("file", &lines.join("\n")).and_then(|mut ini| Config::read(&mut ini)) {
                Ok(config) => {
                    let (pools, _) = comms_mbuf::Layout::plan(&comms_mbuf::Pond::new(&config.pond), 0);
                    prop_assert!(pools.iter().all(|pool| pool.capacity > 0));
                }
                Err(error) => prop_assert!(error.message().starts_with("file:"), "{error}"),
            }
        }
    }
}
