//! The emulated UARTs, seen from inside the guest: their far ends, their registers and the USB
//! plug.

use std::fs::{self, File, OpenOptions};
use std::io::{BufRead, BufReader, Write};
use std::path::Path;

use comms_testkit::wait_until;
use serde_json::{Value, json};

use super::sh;

/// One of the two emulated UARTs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Uart {
    Ns16550,
    Ftdi,
}

impl Uart {
    pub fn path(self) -> &'static str {
        match self {
            Uart::Ns16550 => "/dev/ttyS1",
            Uart::Ftdi => "/dev/serial/by-id/usb-QEMU_QEMU_USB_SERIAL_comms-if00-port0",
        }
    }

    /// The other end of its cable. Only one can be open at a time.
    pub fn far_end(self) -> File {
        virtio_port(if self == Uart::Ns16550 { 3 } else { 4 })
    }

    /// What QEMU sees the driver do to the device while `work` runs, one event to a line.
    pub fn trace(self, work: impl FnOnce()) -> String {
        const LOG: &str = "/mnt/exchange/trace.log";
        let events: &[&str] = if self == Uart::Ns16550 {
            &["serial_write", "serial_update_parameters"]
        } else {
            &["usb_serial_*"]
        };
        let enable = |on: bool| {
            for name in events {
                monitor(
                    "trace-event-set-state",
                    json!({ "name": name, "enable": on }),
                );
            }
        };
        let earlier = fs::read(LOG).unwrap().len();
        enable(true);
        work();
        enable(false);
        fs::read_to_string(LOG).unwrap().split_off(earlier)
    }
}

/// Puts a break on the 16550's receive line.
pub fn break_into_ns16550() {
    monitor("chardev-send-break", json!({ "id": "uart" }));
}

/// The FTDI adapter, for as long as it is plugged in.
pub struct Plugged;

impl Plugged {
    pub fn new() -> Plugged {
        sh("modprobe xhci_pci");
        monitor(
            "device_add",
            json!({
                "driver": "usb-serial",
                "id": "adapter",
                "chardev": "ftdi",
                "serial": "comms",
            }),
        );
        wait_until("the adapter to appear", || {
            Path::new(Uart::Ftdi.path()).exists()
        });
        Plugged
    }
}

impl Drop for Plugged {
    fn drop(&mut self) {
        monitor("device_del", json!({ "id": "adapter" }));
        wait_until("the adapter to go", || {
            fs::symlink_metadata(Uart::Ftdi.path()).is_err()
        });
    }
}

fn virtio_port(number: u32) -> File {
    OpenOptions::new()
        .read(true)
        .write(true)
        .open(format!("/dev/vport0p{number}"))
        .unwrap()
}

/// Runs one QMP command.
fn monitor(command: &str, arguments: Value) {
    let mut port = virtio_port(2);
    // Only the first negotiation succeeds; the answer to the others is skipped along with the
    // events.
    let request = json!({ "execute": command, "arguments": arguments, "id": "ours" });
    port.write_all(format!("{}\n{request}\n", json!({ "execute": "qmp_capabilities" })).as_bytes())
        .unwrap();
    let mut replies = BufReader::new(port)
        .lines()
        .filter_map(|line| serde_json::from_str::<Value>(&line.unwrap()).ok());
    let reply = replies.find(|reply| reply["id"] == "ours").unwrap();
    assert!(reply.get("return").is_some(), "{command}: {reply}");
}
