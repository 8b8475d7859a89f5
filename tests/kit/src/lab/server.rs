//! What stands in for the internet behind one uplink.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{IpAddr, Ipv6Addr, Shutdown, TcpListener, TcpStream, UdpSocket};
use std::sync::{Arc, Mutex};
use std::thread;

use socket2::{SockRef, Socket};

use super::{Host, SERVER, SERVER6};

/// TCP and UDP: sends back what it gets.
pub const ECHO_PORT: u16 = 7;
/// TCP: sends the uplink's name and a newline, then echoes. UDP: answers every datagram with that
/// line.
pub const GREETING_PORT: u16 = 13;
/// Answers every request with the uplink's name and a newline.
pub const HTTP_PORT: u16 = 80;

/// Every socket that a thread may be waiting on.
#[derive(Clone, Default)]
struct OpenSockets(Arc<Mutex<Vec<Socket>>>);

impl OpenSockets {
    fn add(&self, socket: SockRef<'_>) {
        self.0.lock().unwrap().push(socket.try_clone().unwrap());
    }
}

pub(super) struct Server {
    sockets: OpenSockets,
}

impl Server {
    pub(super) fn start(host: &Host, name: &str) -> Self {
        let sockets = OpenSockets::default();
        let greeting = format!("{name}\n");
        host.enter(|| {
            for port in [ECHO_PORT, GREETING_PORT, HTTP_PORT] {
                let listener = TcpListener::bind((Ipv6Addr::UNSPECIFIED, port)).unwrap();
                sockets.add((&listener).into());
                let sockets = sockets.clone();
                let greeting = greeting.clone();
                thread::spawn(move || accept(&listener, port, &greeting, &sockets));
            }
            for address in [IpAddr::from(SERVER), SERVER6.into()] {
                for (port, answer) in [(ECHO_PORT, None), (GREETING_PORT, Some(greeting.clone()))] {
                    let socket = UdpSocket::bind((address, port)).unwrap();
                    sockets.add((&socket).into());
                    thread::spawn(move || answer_datagrams(&socket.into(), answer.as_deref()));
                }
            }
        });
        Self { sockets }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        for socket in self.sockets.0.lock().unwrap().drain(..) {
            let _ = socket.shutdown(Shutdown::Both);
        }
    }
}

fn accept(listener: &TcpListener, port: u16, greeting: &str, sockets: &OpenSockets) {
    while let Ok((stream, _)) = listener.accept() {
        sockets.add((&stream).into());
        let greeting = greeting.to_owned();
        thread::spawn(move || {
            let _ = converse(&stream, port, &greeting);
            stream.shutdown(Shutdown::Both)
        });
    }
}

fn converse(mut stream: &TcpStream, port: u16, greeting: &str) -> io::Result<()> {
    stream.set_nodelay(true)?;
    if port == HTTP_PORT {
        // The request ends with an empty line.
        for line in BufReader::new(stream).lines() {
            if line?.is_empty() {
                break;
            }
        }
        return write!(
            stream,
            "HTTP/1.0 200 OK\r\nContent-Length: {}\r\n\r\n{greeting}",
            greeting.len()
        );
    }
    if port == GREETING_PORT {
        stream.write_all(greeting.as_bytes())?;
    }
    io::copy(&mut { stream }, &mut stream).map(drop)
}

fn answer_datagrams(socket: &Socket, answer: Option<&str>) {
    let mut datagram = vec![0; 65536];
    // After a shutdown the call returns with no sender, which std's `recv_from` does not expect.
    while let Some(sender) = socket
        .peek_sender()
        .ok()
        .filter(|sender| sender.as_socket().is_some())
    {
        let Ok(length) = io::Read::read(&mut { socket }, &mut datagram) else {
            return;
        };
        let _ = socket.send_to(answer.map_or(&datagram[..length], str::as_bytes), &sender);
    }
}
