//! What a served port does about addresses that come late, and about clients that vanish.

use std::io::Write;
use std::net::TcpStream;

use comms_testkit::lab::Lab;
use comms_testkit::pty::Pty;
use comms_testkit::{Service, take, wait_until};

const XOFF: u8 = 0x13;

fn connect(lab: &Lab, address: &str, device: &Pty) -> TcpStream {
    let mut stream = lab.device.enter(|| TcpStream::connect(address)).unwrap();
    stream.write_all(b".").unwrap();
    assert_eq!(device.receive(1), b".");
    stream
}

#[test]
fn a_listener_waits_for_its_address_and_can_take_both_families() {
    let lab = Lab::new();
    let device = Pty::open();
    let sections = [
        ("late", "192.0.2.77:2217"),
        ("late6", "[2001:db8::77]:2217"),
        ("both", ":2218"),
    ]
    .map(|(name, listen)| format!("[Serve {name}]\nPort={}\nListen={listen}\n", device.path));
    let service = lab.serve(Service::builder().config(sections.concat()));
    service.await_log("no interface has the address of 192.0.2.77:2217 yet");
    lab.device
        .ip("address add 192.0.2.77/32 dev lo\naddress add 2001:db8::77/128 dev lo nodad");
    for address in [
        "192.0.2.77:2217",
        "[2001:db8::77]:2217",
        "127.0.0.1:2218",
        "[::1]:2218",
    ] {
        connect(&lab, address, &device);
    }
}

/// This waits out the service's real time-outs, which take most of a minute.
#[test]
fn clients_that_vanish_or_close_lose_their_seats_on_talking_and_stopped_ports() {
    let lab = Lab::new();
    let [talking, stopped, full] = [(); 3].map(|()| Pty::open());
    let text = format!(
        "[Serve talking]\nPort={}\nListen=127.0.0.1:2217\n\
         [Serve stopped]\nPort={}\nListen=127.0.0.1:2218\nHandshake=xonxoff\n\
         [Serve full]\nPort={}\nListen=127.0.0.1:2219\nHandshake=xonxoff\nMaxClients=1\n",
        talking.path, stopped.path, full.path
    );
    let service = lab.serve(Service::builder().config(text));
    let _vanished = connect(&lab, "127.0.0.1:2217", &talking);
    lab.device.sh("nft add table inet cut; \
        nft 'add chain inet cut in { type filter hook input priority 0; }'; \
        nft add rule inet cut in tcp sport 2217 drop; \
        nft add rule inet cut in tcp dport 2217 drop");
    talking.send(b"reading");

    let mut closed = connect(&lab, "127.0.0.1:2218", &stopped);
    stopped.send(&[XOFF, b'!']);
    take(&closed, 1);
    closed.write_all(b"never sent").unwrap();
    drop(closed);

    // This one's close cannot arrive, since its data is in the way.
    let mut stuck = connect(&lab, "127.0.0.1:2219", &full);
    full.send(&[XOFF, b'!']);
    take(&stuck, 1);
    stuck.set_nonblocking(true).unwrap();
    while stuck.write(&[0; 1 << 16]).is_ok() {}
    let stuck_address = stuck.local_addr().unwrap().to_string();
    drop(stuck);

    let session = service.session();
    let peers = || {
        let ports = session.ports().unwrap();
        let holders = ports.into_iter().flat_map(|port| port.holders);
        holders
            .map(|holder| holder.peer)
            .filter(|peer| !peer.is_empty())
            .collect::<Vec<_>>()
    };
    wait_until("two seats to be free", || {
        peers().iter().all(|peer| *peer == stuck_address)
    });
    wait_until("a newcomer to get the third", || {
        let newcomer = lab
            .device
            .enter(|| TcpStream::connect("127.0.0.1:2219"))
            .unwrap();
        peers().contains(&newcomer.local_addr().unwrap().to_string())
    });
}
