//! Line errors, RS-485 and slow settings, through the kernel's serial core and a driver that the
//! test steers.

use std::fs;
use std::io::Write;
use std::net::TcpListener;

use comms::serial::{Buffers, Features, Offer, ParityErrors, ServeProtocol, Signals};
use comms::{Access, ErrorKind, Port, Socket};
use comms_testkit::peers::ANY_V4;
use comms_testkit::{PATIENCE, Service, error_kind, take, wait_until};

use crate::artifacts::TEST_UART;
use crate::guest::{in_guest, sh};
use crate::ports::configure;

struct Driver;

impl Driver {
    fn load() -> Self {
        sh(&format!("insmod {TEST_UART}; udevadm settle"));
        Self
    }

    fn set(&self, parameter: &str, value: impl AsRef<[u8]>) {
        fs::write(
            format!("/sys/module/test_uart/parameters/{parameter}"),
            value,
        )
        .unwrap();
    }

    fn get(&self, parameter: &str) -> String {
        fs::read_to_string(format!("/sys/module/test_uart/parameters/{parameter}"))
            .unwrap()
            .trim()
            .into()
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        self.set("stall", "0");
        sh("rmmod test_uart; udevadm settle");
    }
}

#[test]
fn a_drivers_errors_rs485_mode_and_delays_are_handled() {
    in_guest(|| {
        let driver = Driver::load();
        let service = Service::start();
        let port = Port::open(&service.session(), "/dev/ttyTEST0", Access::Exclusive).unwrap();
        port.set_read_timeout(Some(PATIENCE));
        errors_keep_their_places(&driver, &port);
        rs485_is_set_whole_or_not_at_all(&driver, &port);
        a_slow_change_of_settings_holds_nobody_up(&driver, &port);
        a_peers_break_does_not_wait_for_ever(&port);
        drop(port);
        a_front_ends_rs485_mode_lasts_while_it_runs(&driver, &service);
    });
}

fn errors_keep_their_places(driver: &Driver, port: &Port) {
    let read = |len| {
        let mut bytes = vec![0; len];
        let failure = port.read_full(&mut bytes).err();
        bytes.truncate(failure.as_ref().map_or(len, |partial| partial.len));
        (bytes, failure.map(|partial| partial.error.kind()))
    };
    configure(port, |config| config.set_format("8E1").unwrap()).unwrap();
    let broke = port.notify_break();
    port.session().ping().unwrap();
    driver.set("receive", b"a\xffPxbFxcBd");
    assert_eq!(read(9), (b"a\xff".into(), Some(ErrorKind::CommsParity)));
    assert_eq!(read(9), (b"b".into(), Some(ErrorKind::CommsFrame)));
    assert_eq!(read(2), (b"cd".into(), None));
    assert_eq!(broke.wait_timeout(PATIENCE), Ok(()));
    driver.set("receive", "eO");
    assert_eq!(read(9), (b"e".into(), Some(ErrorKind::CommsOverrun)));
    for (policy, expected) in [
        (ParityErrors::Ignore, b"axb"),
        (ParityErrors::Replace, b"a?b"),
    ] {
        configure(port, |config| {
            config.parity_errors = policy;
            config.parity_replacement = b'?';
        })
        .unwrap();
        driver.set("receive", "aPxb");
        assert_eq!(read(3), (expected.into(), None));
    }
    let counters = port.debug_state().unwrap().port.counters;
    assert_eq!(
        [
            counters.parity_errors,
            counters.framing_errors,
            counters.breaks,
            counters.overruns
        ],
        [3, 1, 1, 1]
    );
}

fn rs485_is_set_whole_or_not_at_all(driver: &Driver, port: &Port) {
    assert!(
        port.capabilities()
            .unwrap()
            .features
            .contains(Features::RS485)
    );
    assert_eq!(
        driver.get("rs485"),
        "0x22 0 0",
        "the board's polarity and termination are kept"
    );
    configure(port, |config| {
        config.rs485.enabled = true;
        config.rs485.rts_active_low = true;
        config.rs485.delay_before_ms = 3;
        config.rs485.delay_after_ms = 4;
    })
    .unwrap();
    assert_eq!(driver.get("rs485"), "0x25 3 4");
    assert_eq!(
        error_kind(port.set_signals(Signals::empty(), Signals::RTS)),
        ErrorKind::NotSupported
    );

    let refusal = configure(port, |config| {
        config.rs485.receive_while_sending = true;
        config.rs485.delay_after_ms = 9;
    });
    assert!(
        refusal
            .unwrap_err()
            .message()
            .contains("RS-485 choice of receiving while sending")
    );
    assert_eq!(driver.get("rs485").as_str(), "0x25 3 4");
    assert_eq!(port.config().unwrap().rs485.delay_after_ms, 4);
    configure(port, |config| config.rs485.enabled = false).unwrap();
    port.set_signals(Signals::empty(), Signals::RTS).unwrap();
}

fn a_slow_change_of_settings_holds_nobody_up(driver: &Driver, port: &Port) {
    driver.set("stall", "1");
    std::thread::scope(|scope| {
        scope.spawn(|| configure(port, |config| config.baud = 115_200).unwrap());
        wait_until("the driver to stall", || driver.get("stall") == "2");
        let answer = port.notify_presence(true).wait_for(PATIENCE);
        driver.set("stall", "0");
        assert!(answer, "the service waited for the driver");
    });
}

fn a_peers_break_does_not_wait_for_ever(port: &Port) {
    let listener = TcpListener::bind(ANY_V4).unwrap();
    let socket = Socket::connect_tcp(port.session(), listener.local_addr().unwrap()).unwrap();
    let (mut peer, _) = listener.accept().unwrap();
    let _serving = port.submit_serve(socket, ServeProtocol::Rfc2217);
    // A byte that never leaves, then SET-CONTROL with BREAK ON. Its answer follows five offers of
    // options.
    peer.write_all(&[b'x', 255, 250, 44, 5, 5, 255, 240])
        .unwrap();
    assert_eq!(take(&peer, 22)[15..19], [255, 250, 44, 105]);
    port.reset_buffers(Buffers::TRANSMIT).unwrap();
}

fn a_front_ends_rs485_mode_lasts_while_it_runs(driver: &Driver, service: &Service) {
    let options = [("Listen", "127.0.0.1:0"), ("Rs485", "before=1,after=2")];
    let offer = Offer::serve(&service.session(), "/dev/ttyTEST0", &options).unwrap();
    assert!(
        driver.get("rs485").ends_with(" 1 2"),
        "{}",
        driver.get("rs485")
    );
    drop(offer);
    wait_until("the mode to be off again", || {
        !driver.get("rs485").ends_with(" 1 2")
    });
}
