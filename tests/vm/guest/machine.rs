//! QEMU, seen from the host.
//!
//! The guest has no network. Its virtio ports lead to the agent's host side, to QEMU's own monitor,
//! and to the far ends of the two emulated UARTs.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use nix::sys::prctl;
use nix::sys::signal::Signal;

use super::{Architecture, image};

/// With `norandmaps` QEMU can reuse its translation of a program from one run to the next.
const KERNEL_ARGUMENTS: &str = "loglevel=5 panic=-1 slub_debug=FZPU \
    mitigations=off norandmaps cryptomgr.notests no_timer_check \
    systemd.show_status=error systemd.default_timeout_start_sec=300";
const BOOT_LIMIT: Duration = Duration::from_secs(600);

/// In the order of their port numbers, which start at 1.
const PORTS: [&str; 4] = ["agent", "monitor", "uart", "ftdi"];

pub struct Machine {
    agent: BufReader<UnixStream>,
    folder: PathBuf,
}

impl Machine {
    /// Boots a guest that lives as long as this process. `folder` is its `/mnt/exchange`.
    pub fn boot(folder: &Path) -> Machine {
        let tools = image::layer(&["tools"]);
        let kernel = image::layer(&["kernel", &image::series()]);
        let mut qemu = emulator(Architecture::of_guest());
        qemu.args(
            "-nodefaults -display none -nic none -no-reboot -accel tcg -smp 2 -m 2G".split(' '),
        )
        .arg("-kernel")
        .arg(kernel.join("vmlinuz"))
        .arg("-initrd")
        .arg(image::build_initramfs(folder, &tools, &kernel))
        .args(["-D", "trace.log", "-device", "virtio-serial-pci"])
        .current_dir(folder);

        let cables = PORTS.map(|_| UnixStream::pair().unwrap());
        let mut inherited = Vec::new();
        for (index, (name, (port, outside))) in PORTS.iter().zip(&cables).enumerate() {
            add_socket(&mut qemu, &format!("{name}-port"), port, &mut inherited);
            qemu.args([
                "-device",
                &format!("virtserialport,nr={},chardev={name}-port", index + 1),
            ]);
            if *name != "agent" {
                add_socket(&mut qemu, name, outside, &mut inherited);
            }
        }
        qemu.args("-mon chardev=monitor,mode=control -device qemu-xhci".split(' '));

        for (tag, path) in [
            ("host", Path::new("/")),
            ("tools", &tools),
            ("kernel", &kernel),
            ("exchange", folder),
        ] {
            let path = path.to_string_lossy().replace(',', ",,");
            let access = if tag == "exchange" {
                ""
            } else {
                ",readonly=on"
            };
            qemu.arg("-virtfs");
            qemu.arg(format!(
                "local,path={path},mount_tag={tag},security_model=none,multidevs=remap{access}"
            ));
        }
        start(
            qemu,
            inherited,
            File::create(folder.join("qemu.log")).unwrap(),
        );

        let [(_, agent), ..] = cables;
        Machine {
            agent: BufReader::new(agent),
            folder: folder.into(),
        }
    }

    pub fn wait_until_ready(&mut self) {
        self.status(BOOT_LIMIT);
    }

    /// Runs a shell script as root. Returns its exit status, and its output and errors together.
    pub fn run(&mut self, script: &str, limit: Duration) -> (i32, String) {
        fs::write(self.folder.join("job"), script).unwrap();
        writeln!(self.agent.get_mut(), "{}", limit.as_secs()).expect("the guest has gone");
        let status = self.status(limit + Duration::from_secs(60));
        (status, self.log("job.out"))
    }

    fn status(&mut self, limit: Duration) -> i32 {
        let mut line = String::new();
        self.agent.get_ref().set_read_timeout(Some(limit)).unwrap();
        let outcome = self.agent.read_line(&mut line);
        line.trim().parse().unwrap_or_else(|_| {
            panic!(
                "the guest does not answer ({outcome:?})\n{}{}",
                self.log("qemu.log"),
                self.log("console.log")
            )
        })
    }

    fn log(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.folder.join(name)).unwrap_or_default()).into_owned()
    }
}

/// QEMU for a board with a console, and with a 16550 at `/dev/ttyS1` that leads to `uart`.
fn emulator(architecture: Architecture) -> Command {
    let (program, board) = match architecture {
        Architecture::Amd64 => ("qemu-system-x86_64", "-M pc"),
        Architecture::Arm64 => ("qemu-system-aarch64", "-M virt -cpu cortex-a53"),
        Architecture::Armhf => ("qemu-system-arm", "-M virt,highmem=off -cpu cortex-a15"),
    };
    let mut qemu;
    if architecture.is_arm() {
        qemu = Command::new(image::layer(&["qemu"]).join("usr/bin").join(program));
        qemu.args(["-append", &format!("console=ttyAMA0 {KERNEL_ARGUMENTS}")]);
        qemu.args(["-serial", "file:console.log"]);
        // The first card only takes the name ttyS0.
        qemu.args([
            "-device",
            "pci-serial",
            "-device",
            "pci-serial,chardev=uart",
        ]);
    } else {
        qemu = Command::new(program);
        // The second processor is started only for the tests that need it.
        let arguments = format!("console=ttyS0 maxcpus=1 {KERNEL_ARGUMENTS}");
        qemu.args(["-append", &arguments]);
        qemu.args(["-serial", "file:console.log", "-serial", "chardev:uart"]);
    }
    qemu.args(board.split(' '));
    qemu
}

fn add_socket(qemu: &mut Command, id: &str, socket: &UnixStream, inherited: &mut Vec<RawFd>) {
    qemu.args([
        "-chardev",
        &format!("socket,id={id},fd={}", socket.as_raw_fd()),
    ]);
    inherited.push(socket.as_raw_fd());
}

/// The parent-death signal follows the spawning thread, so QEMU gets one that outlives every test.
fn start(mut qemu: Command, inherited: Vec<RawFd>, log: File) {
    let prepare = move || {
        for &descriptor in &inherited {
            // SAFETY: clears a flag of a descriptor that the caller keeps open until QEMU has
            // started.
            unsafe { libc::fcntl(descriptor, libc::F_SETFD, 0) };
        }
        Ok(prctl::set_pdeathsig(Signal::SIGKILL)?)
    };
    // SAFETY: the closure only makes system calls.
    unsafe {
        qemu.stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(log)
            .pre_exec(prepare)
    };

    let (started, wait_for_start) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        let mut child = qemu
            .spawn()
            .expect("cannot start QEMU: see tests/packages.txt");
        started.send(()).unwrap();
        child.wait()
    });
    wait_for_start.recv().unwrap();
}
