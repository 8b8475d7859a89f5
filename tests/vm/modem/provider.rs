//! The far end of a call: a real pppd in one of the lab's routers, and so in front of its DNS and
//! TCP servers.

use std::fs::{self, Permissions};
use std::os::fd::OwnedFd;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::Command;

use comms_testkit::lab::Uplink;

use crate::guest::sh;

pub const USER: &str = "ann";
/// Holds all that could break out of an AT string or an options file.
pub const PASSWORD: &str = "s3cret \"#\\ noauth";
pub const PROVIDER_ADDRESS: &str = "10.64.0.1";
pub const DEVICE_ADDRESS: &str = "10.64.0.2";

/// Loads the PPP driver, and lets the provider know [`USER`].
pub fn prepare_guest() {
    sh("modprobe -a ppp_async ppp_deflate veth bridge");
    for file in ["/etc/ppp/chap-secrets", "/etc/ppp/pap-secrets"] {
        fs::write(file, format!("{USER} * {PASSWORD:?} *\n")).unwrap();
        fs::set_permissions(file, Permissions::from_mode(0o600)).unwrap();
    }
}

/// Hooks and an options file in `/etc/ppp` that the service's pppd must not use. They are removed
/// when this is dropped.
pub struct HostileConfig<'a> {
    /// Runs a script where the service is, since a device of the lab has an `/etc` of its own.
    shell: &'a dyn Fn(&str) -> String,
}

impl<'a> HostileConfig<'a> {
    const HOOKS: &'static str = "ip-pre-up ip-up ipv6-up";

    pub fn install(shell: &'a dyn Fn(&str) -> String) -> Self {
        // The provider's pppd may read this too. It has no login to refuse, and its hooks get
        // PROVIDER in their environment.
        shell(&format!(
            r#"cp -a /etc/ppp /etc/ppp.saved; cd /etc/ppp; rm -f resolv.conf
            echo 'refuse-pap refuse-chap refuse-mschap refuse-mschap-v2' >>options
            for hook in {}; do
                printf '#!/bin/sh\n[ -n "$PROVIDER" ] || ip link set "$1" alias hooked\n' >$hook
                chmod +x $hook
            done"#,
            Self::HOOKS
        ));
        Self { shell }
    }

    /// Call it while the link is up.
    #[track_caller]
    pub fn assert_unused(&self) {
        let interfaces = (self.shell)("ip link");
        assert!(!interfaces.contains("hooked"), "a hook has run");
        (self.shell)("test ! -e /etc/ppp/resolv.conf");
    }
}

impl Drop for HostileConfig<'_> {
    fn drop(&mut self) {
        (self.shell)("rm -r /etc/ppp; mv /etc/ppp.saved /etc/ppp");
    }
}

/// A pppd that gives out an address and a DNS server, with more `options`.
pub fn provider(uplink: &Uplink, options: &str) -> impl Fn(UnixStream) + Send + Sync + use<> {
    peer(
        uplink,
        &format!("{PROVIDER_ADDRESS}:{DEVICE_ADDRESS} ms-dns {PROVIDER_ADDRESS} silent {options}"),
    )
}

/// A pppd with just these `options`.
pub fn peer(uplink: &Uplink, options: &str) -> impl Fn(UnixStream) + Send + Sync + use<> {
    let network = format!("--net=/proc/{}/ns/net", uplink.router.pid());
    let options = format!(
        "notty nodetach logfd 2 name provider set PROVIDER=1 ip-up-script /bin/true \
         lcp-echo-interval 0 {options}"
    );
    move |line| {
        let mut pppd = Command::new("nsenter");
        pppd.args([&network, "pppd"])
            .args(options.split_whitespace())
            .process_group(0);
        pppd.stdin(OwnedFd::from(line.try_clone().unwrap()))
            .stdout(OwnedFd::from(line))
            .status()
            .unwrap();
    }
}
