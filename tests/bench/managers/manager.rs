//! The network managers, each set to take a lease on both uplinks and to use one of them.

use comms_testkit::lab::{Host, SERVER};
use comms_testkit::{Process, built_path};
use nix::sys::signal::Signal;

use super::site::online_check_url;
use crate::peers;

#[derive(Clone, Copy)]
pub enum Manager {
    Comms,
    /// NetworkManager at its defaults.
    DefaultNm,
    /// NetworkManager, set to act on a lost carrier at once and to check each uplink every 2 s.
    TunedNm,
    /// It repeats its online check every second. By default it stops once a check has passed.
    ConnMan,
}

pub struct Running(Process);

impl Running {
    pub fn stop(mut self) {
        self.0.signal(Signal::SIGTERM);
        self.0.finish();
    }
}

impl Manager {
    pub const ALL: [Self; 4] = [Self::Comms, Self::DefaultNm, Self::TunedNm, Self::ConnMan];

    pub fn name(self) -> &'static str {
        match self {
            Self::Comms => "comms",
            Self::DefaultNm => "NetworkManager",
            Self::TunedNm => "NetworkManager, tuned",
            Self::ConnMan => "ConnMan",
        }
    }

    /// Writes its files into the device's own `/etc`.
    pub fn configure(self, device: &Host) {
        match self {
            Self::Comms => configure_comms(device),
            Self::DefaultNm => configure_network_manager(device, ""),
            Self::TunedNm => {
                let url = online_check_url();
                let tuning = format!(
                    "[device]\ncarrier-wait-timeout=0\n[connectivity]\nuri={url}\ninterval=2"
                );
                configure_network_manager(device, &tuning);
            }
            Self::ConnMan => configure_connman(device),
        }
    }

    pub fn start(self, device: &Host) -> Running {
        let comms = built_path("comms");
        let words = match self {
            Self::Comms => [comms.to_str().unwrap(), "serve"],
            Self::DefaultNm | Self::TunedNm => ["NetworkManager", "--no-daemon"],
            Self::ConnMan => ["connmand", "--nodaemon"],
        };
        Running(peers::start(device, &words))
    }
}

fn write_file(device: &Host, path: &str, text: &str) {
    // NetworkManager ignores a profile that others can read.
    device.sh(&format!(
        "umask 077\nmkdir -p $(dirname {path})\ncat >{path} <<'END'\n{text}\nEND"
    ));
}

fn configure_comms(device: &Host) {
    let link = format!("Dhcp = yes\nProbe = icmp://{SERVER}");
    let config = format!(
        "[Network]\nStayOnline = yes\n\
         [IAP first]\nDevice = wan0\nRank = 1\n{link}\n\
         [IAP second]\nDevice = wan1\nRank = 2\nKeep = standby\n{link}"
    );
    write_file(device, "/etc/comms/c32start.ini", &config);
}

fn configure_network_manager(device: &Host, tuning: &str) {
    device.sh("rm -rf /etc/NetworkManager");
    let config = format!("[main]\nplugins=keyfile\n{tuning}");
    write_file(device, "/etc/NetworkManager/NetworkManager.conf", &config);
    for interface in ["wan0", "wan1"] {
        let path = format!("/etc/NetworkManager/system-connections/{interface}.nmconnection");
        let profile =
            format!("[connection]\nid={interface}\ntype=ethernet\ninterface-name={interface}");
        write_file(device, &path, &profile);
    }
}

fn configure_connman(device: &Host) {
    let url = online_check_url();
    let config = format!(
        "[General]\n\
         OnlineCheckIPv4URL = {url}\n\
         OnlineCheckIPv6URL = {url}\n\
         EnableOnlineToReadyTransition = true\n\
         OnlineCheckInitialInterval = 1\n\
         OnlineCheckMaxInterval = 1"
    );
    write_file(device, "/etc/connman/main.conf", &config);
}
