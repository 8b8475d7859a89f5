//! `c32start.ini` and its drop-ins: the service's configuration.
//!
//! [`ConfigFiles`] are the texts, and [`Loaded`] reads them into a [`Config`], which has the
//! settings of every layer. [`Startup`] chooses which texts to start with, from the disk and from
//! the [`History`] of earlier runs. Changes while the service runs are the job of `reload`.

mod files;
#[cfg(test)]
mod fuzz;
mod history;
mod loaded;
mod pond;
mod startup;

use comms_mbuf::PondConfig;
use comms_protocol::Result;
pub use files::ConfigFiles;
pub use history::{Baseline, History};
pub use loaded::{ConfigCheck, Loaded, check_config};
use nix::unistd::Gid;
pub use startup::{
    Fallback, LAST_GOOD, Startup, UnfinishedTrial, load_unless_rolled_back, salvage,
};

use crate::base::ini::{Ini, Setting};
use crate::devices::database::{Declared, read_declared};
use crate::services::online::OnlineConfig;
use crate::session::SessionSettings;

/// What is said about the files is logged under one tag, whichever module says it.
pub const LOG_TARGET: &str = module_path!();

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
    /// Lets each layer take its settings. They are shown in this order.
    fn read(ini: &mut Ini) -> Result<Self> {
        let memory = nix::sys::sysinfo::sysinfo().map_or(u64::MAX, |info| info.ram_total());
        let group = |setting: Setting| setting.group(&setting.value).map(Gid::from_raw);
        Ok(Self {
            admin_group: ini.take("Global", "AdminGroup")?.map(group).transpose()?,
            socket_group: ini.take("Global", "SocketGroup")?.map(group).transpose()?,
            pond: pond::read(ini, memory)?,
            sessions: SessionSettings::read(ini)?,
            ports: crate::devices::serial::read_settings(ini)?,
            online: OnlineConfig::read(ini)?,
            access_points: read_declared(ini)?,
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
            "MBuf(PoolSize|SizeAllocInfo[0-9]{0,2}) ?= ?\
             ((0|1|4294967295|[0-9]{1,4}), ?){1,4}[0-9]{1,20}",
            "(MBuf|Port|Device|COMM::)[0-9]{0,2} ?=[ \"#;/,=a-cé0-9]{0,12}(MBuf\\PC{0,4})?",
        ]
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..Default::default()
        })]

        #[test]
        fn any_file_gives_a_usable_pond_or_names_a_line(
            lines in proptest::collection::vec(line(), 0..4),
        ) {
            match Ini::parse("file", &lines.join("\n")).and_then(|mut ini| Config::read(&mut ini)) {
                Ok(config) => {
                    let pond = comms_mbuf::Pond::new(&config.pond);
                    let (pools, _) = comms_mbuf::Layout::plan(&pond, 0);
                    prop_assert!(pools.iter().all(|pool| pool.capacity > 0));
                }
                Err(error) => prop_assert!(error.message().starts_with("file:"), "{error}"),
            }
        }
    }
}
