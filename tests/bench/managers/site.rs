//! A web site behind an uplink, for the ordinary program and for the managers' online checks.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener};

use comms_testkit::lab::{SERVER, Uplink};
use socket2::SockRef;

const PORT: u16 = 8080;
/// The program has an address of its own, because ConnMan adds routes to the host that it checks.
const PROGRAMS_HOST: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 2);
pub const PROGRAMS_SERVER: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(PROGRAMS_HOST), PORT);

const ANSWER: &str = "HTTP/1.1 200 OK\r\n\
    X-NetworkManager-Status: online\r\n\
    X-ConnMan-Status: online\r\n\
    Content-Length: 3\r\n\
    Connection: close\r\n\r\nok\n";

pub fn online_check_url() -> String {
    format!("http://{SERVER}:{PORT}/")
}

pub struct Site {
    listener: TcpListener,
}

impl Site {
    pub fn start(uplink: &Uplink) -> Self {
        let router = &uplink.router;
        router.ip(&format!("address add {PROGRAMS_HOST}/32 dev lo"));
        let listener = router.enter(|| TcpListener::bind((Ipv4Addr::UNSPECIFIED, PORT)).unwrap());
        let accepting = listener.try_clone().unwrap();
        std::thread::spawn(move || {
            while let Ok((mut stream, _)) = accepting.accept() {
                if let Ok(1..) = stream.read(&mut [0; 4096]) {
                    let _ = stream.write_all(ANSWER.as_bytes());
                }
            }
        });
        Self { listener }
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        // This ends the thread's wait for a connection.
        let _ = SockRef::from(&self.listener).shutdown(Shutdown::Both);
    }
}
