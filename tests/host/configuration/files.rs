//! `config check`, `config show` and `reload`.

use std::fs;

use comms::ErrorKind;
use comms_testkit::{NOBODY, Service, as_user, comms, error_kind, run, source_path, succeed};
use serde_json::json;

use super::{Device, assert_has, port_at};

const GATEWAY: &str = "\
[Global]
AdminGroup = 4242

[COMM::0]
Device = /nonexistent/café
Baud = 9600

[IAP wired]
Device = absent0
Address = 192.0.2.2/24
Gateway = 192.0.2.1
Dns = 192.0.2.1
Rank = 1
";

/// What `config check` exits with and says about a file.
fn check(contents: impl AsRef<[u8]>) -> (i32, String) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("c32start.ini"), contents).unwrap();
    let mut command = comms();
    command.args(["config", "check", "c32start.ini"]);
    let (code, output, message) = run(command.current_dir(&folder));
    (code, output + &message)
}

#[test]
fn a_check_needs_no_service_and_lists_every_fault() {
    assert_eq!(check(GATEWAY), (0, "c32start.ini: ok\n".to_owned()));

    let (code, said) = check("[Network]\nHook = hook.sh\nStayOnlin = 1\n[COMM::0]\nBaud = fast\n");
    assert_eq!(code, 1);
    assert_has(&said, "c32start.ini:2: Hook: ");
    assert_has(&said, "c32start.ini:5: Baud: ");
    assert_has(&said, "warning: c32start.ini:3: StayOnlin: ");
}

#[test]
fn a_file_that_a_power_cut_filled_with_zeros_is_damaged() {
    let half_written = [&GATEWAY.as_bytes()[..27], &[0; 100]].concat();
    for contents in [vec![0; 1], vec![0; 4096], half_written] {
        let (code, said) = check(contents);
        assert_eq!(code, 1);
        assert_has(&said, "c32start.ini: the file is damaged");
    }
    assert_eq!(check("").0, 0);
}

#[test]
fn the_result_is_the_same_however_the_file_was_saved() {
    let device = Device::start(GATEWAY);
    let expected = device.in_force();
    let windows = format!("\u{feff}{}", GATEWAY.replace('\n', "\r\n"));
    let utf16 = || windows.encode_utf16();
    let respelt = GATEWAY
        .replace("[IAP wired]", "[ iap\t\"wired\" ] ; uplink")
        .replace("[COMM", "[comm")
        .replace("AdminGroup", "admin-group")
        .replace("Gateway", "--GATEWAY")
        .replace(" = ", "\t=")
        .replace('\n', "  \n  ");
    let forms: [Vec<u8>; 7] = [
        windows.bytes().collect(),
        utf16().flat_map(u16::to_le_bytes).collect(),
        utf16().skip(1).flat_map(u16::to_be_bytes).collect(),
        GATEWAY.chars().map(|latin1| latin1 as u8).collect(),
        GATEWAY.replace('\n', "\r").into(),
        GATEWAY.trim_end().into(),
        respelt.into(),
    ];
    for form in forms {
        device.write(&form);
        let outcome = device.service.json(&["reload"]);
        assert_eq!(outcome, json!({"changes": [], "warnings": []}));
        assert_eq!(device.in_force(), expected);
    }
}

#[test]
fn a_reload_says_what_differs_and_a_dry_run_changes_nothing() {
    let device = Device::start(&port_at(9600));
    let drop_ins = device.file().with_extension("d");
    fs::create_dir(&drop_ins).unwrap();
    fs::write(drop_ins.join("site.ini"), port_at(4800)).unwrap();
    let change = "[COMM::0] Baud = 4800 (was 9600)";

    assert_has(&device.status(), &format!("{change} waits for a reload"));
    assert_eq!(device.comms("reload --dry-run"), format!("{change}\n"));
    assert_eq!(device.in_force(), port_at(9600));
    assert_eq!(device.comms("reload"), format!("{change}\n"));
    assert_eq!(device.in_force(), port_at(4800));
    let shown = device.service.json(&["config", "show"]);
    assert_eq!(shown["sections"], json!({"COMM::0": {"Baud": ["4800"]}}));
    assert_eq!(shown["pending"], json!([]));

    fs::write(drop_ins.join("site.ini"), port_at(0)).unwrap();
    assert_has(&device.refused("reload"), "site.ini:2: Baud: ");
    assert_eq!(device.in_force(), port_at(4800));
}

#[test]
fn a_first_file_leaves_nothing_waiting_for_a_restart_unless_it_sets_the_pond() {
    // Root's default file is the machine's own, so the service runs as another user. It keeps one
    // capability, to reach its binary and its folder, which are root's.
    let as_nobody = "setpriv --reuid 65534 --regid 65534 --clear-groups \
        --inh-caps +dac_override --ambient-caps +dac_override";
    let home = tempfile::tempdir().unwrap();
    let service = Service::builder()
        .wrapper(as_nobody.split_whitespace())
        .env("XDG_CONFIG_HOME", home.path())
        .start();
    fs::create_dir(home.path().join("comms")).unwrap();
    let pending_after = |text: &str| {
        fs::write(home.path().join("comms/c32start.ini"), text).unwrap();
        succeed(&mut service.command(&["reload"]));
        service.json(&["status"])["configuration"]["pending"].clone()
    };

    assert_eq!(pending_after(GATEWAY), json!([]));
    assert_eq!(
        pending_after("MBufPoolSize = 2000000"),
        json!(["the new MBuf settings take effect at the next start"])
    );
}

#[test]
fn a_device_that_was_set_up_by_commands_becomes_a_file() {
    let by_commands = Device::start(&port_at(9600));
    by_commands.comms("iap add wired --device absent0 --dhcp --probe icmp://192.0.2.1 --rank 1");
    by_commands.comms("iap add dial --port COMM::0 --number *99# --linger 5 --rank 2");
    let text = by_commands.comms("config show");
    assert_has(&text, "[IAP dial]");

    let by_file = Device::start(&text);
    let sections = |device: &Device| device.service.json(&["config", "show"])["sections"].clone();
    assert_eq!(sections(&by_file), sections(&by_commands));
    assert_has(&by_file.comms("iap show dial"), "*99#");
}

#[test]
fn secrets_are_never_shown_and_only_the_privileged_reload() {
    let text = "[IAP lte]\nPort = COMM::0\nApn = x\nUser = u\nPassword = hunter2\nPinFile = pin\n";
    let device = Device::start("");
    device.write(text);
    assert_has(&device.refused("reload"), "PinFile: ");
    assert_eq!(check(text).0, 0);

    fs::write(device.file().with_file_name("pin"), "90817263\n").unwrap();
    let said = device.comms("reload") + &device.in_force() + &device.service.log();
    assert_has(&said, "PinFile = pin");
    assert!(!said.contains("hunter2"), "{said}");
    assert!(!said.contains("90817263"), "{said}");

    device.write("[IAP lte]\nPassword hunter2\n");
    let stranger = as_user(NOBODY, &[], || device.service.session());
    let fault = stranger.config_status().unwrap().fault.unwrap();
    assert_has(&fault, "c32start.ini:2: ");
    assert!(!fault.contains("hunter2"), "{fault}");
    let refusal = error_kind(stranger.reload_config());
    assert_eq!(refusal, ErrorKind::PermissionDenied);
}

/// The text of each `ini` block of the README and the manual, with its page.
fn samples() -> Vec<(String, String)> {
    let mut pages = vec![source_path("README.md")];
    for entry in fs::read_dir(source_path("docs")).unwrap() {
        pages.push(entry.unwrap().path());
    }
    let mut samples = Vec::new();
    for page in pages.iter().filter(|page| page.is_file()) {
        let text = fs::read_to_string(page).unwrap();
        for block in text.split("```ini\n").skip(1) {
            let (sample, _) = block.split_once("```").unwrap();
            // These mark a CED file, modems.ini and a systemd unit, which look alike.
            if ["ADD_SECTION", "[Module ", "[Service]", "[Socket]"]
                .iter()
                .any(|mark| sample.contains(mark))
            {
                continue;
            }
            samples.push((page.display().to_string(), sample.to_owned()));
        }
    }
    let (_, example) = man_page().split_once(".EX\n").unwrap();
    let (example, _) = example.split_once(".EE\n").unwrap();
    samples.push(("c32start.ini(5)".to_owned(), example.to_owned()));
    samples
}

fn man_page() -> &'static str {
    include_str!("../../../man/c32start.ini.5")
}

#[test]
fn the_man_page_has_every_key_that_a_sample_uses() {
    for (page, sample) in samples() {
        // For the keys of an access point, the man page refers to that of `comms iap add`.
        let sections = sample.split("\n[").map(|it| it.trim_start_matches('['));
        let lines = sections
            .filter(|section| !section.starts_with("IAP "))
            .flat_map(str::lines)
            .filter(|line| line.starts_with(char::is_alphabetic));
        for (key, _) in lines.filter_map(|line| line.split_once(" = ")) {
            let key = key.trim().trim_end_matches(|c: char| c.is_ascii_digit());
            assert!(man_page().contains(key), "{page} uses {key}");
        }
    }
}

#[test]
fn every_sample_in_the_manual_works_as_a_whole_file() {
    let samples = samples();
    assert!(samples.len() >= 4, "only {} were found", samples.len());
    for (page, sample) in samples {
        let (code, said) = check(&sample);
        assert_eq!(code, 0, "{page}: {said}");
        // A sample's secrets are on the reader's device, and not on this machine.
        let mut complaints = said.lines().filter(|line| !line.ends_with(": ok"));
        let is_about_a_secret = |line: &str| line.ends_with("cannot be used without it");
        assert!(complaints.all(is_about_a_secret), "{page}: {said}");

        // Only the pond is started, since the rest would claim this machine's interfaces and ports.
        let pond_lines = sample.lines().filter(|line| line.starts_with("MBuf"));
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("c32start.ini");
        fs::write(&file, Vec::from_iter(pond_lines).join("\n")).unwrap();
        let pond = succeed(
            comms()
                .args(["--embedded", "--config"])
                .arg(file)
                .arg("pond"),
        );
        assert!(pond.contains("\n65536 "), "{page} has a slow pond:\n{pond}");
    }
}

#[test]
fn a_file_with_no_pool_line_gets_large_buffers_unless_it_sizes_the_pond() {
    let sizes = |text: &str| -> Vec<u32> {
        let pond = Service::with_config(text).session().pond().unwrap();
        pond.pools.iter().map(|pool| pool.size).collect()
    };
    assert_eq!(sizes("[Global]\nAdminGroup = 0"), [128, 2048, 65_536]);
    assert_eq!(sizes("MBufPoolSize = 65536, 65536"), [128]);
}
