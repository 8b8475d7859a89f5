//! Servers on the loopback interface for sockets to talk to.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::process::{Command, Stdio};

use crate::Process;

/// Any free port on the IPv4 loopback address.
pub const ANY_V4: SocketAddr =
    SocketAddr::new(std::net::IpAddr::V4(std::net::Ipv4Addr::LOCALHOST), 0);
/// Any free port on the IPv6 loopback address.
pub const ANY_V6: SocketAddr =
    SocketAddr::new(std::net::IpAddr::V6(std::net::Ipv6Addr::LOCALHOST), 0);

/// Serves each TCP connection to `address` on a thread of its own, until the test ends.
pub fn serve(address: SocketAddr, handler: fn(TcpStream)) -> SocketAddr {
    let listener = TcpListener::bind(address).expect("a free port");
    let address = listener.local_addr().expect("it is bound");
    std::thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            std::thread::spawn(move || handler(stream));
        }
    });
    address
}

/// Sends back all that it receives, and closes when the peer has.
pub fn echo(mut stream: TcpStream) {
    let mut buffer = vec![0; 128 << 10];
    let _ = stream.set_nodelay(true);
    while let Ok(count @ 1..) = stream.read(&mut buffer) {
        if stream.write_all(&buffer[..count]).is_err() {
            return;
        }
    }
    let _ = stream.shutdown(Shutdown::Write);
}

/// A socat that takes one TCP connection and joins it to `target`, a socat address.
pub fn socat(options: &[&str], target: &str) -> (Process, SocketAddr) {
    let mut command = Command::new("socat");
    command
        .args(["-d", "-d"])
        .args(options)
        .args(["TCP4-LISTEN:0,bind=127.0.0.1,nodelay", target]);
    let mut process = Process::spawn(command.stdin(Stdio::null()).stderr(Stdio::piped()));
    let mut lines = BufReader::new(process.stderr.take().expect("it is piped"))
        .lines()
        .map_while(Result::ok);
    let line = lines
        .find(|line| line.contains("listening on"))
        .expect("socat listens");
    // The rest of its messages must be read, or it would block.
    std::thread::spawn(move || lines.count());
    let address = line.rsplit(' ').next().and_then(|word| word.parse().ok());
    (process, address.expect("socat names its address"))
}
