//! The real service with a module that MBIM or QMI controls. The test modem's control port is a
//! pseudo-terminal, and `wan1` is its network device. The guest tests use the real drivers.

use std::fs;
use std::io::{BufRead, BufReader};
use std::net::{IpAddr, SocketAddr, TcpStream};
use std::process::Command;

use comms::connection::Stage;
use comms::{Connection, ErrorKind};
use comms_testkit::lab::rig::{greeting, next_stage, uplink_of};
use comms_testkit::lab::{GREETING_PORT, Lab, Layout, Pings, SERVER, SERVER6};
use comms_testkit::modem::{
    CHAP, Grant, ICCID, Login, Mbim, Modem, Qmi, Sim, TestModem, Vendor, cause,
};
use comms_testkit::pty::open_terminal;
use comms_testkit::{Service, feed, succeed, wait_until};
use nix::sys::signal::Signal;

type Speak = fn(Modem) -> Modem;

const MBIM: Speak = |modem| modem.speaking(Mbim::default());
const QMI: Speak = |modem| modem.speaking(Qmi::default());
const PROTOCOLS: [Speak; 2] = [MBIM, QMI];

struct Rig {
    service: Service,
    modem: TestModem,
    lab: Lab,
    untouched: String,
}

impl Rig {
    /// The modem is the access point `lte`, with these further flags.
    fn new(mut modem: Modem, config: &str, flags: &[&str]) -> Self {
        let lab = Lab::with(Layout {
            ipv6: true,
            ..Layout::default()
        });
        let uplink = &lab.uplinks[1];
        let grant = |address: IpAddr, prefix_length, gateway: IpAddr| Grant {
            address,
            prefix_length,
            gateway: Some(gateway),
            dns_servers: vec![gateway],
            mtu: Some(1430),
        };
        let address6 = "2001:db8:1::77".parse().unwrap();
        modem.data.ipv4.grant = Some(grant(
            uplink.static_address.into(),
            24,
            uplink.gateway.into(),
        ));
        modem.data.ipv6.grant = Some(grant(address6, 64, uplink.gateway6.into()));
        let modem = TestModem::start(modem);
        let untouched = lab.device.network_state();
        let service = lab.serve(Service::builder().config(config));
        let mut add = service.command(&["iap", "add", "lte", "--apn", "internet", "--ipv6"]);
        add.args(["--device", "wan1", "--modem", &modem.wwan_port()]);
        succeed(add.args(flags));
        Self {
            service,
            modem,
            lab,
            untouched,
        }
    }

    fn connect(&self) -> Connection {
        let connection = Connection::open(&self.service.session()).unwrap();
        connection.start().unwrap();
        connection
    }

    #[track_caller]
    fn comms(&self, words: &[&str]) -> String {
        succeed(&mut self.service.command(words))
    }

    /// Stops the service, which must leave no call and the device as it found it.
    #[track_caller]
    fn finish(&mut self) {
        assert!(self.service.stop(Signal::SIGTERM).success());
        assert!(!self.modem.state().data.is_up());
        assert_eq!(self.lab.device.network_state(), self.untouched);
    }
}

fn module(speak: Speak) -> Modem {
    speak(Modem::module(Vendor::Standard))
}

#[track_caller]
fn assert_both_versions_work(connection: &Connection) {
    assert_eq!(uplink_of(connection), "uplink1");
    let greeter = SocketAddr::from((SERVER6, GREETING_PORT));
    assert_eq!(
        greeting(&connection.connect_tcp(greeter).unwrap()),
        "uplink1"
    );
}

#[test]
fn a_call_carries_both_ip_versions_follows_its_settings_and_comes_back() {
    for speak in PROTOCOLS {
        let mut rig = Rig::new(module(speak), "", &[]);
        let connection = rig.connect();
        assert_both_versions_work(&connection);
        let uplink = &rig.lab.uplinks[1];
        let servers: [IpAddr; 2] = [uplink.gateway.into(), uplink.gateway6.into()];
        assert_eq!(connection.info().unwrap().dns_servers, servers);
        let status = rig.comms(&["status"]);
        for fact in ["Test Net", "LTE", "-73 dBm"] {
            assert!(status.contains(fact), "{status}");
        }
        let answer = rig.comms(&["modem", "at", &rig.modem.wwan_port(), "AT+CSQ"]);
        assert!(answer.contains("+CSQ: 20,99"), "{answer}");

        if let Some(grant) = &mut rig.modem.state().data.ipv4.grant {
            grant.address = [10, 10, 1, 78].into();
            grant.mtu = Some(1400);
        }
        wait_until("the new settings", || {
            let shown = rig.lab.device.ip("address show wan1");
            shown.contains("10.10.1.78/24") && shown.contains("mtu 1400")
        });
        assert_both_versions_work(&connection);
        assert_eq!(rig.modem.state().data.connected, 2);

        rig.modem.state().data.end_all(cause::NETWORK_FAILURE);
        let error = next_stage(&connection, Stage::LINK_LAYER_CLOSED)
            .error
            .unwrap();
        assert!(error.message().contains("network failure"), "{error}");
        next_stage(&connection, Stage::LINK_LAYER_OPEN);
        assert_both_versions_work(&connection);
        rig.finish();
    }
}

#[test]
fn a_restart_of_the_service_keeps_the_call_and_loses_no_packet() {
    for speak in PROTOCOLS {
        let mut rig = Rig::new(module(speak), "[Network]\nStayOnline = yes\n", &[]);
        let device = &rig.lab.device;
        wait_until("the system to be online", || {
            let stream = device.enter(|| TcpStream::connect((SERVER, GREETING_PORT)));
            stream.is_ok_and(|it| BufReader::new(it).lines().next().is_some())
        });
        let pings = device.enter(|| Pings::start(SERVER));
        for signal in [Signal::SIGUSR2, Signal::SIGKILL] {
            rig.service.stop(signal);
            pings.let_pass(10);
            rig.service.restart();
            rig.comms(&["wait-online", "--timeout", "20"]);
            pings.let_pass(10);
        }
        pings.assert_none_lost();
        assert_eq!(rig.modem.state().data.connected, 2);
        rig.finish();
    }
}

#[test]
fn a_modem_with_no_at_port_is_described_and_a_program_that_has_it_is_named() {
    for speak in PROTOCOLS {
        let mut rig = Rig::new(module(speak), "", &[]);
        for port in [rig.modem.port(), rig.modem.control_port()] {
            fs::remove_file(port).unwrap();
        }
        let path = rig.modem.wwan_port();
        let shown = rig.comms(&["modem", "show", &path]);
        for fact in ["TM-1", "001010000000016", ICCID, "Test Net", "-73 dBm"] {
            assert!(shown.contains(fact), "{shown}");
        }

        let rival = open_terminal(&path).unwrap();
        wait_until("the port to be given back", || rival.try_lock().is_ok());
        let requests = rig.modem.state().requests.len();
        let connection = Connection::open(&rig.service.session()).unwrap();
        let error = connection.start().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InUse, "{error}");
        let process = std::process::id().to_string();
        assert!(error.message().contains(&process), "{error}");
        assert_eq!(rig.modem.state().requests.len(), requests);
        rig.finish();
    }
}

#[test]
fn tshark_finds_nothing_malformed_in_an_mbim_session_and_reads_what_was_meant() {
    // The modem needs each step, and refuses the attach until that has our APN and login.
    let modem = module(MBIM).with(|modem| {
        let subscription = modem.subscription.as_mut().unwrap();
        subscription.other_apn = "other".into();
        subscription.login = Some(Login {
            protocol: CHAP,
            user: "ann".into(),
            password: "sesame".into(),
        });
        modem.sim = Sim::WantsPin;
        modem.set_radio(false);
        modem.protocol::<Mbim>().fragment_size = 128;
    });
    let flags = "--user ann --password sesame --pin 1234 --operator 00101";
    let mut rig = Rig::new(modem, "", &Vec::from_iter(flags.split(' ')));
    assert_both_versions_work(&rig.connect());
    rig.finish();

    let dissected = dissect(&rig.modem.state().protocol::<Mbim>().transcript);
    for complaint in ["Malformed", "Expert Info"] {
        assert!(!dissected.contains(complaint), "{dissected}");
    }
    let facts = [
        "OPEN_MSG",
        "Radio Set: Radio On",
        "PIN: 1234",
        "Provider Id: 00101",
        "Access String: internet",
        "User Name: ann",
        "Password: sesame",
        "Protocol: CHAP",
        "IP Type: IPv4v6",
        "Activation Command: Deactivate",
        "IPv6 Address: 2001:db8:1::77",
        "CLOSE_MSG",
    ];
    for fact in facts {
        assert!(dissected.contains(fact), "{fact} is not in {dissected}");
    }
}

/// tshark's full account of some MBIM transfers.
fn dissect(transfers: &[Vec<u8>]) -> String {
    let mut dump = String::new();
    for transfer in transfers {
        let bytes: Vec<_> = transfer.iter().map(|byte| format!("{byte:02x}")).collect();
        dump += &format!("000000 {}\n", bytes.join(" "));
    }
    // Link type 147 is the first of those that a user may give a meaning.
    let mut text2pcap = Command::new("text2pcap");
    let capture = feed(text2pcap.args(["-l", "147", "-", "-"]), dump.as_bytes()).stdout;
    let meaning = r#"uat:user_dlts:"User 0 (DLT=147)","mbim.control","0","","0","""#;
    let mut tshark = Command::new("tshark");
    let output = feed(
        tshark.args(["-n", "-V", "-o", meaning, "-r", "-"]),
        &capture,
    );
    String::from_utf8_lossy(&output.stdout).into_owned()
}
