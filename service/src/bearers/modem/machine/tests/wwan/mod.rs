//! Modems that MBIM or QMI controls. Each scene runs with both, unless its file is named for one.

mod calls;
mod faults;
mod mbim;
mod network;
mod qmi;
mod restarts;
mod sim;

use comms_testkit::modem::{Login, Mbim, Modem, Qmi, Vendor};
use commsdat::Database;

use super::bench::{AUTO, Bench, Fields, cellular_database};
use crate::devices::net::{Ipv4, Ipv6};

const LOGIN: Fields = &[("IfAuthName", "ann"), ("IfAuthPass", "sesame")];
const PIN: Fields = &[("SimPin", "1234")];
/// The addresses that the test modem grants.
const IPV4: &str = "10.64.0.2/30";
const IPV6: &str = "2001:db8:64::2/64";

/// What a scene must know of a protocol.
#[derive(Clone, Copy)]
struct Protocol {
    name: &'static str,
    speak: fn(Modem) -> Modem,
    /// The test modem's name for the request that gives the SIM its PIN.
    enter_pin: &'static str,
    /// And for the one that makes a call.
    connect: &'static str,
    /// And for the one that changes the attach's APN.
    set_attach_profile: &'static str,
}

const MBIM: Protocol = Protocol {
    name: "MBIM",
    speak: |modem| modem.speaking(Mbim::default()),
    enter_pin: "PIN set",
    connect: "CONNECT set",
    set_attach_profile: "LTE_ATTACH_CONFIG set",
};

const QMI: Protocol = Protocol {
    name: "QMI",
    speak: |modem| modem.speaking(Qmi::default()),
    enter_pin: "UIM verify-pin",
    connect: "WDS start-network",
    set_attach_profile: "WDS modify-profile",
};

const OLD_QMI: Protocol = Protocol {
    name: "QMI without UIM and WDA",
    speak: |modem| modem.speaking(Qmi::old()),
    enter_pin: "DMS verify-pin",
    ..QMI
};

const PROTOCOLS: [Protocol; 3] = [MBIM, QMI, OLD_QMI];

impl Protocol {
    /// A module out of its box, but for `change`, with `--modem auto --apn internet`.
    fn bench(self, change: impl FnOnce(&mut Modem)) -> Bench {
        self.bench_with(&[], &[], change)
    }

    fn bench_with(self, service: Fields, bearer: Fields, change: impl FnOnce(&mut Modem)) -> Bench {
        // A test that fails shows which protocol it had come to.
        println!("over {}", self.name);
        let modem = (self.speak)(Modem::module(Vendor::Standard)).with(change);
        Bench::wwan(modem, service, bearer)
    }
}

impl Bench {
    /// The addresses that the network device has been given.
    fn addresses(&self) -> Vec<String> {
        let interface = self.seen.interface.as_ref().expect("an interface");
        let mut addresses = Vec::new();
        if let Ipv4::Static { address, .. } = &interface.ipv4 {
            addresses.push(address.to_string());
        }
        if let Ipv6::Static { address, .. } = &interface.ipv6 {
            addresses.push(address.to_string());
        }
        addresses
    }
}

fn database(service: Fields, bearer: Fields) -> Database {
    cellular_database(service, &[AUTO, bearer].concat())
}

/// The network no longer takes the blank APN that the modem attaches with.
fn refuse_blank_apn(modem: &mut Modem) {
    modem.subscription.as_mut().unwrap().other_apn = "other".into();
    modem.attach();
}

/// Has the network want [`LOGIN`], by `protocol`.
fn want_login(modem: &mut Modem, protocol: u8) {
    modem.subscription.as_mut().unwrap().login = Some(Login {
        protocol,
        user: "ann".into(),
        password: "sesame".into(),
    });
}
