//! Notifications.

use comms::Access::{Exclusive, Shared};
use comms::ErrorKind;
use comms::serial::{ConfigParts, Handshake, Signals};
use comms_testkit::pty::Pty;
use comms_testkit::{Service, error_kind};

use super::*;

const NONE: Signals = Signals::empty();

#[test]
fn a_signal_change_names_the_watched_lines_that_changed() {
    let service = Service::start();
    let (near, far) = pair(&service);
    let change = pending(&far, far.notify_signals(Signals::DSR | Signals::RI));
    near.set_signals(NONE, Signals::RTS).unwrap();
    let change = pending(&far, change);
    near.set_signals(NONE, Signals::DTR).unwrap();
    let change = outcome(change).unwrap();
    assert_eq!(change.signals, NONE);
    assert_eq!(change.changed, Signals::DSR);

    // A pulse between two requests is not lost.
    near.set_signals(Signals::DTR, NONE).unwrap();
    near.set_signals(NONE, Signals::DTR).unwrap();
    let change = outcome(far.notify_signals(Signals::DSR | Signals::DTR)).unwrap();
    assert_eq!(change.signals, Signals::DTR);
    assert_eq!(change.changed, Signals::DSR);
    assert_eq!(
        error_kind(outcome(far.notify_signals(NONE))),
        ErrorKind::Argument
    );
}

#[test]
fn a_change_of_settings_is_told_to_the_other_holders_and_the_other_end() {
    let service = Service::start();
    let (near, far) = pair(&service);
    let other = open(&service.session(), "LOOPBACK::0", Shared);
    let [own, local, remote] =
        [&near, &other, &far].map(|port| pending(port, port.notify_config()));
    configure(&near, |config| (config.baud, config.stop_bits) = (300, 2));
    for (change, is_remote) in [(local, false), (remote, true)] {
        let change = outcome(change).unwrap();
        assert_eq!(change.config.to_string().as_str(), "300 8N2");
        assert_eq!(change.remote, is_remote);
        assert_eq!(change.changed, ConfigParts::RATE | ConfigParts::FORMAT);
    }
    drop(pending(&near, own));
    configure(&near, |config| config.handshake = Handshake::OBEY_CTS);
    assert_eq!(
        outcome(far.notify_config()).unwrap().changed,
        ConfigParts::HANDSHAKE
    );
}

#[test]
fn data_available_leaves_the_data_and_output_empty_waits_for_the_line() {
    let service = Service::start();
    let (near, far) = pair(&service);
    outcome(near.notify_output_empty()).unwrap();
    configure(&near, |config| config.handshake = Handshake::OBEY_CTS);
    far.set_signals(NONE, Signals::RTS).unwrap();
    near.send(b"abc").unwrap();
    let empty = pending(&near, near.notify_output_empty());
    let data = pending(&far, far.notify_data());
    far.set_signals(Signals::RTS, NONE).unwrap();
    assert_eq!(outcome(empty), Ok(()));
    assert_eq!(outcome(data), Ok(()));
    assert_eq!(outcome(far.notify_data()), Ok(()));
    assert_eq!(far.unread(), Ok(3));
}

#[test]
fn each_notification_is_pending_once_and_can_be_cancelled() {
    fn check<T: std::fmt::Debug + 'static>(port: &Port, submit: impl Fn(&Port) -> Pending<T>) {
        let first = pending(port, submit(port));
        assert_eq!(error_kind(outcome(submit(port))), ErrorKind::InUse);
        first.cancel();
        assert_eq!(error_kind(outcome(first)), ErrorKind::Cancel);
        assert_eq!(
            error_kind(submit(port).wait_timeout(Duration::ZERO)),
            ErrorKind::TimedOut
        );
    }
    let service = Service::start();
    let port = open(&service.session(), "LOOPBACK::0", Exclusive);
    configure(&port, |config| config.handshake = Handshake::OBEY_DSR);
    port.send(b"held").unwrap();
    check(&port, |port| port.notify_signals(Signals::all()));
    check(&port, Port::notify_break);
    check(&port, Port::notify_config);
    check(&port, Port::notify_flow_control);
    check(&port, Port::notify_data);
    check(&port, Port::notify_output_empty);
}

#[test]
fn what_a_device_cannot_report_is_not_supported() {
    let service = Service::start();
    let pty = Pty::open();
    let port = open(&service.session(), &pty.path, Exclusive);
    assert_eq!(
        error_kind(outcome(port.notify_signals(Signals::all()))),
        ErrorKind::NotSupported
    );
    assert_eq!(
        error_kind(outcome(port.notify_break())),
        ErrorKind::NotSupported
    );
}
