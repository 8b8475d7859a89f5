//! One machine of the lab: a set of namespaces that lives as long as its value.

use std::ffi::OsStr;
use std::fs::File;
use std::io::Read;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::thread;

use nix::sched::{CloneFlags, setns};
use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::Signal;

/// `/etc` becomes a scratch copy and `/run` starts empty, so nothing here reaches the machine's
/// resolver.
const PRIVATE_FILES: &str = "
    mount -t sysfs sysfs /sys
    mount -t tmpfs -o mode=755 tmpfs /run
    mkdir -p /run/.etc/upper /run/.etc/work
    mount -t overlay -o lowerdir=/etc,upperdir=/run/.etc/upper,workdir=/run/.etc/work overlay /etc
    rm -rf /etc/resolv.conf /etc/hosts /etc/comms
    echo 'nameserver 127.0.0.1' >/etc/resolv.conf
    echo '127.0.0.1 localhost' >/etc/hosts";

pub struct Host {
    /// Keeps the namespaces alive, and ends by itself when its input closes.
    holder: Child,
    network: Arc<File>,
    others: Arc<Vec<File>>,
}

impl Host {
    /// A network namespace with nothing but loopback.
    pub fn bare() -> Self {
        Self::new(&["--net"], &[])
    }

    pub(super) fn with_private_files() -> Self {
        let host = Self::new(
            &["--net", "--uts", "--mount", "--propagation=private"],
            &["uts", "mnt"],
        );
        host.sh(PRIVATE_FILES);
        host
    }

    fn new(options: &[&str], others: &[&str]) -> Self {
        let mut holder = Command::new("unshare")
            .args(options)
            .args(["sh", "-c", "ip link set lo up && echo && exec cat"])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .expect("the network lab needs unshare (util-linux)");
        let ready = holder.stdout.as_mut().unwrap().read_exact(&mut [0]);
        ready.expect("the network lab needs root, namespaces and ip (iproute2)");
        let open = |kind: &&str| File::open(format!("/proc/{}/ns/{kind}", holder.id())).unwrap();
        Self {
            network: Arc::new(open(&"net")),
            others: Arc::new(others.iter().map(open).collect()),
            holder,
        }
    }

    /// A process in this host, as `ip link … netns` wants it.
    pub fn pid(&self) -> u32 {
        self.holder.id()
    }

    /// The words that make a command that follows them run in this host.
    pub fn wrapper(&self) -> Vec<String> {
        [
            "nsenter",
            "--net",
            "--uts",
            "--mount",
            "--target",
            &self.pid().to_string(),
        ]
        .map(String::from)
        .into()
    }

    /// Makes `command` run in this host, with `/` as its working directory. It is killed when the
    /// thread that spawned it ends.
    pub fn adopt<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        let network = self.network.clone();
        let others = self.others.clone();
        let enter = move || {
            for namespace in others.iter().chain([&*network]) {
                setns(namespace, CloneFlags::empty())?;
            }
            Ok(set_pdeathsig(Signal::SIGKILL)?)
        };
        for variable in ["http_proxy", "HTTP_PROXY", "all_proxy", "ALL_PROXY"] {
            command.env_remove(variable);
        }
        // SAFETY: the closure makes only system calls, which are safe between fork and exec.
        unsafe { command.pre_exec(enter) }
    }

    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        self.adopt(&mut command);
        command
    }

    /// Runs a script that must succeed, and returns what it printed.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        let output = self
            .command("sh")
            .args(["-ec", script])
            .stdin(Stdio::null())
            .output()
            .unwrap();
        assert!(
            output.status.success(),
            "`{script}` failed: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        String::from_utf8_lossy(&output.stdout).into_owned()
    }

    /// Runs `ip` commands, one a line.
    #[track_caller]
    pub fn ip(&self, commands: &str) -> String {
        self.sh(&format!("ip -batch - <<'END'\n{commands}\nEND"))
    }

    /// Runs `work` on a thread in this host's network. Sockets that it opens stay there; files are
    /// the caller's.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let entered = || {
            setns(&*self.network, CloneFlags::CLONE_NEWNET).unwrap();
            work()
        };
        thread::scope(|scope| scope.spawn(entered).join())
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    /// Makes a host that has this one as its router, as a container or a machine on a LAN has. The
    /// two are `.1` and `.2` in the /24 that begins with `subnet`.
    pub fn add_client(&self, interface: &str, subnet: &str) -> Self {
        let client = Self::bare();
        self.sh("echo 1 >/proc/sys/net/ipv4/ip_forward");
        self.ip(&format!(
            "link add {interface} up type veth peer name eth0 netns {}
             address add {subnet}.1/24 dev {interface}",
            client.pid()
        ));
        client.ip(&format!(
            "link set eth0 up
             address add {subnet}.2/24 dev eth0
             route add default via {subnet}.1"
        ));
        client
    }

    /// Whether an ARP socket is open, as it is for the first moment of a lease.
    pub fn is_checking_an_address(&self) -> bool {
        self.sh("cat /proc/net/packet").contains(" 0806 ")
    }

    /// Everything that a network manager could leave behind, as text to compare before and after.
    ///
    /// Leaves out what the kernel does by itself: IPv6 link-local and multicast entries, and the
    /// carrier.
    pub fn network_state(&self) -> String {
        self.sh(r"
            ip -brief link show up | cut -d' ' -f1
            ip -brief address show scope global | awk 'NF > 2 { $2 = null; print }'
            for family in -4 -6; do ip $family rule; ip $family route show table all; done |
                sed '/^\(local \|anycast \)\?fe80:/d; /ff00::/d; s/ linkdown//'
            cd /proc/sys/net
            grep . ipv4/conf/*/arp_ignore ipv4/conf/*/arp_announce ipv4/conf/*/rp_filter \
                ipv6/conf/*/accept_ra")
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        let _ = self.holder.kill();
        let _ = self.holder.wait();
    }
}
