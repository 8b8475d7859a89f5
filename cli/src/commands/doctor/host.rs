//! The checks that read `/proc`, `/sys` and `/dev`.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use super::{Duties, Finding, or_ok};

const PROGRAM_FOLDERS: [&str; 6] = [
    "usr/local/sbin",
    "usr/sbin",
    "sbin",
    "usr/local/bin",
    "usr/bin",
    "bin",
];

/// A capability's name, and its bit in `CapEff`.
struct Capability(&'static str, u32);

const NET_BIND_SERVICE: Capability = Capability("CAP_NET_BIND_SERVICE", 10);
const NET_ADMIN: Capability = Capability("CAP_NET_ADMIN", 12);
const NET_RAW: Capability = Capability("CAP_NET_RAW", 13);

/// The value of `rp_filter` that drops a packet unless the best route back is the way that it came.
const STRICT_FILTER: &str = "1";

/// Programs that open a modem's MBIM or QMI port, and that the service cannot see doing so.
const MODEM_USERS: [&str; 4] = ["mbim-proxy", "qmi-proxy", "ofonod", "quectel-CM"];

/// Other managers, as `/proc/PID/comm` names them, and how to keep each off an interface.
const NETWORK_MANAGERS: &[(&str, &str)] = &[
    (
        "NetworkManager",
        "list it under unmanaged-devices in NetworkManager.conf",
    ),
    (
        "systemd-network",
        "give it a .network file with Unmanaged=yes, and set ManageForeignRoutingPolicyRules=no",
    ),
    (
        "connmand",
        "list it under NetworkInterfaceBlacklist in ConnMan's main.conf",
    ),
    ("dhcpcd", "list it under denyinterfaces in dhcpcd.conf"),
    ("dhclient", "take it out of /etc/network/interfaces"),
    ("udhcpc", "take it out of /etc/network/interfaces"),
    ("netifd", "take it out of /etc/config/network"),
];

pub(super) fn examine(root: &Path, duties: &Duties) -> Vec<Finding> {
    let host = Host { root, duties };
    let mut findings = vec![host.module()];
    // What the other checks should find depends on what the service does.
    if duties.pid.is_none() {
        return findings;
    }
    findings.push(host.pppd());
    findings.extend(host.capabilities());
    findings.extend(host.reverse_path_filter());
    findings.extend(host.managers());
    findings
}

struct Host<'a> {
    root: &'a Path,
    duties: &'a Duties,
}

impl Host<'_> {
    fn has(&self, path: &str) -> bool {
        self.root.join(path).exists()
    }

    fn read(&self, path: &str) -> Option<String> {
        fs::read_to_string(self.root.join(path))
            .ok()
            .map(|text| text.trim().to_owned())
    }

    fn module(&self) -> Finding {
        match (self.has("sys/class/misc/comms"), self.has("dev/comms")) {
            (true, true) => Finding::ok("module", "it is loaded, and /dev/comms is there"),
            (false, false) => Finding::ok(
                "module",
                "it is not loaded; everything works through the Unix socket",
            ),
            (true, false) => Finding::warning(
                "module",
                "it is loaded, but there is no /dev/comms",
                "mount devtmpfs on /dev, or pass the node into this container",
            ),
            (false, true) => Finding::warning(
                "module",
                "/dev/comms exists, but the module is not loaded",
                "load it with modprobe, or remove the node",
            ),
        }
    }

    fn pppd(&self) -> Finding {
        let is_program = |path: &String| {
            fs::metadata(self.root.join(path))
                .is_ok_and(|file| file.permissions().mode() & 0o111 != 0)
        };
        let program = PROGRAM_FOLDERS
            .iter()
            .map(|folder| format!("{folder}/pppd"))
            .find(is_program);
        match program {
            _ if !self.duties.has_ppp => Finding::ok("pppd", "no access point needs it"),
            None => Finding::problem(
                "pppd",
                "a modem needs pppd, which is not installed",
                "install the package ppp",
            ),
            Some(_) if !self.has("dev/ppp") => Finding::problem(
                "pppd",
                "there is no /dev/ppp",
                "run `modprobe ppp_async`; the kernel needs CONFIG_PPP and CONFIG_PPP_ASYNC",
            ),
            Some(path) => Finding::ok("pppd", format!("/{path} and /dev/ppp are there")),
        }
    }

    fn capabilities(&self) -> Option<Finding> {
        let status = self.read(&format!("proc/{}/status", self.duties.pid?))?;
        let field = status
            .lines()
            .find_map(|line| line.strip_prefix("CapEff:"))?;
        let held = u64::from_str_radix(field.trim(), 16).ok()?;
        let needed = if !self.duties.managed.is_empty() {
            vec![NET_ADMIN, NET_RAW, NET_BIND_SERVICE]
        } else if self.duties.has_ppp {
            vec![NET_ADMIN]
        } else {
            Vec::new()
        };
        let mut missing = Vec::new();
        for Capability(name, bit) in needed {
            if held & (1 << bit) == 0 {
                missing.push(name);
            }
        }
        if missing.is_empty() {
            let text = "the service has those that its access points need";
            return Some(Finding::ok("capabilities", text));
        }
        Some(Finding::problem(
            "capabilities",
            format!(
                "the service lacks {}, which its access points need",
                missing.join(", ")
            ),
            "run it from the packaged systemd unit, or as root",
        ))
    }

    /// The service's own rules satisfy a strict filter. An observed interface has none, so replies
    /// to it are dropped unless it is also the host's best way out.
    fn reverse_path_filter(&self) -> Vec<Finding> {
        let mode =
            |interface: &str| self.read(&format!("proc/sys/net/ipv4/conf/{interface}/rp_filter"));
        let routes = self.default_routes();
        let mut findings = Vec::new();
        for interface in &routes {
            let best = &routes[0];
            // The kernel goes by the higher of the two settings.
            let is_strict = mode("all").max(mode(interface)).as_deref() == Some(STRICT_FILTER);
            if is_strict && interface != best && self.duties.observed.contains(interface) {
                findings.push(Finding::warning(
                    "rp_filter",
                    format!(
                        "strict rp_filter drops replies on {interface}, \
                         since the best default route is on {best}"
                    ),
                    format!("run `sysctl net/ipv4/conf/{interface}/rp_filter=2`"),
                ));
            }
        }
        or_ok("rp_filter", "it drops no replies to connections", findings)
    }

    /// The interfaces that have an IPv4 default route, the best first.
    fn default_routes(&self) -> Vec<String> {
        let table = self.read("proc/net/route").unwrap_or_default();
        let mut routes = BTreeSet::new();
        for line in table.lines() {
            let columns: Vec<&str> = line.split_whitespace().collect();
            if let [interface, _, _, _, _, _, metric, mask, ..] = columns[..]
                && mask == "00000000"
                && let Ok(metric) = metric.parse::<u32>()
            {
                routes.insert((metric, interface.to_owned()));
            }
        }
        routes.into_iter().map(|(_, interface)| interface).collect()
    }

    /// The names of the running programs, less those known to be in another network namespace.
    fn programs(&self) -> BTreeSet<String> {
        let namespace =
            |process: &str| fs::read_link(self.root.join(format!("proc/{process}/ns/net"))).ok();
        let own = namespace("self");
        let mut programs = BTreeSet::new();
        let Ok(entries) = fs::read_dir(self.root.join("proc")) else {
            return programs;
        };
        for entry in entries.filter_map(Result::ok) {
            let process = entry.file_name().to_string_lossy().into_owned();
            let is_elsewhere = namespace(&process).is_some_and(|other| Some(other) != own);
            if !is_elsewhere && let Some(name) = self.read(&format!("proc/{process}/comm")) {
                programs.insert(name);
            }
        }
        programs
    }

    fn managers(&self) -> Vec<Finding> {
        let running = self.programs();
        let managed = self.duties.managed.join(", ");
        let mut findings = Vec::new();
        for (name, how) in NETWORK_MANAGERS {
            if !managed.is_empty() && running.contains(*name) {
                findings.push(Finding::warning(
                    "managers",
                    format!("{name} is running, and may also configure {managed}"),
                    format!("stop it, or for each such interface, {how}"),
                ));
            }
        }
        if self.duties.has_modem && running.contains("ModemManager") {
            findings.push(Finding::warning(
                "managers",
                "ModemManager is running, and may take the modem",
                "stop it, or give the modem's ports TAG+=\"comms\" in a udev rule",
            ));
        }
        for name in MODEM_USERS {
            if self.duties.has_modem && running.contains(name) {
                findings.push(Finding::warning(
                    "managers",
                    format!("{name} is running, and may read the modem's answers"),
                    "stop it, unless it is for a modem that no access point uses",
                ));
            }
        }
        or_ok(
            "managers",
            "none competes for the service's devices",
            findings,
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What is not in order on a host that has these files.
    fn complaints(files: &[(&str, &str)], duties: &Duties) -> Vec<String> {
        let root = tempfile::tempdir().unwrap();
        for (path, text) in files {
            let path = root.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(&path, text).unwrap();
            fs::set_permissions(path, PermissionsExt::from_mode(0o755)).unwrap();
        }
        examine(root.path(), duties)
            .into_iter()
            .filter(|finding| finding.advice.is_some())
            .map(|finding| finding.text)
            .collect()
    }

    fn idle() -> Duties {
        Duties {
            pid: Some(9),
            ..Duties::default()
        }
    }

    #[test]
    fn pppd_matters_only_to_a_ppp_modem() {
        let ppp = Duties {
            has_ppp: true,
            ..idle()
        };
        assert_eq!(complaints(&[], &idle()), [""; 0]);
        assert_eq!(
            complaints(&[], &ppp),
            ["a modem needs pppd, which is not installed"]
        );
        assert_eq!(
            complaints(&[("sbin/pppd", "")], &ppp),
            ["there is no /dev/ppp"]
        );
        assert_eq!(
            complaints(&[("sbin/pppd", ""), ("dev/ppp", "")], &ppp),
            [""; 0]
        );
    }

    #[test]
    fn managers_compete_only_for_what_the_service_manages() {
        let files = [
            ("proc/7/comm", "NetworkManager\n"),
            ("proc/8/comm", "ModemManager\n"),
            ("proc/9/comm", "qmi-proxy\n"),
        ];
        assert_eq!(complaints(&files, &idle()), [""; 0]);
        let duties = Duties {
            managed: vec!["eth0".into()],
            has_modem: true,
            ..idle()
        };
        let expected = [
            "NetworkManager is running, and may also configure eth0",
            "ModemManager is running, and may take the modem",
            "qmi-proxy is running, and may read the modem's answers",
        ];
        assert_eq!(complaints(&files, &duties), expected);
    }

    #[test]
    fn missing_capabilities_are_named() {
        let duties = Duties {
            managed: vec!["eth0".into()],
            ..idle()
        };
        let found = complaints(
            &[("proc/9/status", "Name:\tcomms\nCapEff:\t0000000000001400\n")],
            &duties,
        );
        assert_eq!(
            found,
            ["the service lacks CAP_NET_RAW, which its access points need"]
        );
    }

    #[test]
    fn a_module_without_its_node_is_noticed() {
        let found = complaints(&[("sys/class/misc/comms/dev", "10:99")], &idle());
        assert_eq!(found, ["it is loaded, but there is no /dev/comms"]);
    }
}
