//! ser2net, serving pseudo-terminals in a lab of its own.

use std::net::{Ipv4Addr, TcpStream};

use comms_testkit::lab::Lab;
use comms_testkit::pty::Pty;
use comms_testkit::{Process, wait_for};

use crate::peers;

const FIRST_TCP_PORT: u16 = 4000;

#[derive(Clone, Copy, Default)]
pub struct Options {
    pub rfc2217: bool,
    /// Turns `chardelay` off. By default ser2net holds bytes back until the line pauses, for up to
    /// 20 ms, so as to send fewer packets.
    pub sends_at_once: bool,
}

pub struct Ser2net {
    process: Process,
    lab: Lab,
}

impl Ser2net {
    pub fn start(ptys: &[Pty], options: Options) -> Self {
        let lab = Lab::new();
        // It does not listen on a machine that has only a loopback address.
        lab.configure_by_hand();
        peers::install_in(&lab.device);
        let mut config = String::new();
        for (pty, tcp_port) in ptys.iter().zip(FIRST_TCP_PORT..) {
            config += &connection(pty, tcp_port, options);
        }
        lab.device
            .sh(&format!("cat >/etc/ser2net.yaml <<'END'\n{config}END"));
        let process = peers::start(&lab.device, &["ser2net", "-n", "-c", "/etc/ser2net.yaml"]);
        Self { process, lab }
    }

    pub fn pid(&self) -> u32 {
        self.process.id()
    }

    /// A client of the pseudo-terminal with this index.
    pub fn connect(&self, index: usize) -> TcpStream {
        let address = (Ipv4Addr::LOCALHOST, FIRST_TCP_PORT + index as u16);
        let stream = self
            .lab
            .device
            .enter(|| wait_for("ser2net to listen", || TcpStream::connect(address).ok()));
        stream.set_nodelay(true).unwrap();
        stream
    }
}

fn connection(pty: &Pty, tcp_port: u16, options: Options) -> String {
    let telnet = if options.rfc2217 {
        "telnet(rfc2217),"
    } else {
        ""
    };
    let lines = [
        format!("connection: &port{tcp_port}"),
        format!("  accepter: {telnet}tcp(nodelay),127.0.0.1,{tcp_port}"),
        format!(
            "  connector: serialdev(nouucplock),{},115200n81,local",
            pty.path
        ),
        "  options:".to_owned(),
        format!("    chardelay: {}", !options.sends_at_once),
    ];
    lines.join("\n") + "\n"
}
