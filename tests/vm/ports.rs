//! What only real drivers can show of the serial layer: discovery, capabilities, draining and
//! watching the lines.

use std::time::{Duration, Instant};

use comms::serial::{Buffers, Config, Features, Formats, Handshake, PortInfo, Signals};
use comms::{Access, ErrorKind, Port, Session};
use comms_testkit::{PATIENCE, Service, error_kind, take};

use crate::guest::hardware::{Plugged, Uart};
use crate::guest::in_guest;
use crate::uarts::loop_back;

#[test]
fn hardware_is_numbered_described_and_watched() {
    in_guest(|| {
        let adapter = Plugged::new();
        let service = Service::start();
        let session = service.session();
        let [fixed, usb] = discovered(&session);
        let [uart, ftdi] =
            [&fixed, &usb].map(|port| Port::open(&session, &port.name, Access::Exclusive).unwrap());
        assert_eq!(
            error_kind(Port::open(&session, Uart::Ftdi.path(), Access::Shared)),
            ErrorKind::Locked
        );
        capabilities_are_the_drivers(&uart, &ftdi);
        writes_drain(&uart, Uart::Ns16550);
        // The emulated adapter sends at once, and like a real one does not let its driver know what
        // is in its chip.
        configure(&ftdi, |config| config.baud = 9600).unwrap();
        let start = Instant::now();
        writes_drain(&ftdi, Uart::Ftdi);
        assert!(
            start.elapsed() >= Duration::from_millis(500),
            "500 characters take longer"
        );
        loop_back(true);
        lines_are_watched_and_obeyed(&uart);
        loop_back(false);

        ftdi.set_signals(Signals::empty(), Signals::DTR).unwrap();
        drop(adapter);
        ftdi.notify_presence(false).wait_timeout(PATIENCE).unwrap();
        let _adapter = Plugged::new();
        ftdi.notify_presence(true).wait_timeout(PATIENCE).unwrap();
        assert_eq!(
            ftdi.signals().unwrap() & (Signals::DTR | Signals::RTS),
            Signals::RTS
        );
        assert_eq!(
            discovered(&session).map(|port| port.name),
            [fixed.name, usb.name]
        );
    });
}

/// The 16550 and the adapter: neither the console nor the driver's spare ports.
fn discovered(session: &Session) -> [PortInfo; 2] {
    let ports: Vec<_> = session
        .ports()
        .unwrap()
        .into_iter()
        .filter(|port| port.name.starts_with("COMM::"))
        .collect();
    let identities: Vec<_> = ports.iter().map(|port| port.identity.as_str()).collect();
    assert_eq!(
        identities,
        ["ttyS1", "usb-0403:6001-comms-if00-port0"],
        "{ports:?}"
    );
    ports.try_into().unwrap()
}

pub fn configure(port: &Port, change: impl FnOnce(&mut Config)) -> comms::Result<()> {
    let mut config = port.config()?;
    change(&mut config);
    port.set_config(&config)
}

fn capabilities_are_the_drivers(uart: &Port, ftdi: &Port) {
    let of_uart = uart.capabilities().unwrap();
    let of_ftdi = ftdi.capabilities().unwrap();
    assert_eq!(of_uart.max_baud, 115_200);
    assert_eq!(of_uart.formats, Formats::all());
    assert_eq!(of_ftdi.max_baud, 3_000_000);
    assert_eq!(of_ftdi.formats & Formats::DATA_6, Formats::empty());
    assert_eq!(
        error_kind(configure(uart, |config| config.baud = 921_600)),
        ErrorKind::NotSupported
    );
    assert_eq!(
        error_kind(configure(ftdi, |config| config.data_bits = 6)),
        ErrorKind::NotSupported
    );
    configure(ftdi, |config| config.baud = 250_000).unwrap();
    // The 16550 divides 115,200 by a whole number, though its driver reports any rate back.
    let refusal = configure(uart, |config| config.baud = 74_880).unwrap_err();
    assert!(refusal.message().contains("it chose 57600"), "{refusal}");
    configure(uart, |config| config.baud = 14_400).unwrap();
    configure(uart, |config| config.baud = 115_200).unwrap();
    for (port, capabilities) in [(uart, of_uart), (ftdi, of_ftdi)] {
        let takes_rs485 = configure(port, |config| config.rs485.enabled = true).is_ok();
        assert_eq!(capabilities.features.contains(Features::RS485), takes_rs485);
        configure(port, |config| config.rs485.enabled = false).unwrap();
    }
}

fn writes_drain(port: &Port, uart: Uart) {
    let far_end = uart.far_end();
    let data = [0xff; 500];
    configure(port, |config| config.drain_writes = true).unwrap();
    port.set_write_timeout(Some(PATIENCE));
    // The emulated cable holds only so many single bytes, so its far end is read meanwhile.
    std::thread::scope(|scope| {
        scope.spawn(|| assert_eq!(take(&far_end, data.len()), data));
        port.send(&data).unwrap();
        assert_eq!(port.debug_state().unwrap().unsent, 0);
    });
}

/// The 16550 is feeding DTR back to DSR, and its output to its input.
fn lines_are_watched_and_obeyed(port: &Port) {
    let set_dtr = |high: bool| {
        let raise = if high { Signals::DTR } else { Signals::empty() };
        port.set_signals(raise, Signals::DTR - raise).unwrap();
    };
    let change = port.notify_signals(Signals::DSR);
    assert!(port.signals().unwrap().contains(Signals::DSR));
    set_dtr(false);
    let change = change.wait_timeout(PATIENCE).unwrap();
    assert_eq!(change.signals, Signals::empty());
    assert_eq!(change.changed, Signals::DSR);

    configure(port, |config| config.handshake = Handshake::OBEY_DSR).unwrap();
    port.reset_buffers(Buffers::RECEIVE).unwrap();
    let held = port.submit_send(b"\xffgo"[..].into(), None);
    assert!(port.is_output_held().unwrap());
    assert!(!held.wait_for(Duration::from_millis(100)));
    set_dtr(true);
    assert_eq!(
        port.submit_read_full(3, Some(PATIENCE))
            .wait()
            .unwrap()
            .0
            .to_vec(),
        b"\xffgo"
    );
    assert_eq!(held.wait_timeout(PATIENCE), Ok((3, Ok(()))));

    configure(port, |config| config.handshake = Handshake::FAIL_DSR).unwrap();
    let reading = port.submit_read(1);
    set_dtr(false);
    assert_eq!(
        error_kind(reading.wait_timeout(PATIENCE)),
        ErrorKind::CommsLineFail
    );
}
