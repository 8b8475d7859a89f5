//! SIGHUP: reading the configuration again without disturbing any client.

use comms_mbuf::PondConfig;
use comms_protocol::Result;
use nix::unistd::Gid;

use super::{Phase, RELOADED, Server};
use crate::base::reactor::{Layer, Wake};
use crate::server::config::Config;

/// What a reload cannot change, and whether one is under way.
pub struct Reloads {
    pond: PondConfig,
    socket_group: Option<Gid>,
    /// Signals not yet answered. The file is read once at a time, so that the newest text is applied last.
    wanted: u32,
}

impl Reloads {
    pub fn new(config: &Config) -> Self {
        Self {
            pond: config.pond.clone(),
            socket_group: config.socket_group,
            wanted: 0,
        }
    }
}

impl Server {
    pub(super) fn begin_reload(&mut self) {
        self.reloads.wanted += 1;
        if self.reloads.wanted == 1 && self.phase == Phase::Serving {
            self.supervisor.notify("RELOADING=1");
            let options = self.options.clone();
            self.core
                .reactor
                .offload(Layer::Root.token(RELOADED), move || {
                    Config::load(options.config_file().as_deref())
                });
        }
    }

    pub(super) fn finish_reload(&mut self, wake: Wake) {
        let (Wake::Posted(outcome), Phase::Serving) = (wake, self.phase) else {
            return;
        };
        self.offer_device();
        match *outcome
            .downcast::<Result<Config>>()
            .expect("begin_reload posts this type")
        {
            Ok(config) => self.apply(&config),
            Err(cause) => log::warn!("the configuration stays as it was: {cause}"),
        }
        self.supervisor.notify("READY=1");
        if std::mem::take(&mut self.reloads.wanted) > 1 {
            self.begin_reload();
        }
    }

    fn apply(&mut self, config: &Config) {
        if config.pond != self.reloads.pond {
            log::warn!("the new MBuf settings take effect at the next start");
        }
        if config.socket_group != self.reloads.socket_group {
            log::warn!("the new SocketGroup takes effect at the next start");
        }
        self.core.set_admin_group(config.admin_group);
        self.layers.reload(&mut self.core, config);
        log::info!("reloaded the configuration");
    }
}
