//! Line settings, modem lines and line errors.

use std::time::Instant;

use comms::Access::{Exclusive, Shared};
use comms::ErrorKind;
use comms::serial::{Features, Formats, Handshake, Parity, ParityErrors, Role, Signals};
use comms_testkit::pty::Pty;
use comms_testkit::{Service, error_kind, noise};
use nix::sys::termios::{ControlFlags, InputFlags, SpecialCharacterIndices, tcgetattr};

use super::*;

const NONE: Signals = Signals::empty();

#[test]
fn settings_reach_the_driver() {
    let service = Service::start();
    let pty = Pty::open();
    let port = open(&service.session(), &pty.path, Exclusive);
    assert_eq!(
        port.config().unwrap().to_string(),
        format!("{} 8N1", baud_of(&pty))
    );
    for baud in [31_250, 250_000, 115_200] {
        configure(&port, |config| config.baud = baud);
        assert_eq!(baud_of(&pty), baud);
        assert_eq!(port.config().unwrap().baud, baud);
    }
    configure(&port, |config| {
        config.stop_bits = 2;
        config.handshake = Handshake::OBEY_XOFF | Handshake::SEND_XOFF;
        config.xon = b'(';
        config.xoff = b')';
    });
    let termios = tcgetattr(&pty.near).unwrap();
    assert!(termios.control_flags.contains(ControlFlags::CSTOPB));
    assert!(
        termios
            .input_flags
            .contains(InputFlags::IXON | InputFlags::IXOFF)
    );
    assert_eq!(
        termios.control_chars[SpecialCharacterIndices::VSTOP as usize],
        b')'
    );

    pty.send(b")a");
    assert_eq!(read(&port, 1), b"a");
    let held = pending(&port, port.submit_send(b"b"[..].into(), None));
    assert_eq!(port.is_output_held(), Ok(true));
    pty.send(b"(");
    assert_eq!(outcome(held), Ok((1, Ok(()))));
    assert_eq!(pty.receive(1), b"b".to_vec());
}

#[test]
fn a_setting_that_is_wrong_or_not_taken_is_an_error_and_changes_nothing() {
    let service = Service::start();
    let pty = Pty::open();
    let port = open(&service.session(), &pty.path, Exclusive);
    let before = port.config().unwrap();
    let refused = |kind, cause, change: fn(&mut Config)| {
        let error = try_to_configure(&port, |config| {
            config.baud = 300;
            change(config);
        });
        let error = error.unwrap_err();
        assert_eq!(error.kind(), kind, "{error}");
        assert!(error.message().contains(cause), "{error}");
        assert_eq!(port.config().as_ref(), Ok(&before));
        assert_eq!(baud_of(&pty), before.baud);
    };
    refused(ErrorKind::Argument, "baud", |config| config.baud = 0);
    refused(ErrorKind::Argument, "data bits", |config| {
        config.data_bits = 9
    });
    refused(ErrorKind::Argument, "stop bits", |config| {
        config.stop_bits = 3
    });
    refused(ErrorKind::Argument, "unknown bits", |config| {
        config.handshake = Handshake::from_bits_retain(1 << 30)
    });
    refused(ErrorKind::Argument, "XON and XOFF", |config| {
        config.handshake = Handshake::OBEY_XOFF;
        config.xon = config.xoff;
    });
    refused(ErrorKind::NotSupported, "7 data bits", |config| {
        config.data_bits = 7
    });
    refused(ErrorKind::NotSupported, "mark parity", |config| {
        config.parity = Parity::Mark
    });
    refused(ErrorKind::NotSupported, "no modem lines", |config| {
        config.handshake = Handshake::OBEY_CTS
    });
    refused(ErrorKind::NotSupported, "RS-485", |config| {
        config.rs485.enabled = true
    });
}

#[test]
fn reconfiguring_is_refused_while_anyone_has_a_transfer_pending() {
    let service = Service::start();
    let (near, _far) = pair(&service);
    let other = open(&service.session(), "LOOPBACK::0", Shared);
    let change = || try_to_configure(&near, |config| config.baud += 1);
    let reading = pending(&other, other.submit_read(1));
    assert_eq!(error_kind(change()), ErrorKind::InUse);
    drop(reading);
    let writing = pending(
        &other,
        other.submit_send(noise(0, 400_000)[..].into(), None),
    );
    assert_eq!(error_kind(change()), ErrorKind::InUse);
    drop(writing);
    other.session().ping().unwrap();
    change().unwrap();
}

#[test]
fn a_reader_blocks_a_change_between_its_reads_too() {
    let service = Service::start();
    let (near, far) = pair(&service);
    let logger = open(&service.session(), "LOOPBACK::0", Shared);
    far.send(b"x").unwrap();
    read(&logger, 1);
    let change = || try_to_configure(&near, |config| config.baud += 1);
    assert_eq!(error_kind(change()), ErrorKind::InUse);
    configure(&logger, |config| config.baud = 300);
    logger.set_receive_buffer_len(0).unwrap();
    change().unwrap();
}

#[test]
fn capabilities_agree_with_what_the_device_takes() {
    let service = Service::start();
    let pty = Pty::open();
    let session = service.session();
    for (name, is_wired) in [(pty.path.as_str(), false), ("LOOPBACK::0", true)] {
        let port = open(&session, name, Exclusive);
        let capabilities = port.capabilities().unwrap();
        let initial = port.config().unwrap();
        let takes = |change: &dyn Fn(&mut Config)| {
            let mut config = initial.clone();
            change(&mut config);
            port.set_config(&config).is_ok()
        };
        let formats = [
            "5N1", "6N1", "7N1", "8N1", "8N1", "8N2", "8N1", "8E1", "8O1", "8M1", "8S1",
        ];
        for (bit, format) in Formats::all().iter().zip(formats) {
            assert_eq!(
                capabilities.formats.contains(bit),
                takes(&|config| config.set_format(format).unwrap()),
                "{name} {format}"
            );
        }
        for bit in Handshake::all() {
            assert_eq!(
                capabilities.handshakes.contains(bit),
                takes(&|config| config.handshake = bit),
                "{name} {bit}"
            );
        }
        for line in Signals::all() {
            assert_eq!(
                capabilities.outputs.contains(line),
                port.set_signals(line, NONE).is_ok(),
                "{name} {line:?}"
            );
        }
        assert!(takes(&|config| config.baud = capabilities.max_baud));
        assert!(takes(&|_| ()));
        assert_eq!(capabilities.signals.is_all(), is_wired);
        assert_eq!(port.signals().is_ok(), is_wired);
        assert_eq!(capabilities.features.contains(Features::BREAK), is_wired);
        assert_eq!(port.send_break(BRIEF).is_ok(), is_wired);
    }
}

#[test]
fn a_pair_is_wired_as_a_null_modem() {
    let service = Service::start();
    let (near, far) = pair(&service);
    assert_eq!(far.signals(), Ok(Signals::all() - Signals::RI));
    near.set_signals(NONE, Signals::DTR).unwrap();
    assert_eq!(
        far.signals(),
        Ok(Signals::CTS | Signals::RTS | Signals::DTR)
    );
    near.set_signals(Signals::DTR, Signals::RTS).unwrap();
    assert_eq!(
        far.signals(),
        Ok(Signals::all() - Signals::RI - Signals::CTS)
    );
    assert_eq!(
        near.signals(),
        Ok(Signals::all() - Signals::RI - Signals::RTS)
    );
    assert_eq!(
        error_kind(near.set_signals(Signals::CTS, NONE)),
        ErrorKind::NotSupported
    );
    assert_eq!(
        error_kind(near.set_signals(Signals::RTS, Signals::RTS)),
        ErrorKind::Argument
    );
}

#[test]
fn a_dce_drives_the_modems_lines_and_obeys_the_computers() {
    let service = Service::start();
    let session = service.session();
    let computer = open(&session, "LOOPBACK::0", Exclusive);
    let modem = Port::open_as(&session, "LOOPBACK::1", Exclusive, Role::Dce).unwrap();
    assert_eq!(
        modem.capabilities().unwrap().outputs,
        Signals::all() - Signals::RTS - Signals::DTR
    );
    modem.set_signals(Signals::RI, Signals::DCD).unwrap();
    computer.set_signals(NONE, Signals::RTS).unwrap();
    let high = Ok(Signals::CTS | Signals::DSR | Signals::RI | Signals::DTR);
    assert_eq!([computer.signals(), modem.signals()], [high.clone(), high]);

    assert_eq!(
        error_kind(try_to_configure(&modem, |config| config.handshake = Handshake::OBEY_CTS)),
        ErrorKind::NotSupported
    );
    configure(&modem, |config| {
        config.handshake = Handshake::OBEY_RTS | Handshake::FAIL_DTR
    });
    assert_eq!(modem.is_output_held(), Ok(true));
    computer.set_signals(NONE, Signals::DTR).unwrap();
    assert_eq!(error_kind(modem.send(b"x")), ErrorKind::CommsLineFail);
}

#[test]
fn each_line_can_be_obeyed_or_made_to_fail_transfers() {
    let service = Service::start();
    let (near, far) = pair(&service);
    for (obey, fail, driver) in [
        (Handshake::OBEY_CTS, Handshake::FAIL_CTS, Signals::RTS),
        (Handshake::OBEY_DSR, Handshake::FAIL_DSR, Signals::DTR),
        (Handshake::OBEY_DCD, Handshake::FAIL_DCD, Signals::DTR),
    ] {
        configure(&near, |config| config.handshake = obey);
        far.set_signals(NONE, driver).unwrap();
        near.send(b"x").unwrap();
        assert_eq!(far.unread(), Ok(0));
        assert_eq!(near.is_output_held(), Ok(true));
        far.set_signals(driver, NONE).unwrap();
        assert_eq!(read(&far, 1), b"x");

        configure(&near, |config| config.handshake = fail);
        let reading = pending(&near, near.submit_read(1));
        far.set_signals(NONE, driver).unwrap();
        assert_eq!(
            [error_kind(outcome(reading)), error_kind(near.send(b"x"))],
            [ErrorKind::CommsLineFail; 2]
        );
        far.set_signals(driver, NONE).unwrap();
    }
}

#[test]
fn a_full_receiver_stops_the_sender_by_either_kind_of_flow_control() {
    let service = Service::start();
    let data: Vec<u8> = noise(7, 100_000)
        .into_iter()
        .map(|byte| byte | 0x40)
        .collect();
    for handshake in [
        Handshake::OBEY_CTS,
        Handshake::OBEY_XOFF | Handshake::SEND_XOFF,
    ] {
        let (near, far) = pair(&service);
        for port in [&near, &far] {
            configure(port, |config| {
                config.handshake = handshake;
                config.xon = 1;
                config.xoff = 2;
            });
        }
        far.set_receive_buffer_len(100).unwrap();
        let change = pending(&near, near.notify_flow_control());
        let sending = near.submit_send(data[..].into(), None);
        assert_eq!(outcome(change), Ok(true));
        assert_eq!(
            near.signals().unwrap().contains(Signals::CTS),
            handshake != Handshake::OBEY_CTS
        );
        assert!(read(&far, data.len()) == data);
        assert_eq!(outcome(sending), Ok((data.len(), Ok(()))));
        assert_eq!(outcome(near.notify_flow_control()), Ok(false));
        assert_eq!(near.unread(), Ok(0));
    }
}

#[test]
fn line_errors_reach_the_reader_in_place_or_as_the_policy_says() {
    let service = Service::start();
    let (near, far) = pair(&service);
    // Mark parity is right for even parity on "a" and "b", and wrong on "c".
    configure(&near, |config| config.set_format("7M1").unwrap());
    configure(&far, |config| config.set_format("7E1").unwrap());
    near.send(b"acb").unwrap();
    let mut buffer = [0; 3];
    let partial = far.read_full(&mut buffer).unwrap_err();
    assert_eq!(&buffer[..partial.len], &b"a"[..]);
    assert_eq!(partial.error.kind(), ErrorKind::CommsParity);
    assert_eq!(read(&far, 1), b"b".to_vec());
    for (policy, expected) in [
        (ParityErrors::Ignore, b"acb"),
        (ParityErrors::Replace, b"a?b"),
    ] {
        configure(&far, |config| {
            config.parity_errors = policy;
            config.parity_replacement = b'?';
        });
        near.send(b"\xe1cb").unwrap();
        assert_eq!(read(&far, 3), expected);
    }

    configure(&near, |config| config.set_format("8E1").unwrap());
    near.send(b"\0x").unwrap();
    assert_eq!(
        error_kind(far.read_some(&mut buffer)),
        ErrorKind::CommsFrame
    );
    let counters = far.debug_state().unwrap().port.counters;
    assert_eq!(counters.parity_errors, 3);
    assert_eq!(counters.framing_errors, 2);
    assert_eq!(counters.breaks, 0);
}

#[test]
fn a_break_lasts_its_time_between_the_writes_around_it() {
    let service = Service::start();
    let (near, far) = pair(&service);
    let heard = pending(&far, far.notify_break());
    let start = Instant::now();
    let requests = (
        near.submit_send(b"a"[..].into(), None),
        near.submit_break(BRIEF),
        near.submit_send(b"b"[..].into(), None),
    );
    assert_eq!(outcome(heard), Ok(()));
    assert_eq!(read(&far, 2), b"ab".to_vec());
    assert!(start.elapsed() >= BRIEF);
    assert!(outcome(requests.1).is_ok());

    let long = near.submit_break(Duration::from_secs(60));
    outcome(far.notify_break()).unwrap();
    long.cancel();
    assert_eq!(error_kind(outcome(long)), ErrorKind::Cancel);
    assert_eq!(near.send(b"c"), Ok(()));
    assert_eq!(read(&far, 1), b"c".to_vec());
    assert_eq!(
        error_kind(near.send_break(Duration::from_secs(61))),
        ErrorKind::Argument
    );
}
