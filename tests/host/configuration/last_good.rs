//! A bad file at the start does not leave the device dark.

use std::fs;

use comms_testkit::{comms, run};
use nix::sys::signal::Signal;

use super::{Device, assert_has, port_at};

#[test]
fn the_service_starts_on_the_last_good_settings_and_says_so_until_the_file_is_mended() {
    let mut device = Device::start(&port_at(9600));
    device.write(port_at(4800));
    device.comms("reload");
    type Spoil = fn(&Device);
    let spoilers: [(Spoil, &str); 3] = [
        (|it| it.write(port_at(0)), "c32start.ini:2: Baud: "),
        (|it| it.write([0; 512]), "the file is damaged"),
        (|it| fs::remove_file(it.file()).unwrap(), "No such file"),
    ];
    for (spoil, cause) in spoilers {
        spoil(&device);
        device.restart(Signal::SIGKILL);
        assert_eq!(device.in_force(), port_at(4800));
        device.service.await_log(cause);
        assert_has(&device.status(), cause);
        assert_has(&device.refused("doctor"), cause);
    }
    device
        .service
        .await_log("ERROR config/main: the configuration is not in force");

    device.write(port_at(1200));
    device.comms("reload");
    assert_eq!(
        device.service.session().config_status().unwrap().fault,
        None
    );
}

#[test]
fn a_secret_that_has_gone_costs_only_its_own_access_point() {
    let mut device = Device::start("");
    let pin = device.file().with_file_name("pin");
    fs::write(&pin, "1234").unwrap();
    device.write(
        "[IAP wired]\nDevice = absent0\nDhcp = yes\n\
         [IAP lte]\nPort = COMM::0\nApn = x\nPinFile = pin\n",
    );
    device.comms("reload");
    fs::remove_file(&pin).unwrap();
    device.restart(Signal::SIGTERM);
    assert_has(&device.comms("iap show wired"), "absent0");
    device.refused("iap show lte");
    assert_has(&device.status(), "PinFile");
}

#[test]
fn with_no_copy_of_good_settings_the_rest_of_the_file_applies() {
    let mut device = Device::start("");
    device.comms("iap add wired --device absent0 --dhcp");
    // So it is after an upgrade from a release that kept no copy.
    fs::remove_file(device.service.dir().join("state/config-last-good")).unwrap();
    device.write(port_at(4800) + "[Network]\nHook = hook.sh\n");
    device.restart(Signal::SIGTERM);
    assert_has(&device.in_force(), &port_at(4800));
    assert_has(&device.status(), "c32start.ini:4: Hook: ");
}

#[test]
fn a_service_that_has_never_run_refuses_a_bad_file() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("bad.ini"), port_at(0)).unwrap();
    let serve = "serve --config bad.ini --state-dir state --socket comms.sock";
    for _ in 0..2 {
        let (code, _, message) = run(comms().args(serve.split(' ')).current_dir(&folder));
        assert_eq!(code, 1);
        assert_has(&message, "bad.ini:2: Baud: ");
    }
}
