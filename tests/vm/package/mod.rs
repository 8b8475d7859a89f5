//! The Debian package, and `make install` under it.

mod contents;
mod upgrade;

use std::path::Path;
use std::process::Command;

use comms::Session;
use comms_testkit::{peers, source_path, succeed, wait_until};

use crate::artifacts::{HEADERS, PACKAGE, make};
use crate::guest::{in_guest, is_thorough, scratch, sh};
use crate::installed::{Unit, dpkg};

#[test]
fn make_install_and_uninstall_honour_prefix_and_destdir() {
    let root = scratch("a staging folder");
    succeed(
        make("install")
            .arg("PREFIX=/opt/comms")
            .arg(format!("DESTDIR={}", root.display())),
    );
    let prefix = root.join("opt/comms");
    let files = "bin/comms include/comms.h include/comms_ioctl.h \
        lib/libcomms.so lib/libcomms.so.1 lib/libcomms.a \
        lib/systemd/system/comms.socket lib/udev/rules.d/90-comms.rules \
        lib/sysusers.d/comms.conf lib/modules-load.d/comms.conf \
        share/zsh/site-functions/_comms share/fish/vendor_completions.d/comms.fish";
    for file in files.split(' ') {
        assert!(prefix.join(file).exists(), "{file}");
    }
    let dkms = format!("src/comms-shim-{}", env!("CARGO_PKG_VERSION"));
    for (file, text) in [
        (
            "lib/systemd/system/comms.service",
            "ExecStart=/opt/comms/bin/comms serve\n",
        ),
        ("lib/pkgconfig/comms.pc", "libdir=/opt/comms/lib\n"),
        ("share/man/man1/comms-serve.1", r"\-\-state\-dir"),
        ("share/man/man1/comms-serve.1", ".SH EXAMPLES"),
        ("share/man/man5/c32start.ini.5", "StayOnline"),
        ("share/bash-completion/completions/comms", "--state-dir"),
        (
            &format!("{dkms}/dkms.conf"),
            concat!("PACKAGE_VERSION=\"", env!("CARGO_PKG_VERSION")),
        ),
    ] {
        assert!(
            std::fs::read_to_string(prefix.join(file))
                .unwrap()
                .contains(text),
            "{file}"
        );
    }
    assert_eq!(std::fs::read_dir(&root).unwrap().count(), 1);
    contents::assert_the_manual_has_no_broken_link(&prefix);
    contents::assert_all_linked_code_has_a_notice(&prefix);

    std::fs::write(prefix.join("bin/other"), "").unwrap();
    succeed(
        make("uninstall")
            .arg("PREFIX=/opt/comms")
            .arg(format!("DESTDIR={}", root.display())),
    );
    let left = succeed(
        Command::new("find")
            .arg(&prefix)
            .args(["!", "-type", "d", "-printf", "%P\n"]),
    );
    assert_eq!(left, "bin/other\n");
}

#[test]
fn the_package_serves_and_builds_the_c_example() {
    in_guest(|| {
        let unit = Unit::idle();
        sh("systemctl start comms.socket; mkdir /root/elsewhere");
        std::fs::copy(
            source_path("libcomms/examples/echo.c"),
            "/root/elsewhere/example.c",
        )
        .unwrap();
        let port = peers::serve(([127, 0, 0, 1], 0).into(), peers::echo).port();
        let build = "cd /root/elsewhere; cc example.c $(pkg-config --cflags --libs comms)";
        let output = sh(&format!(
            "{build}; ./a.out 127.0.0.1 {port} hello; ldd a.out"
        ));
        assert!(output.starts_with("hello\n"), "{output}");
        assert!(
            output.contains("/lib/x86_64-linux-gnu/libcomms.so.1"),
            "{output}"
        );
        assert_eq!(unit.property("ActiveState"), "active");
        sh("grep -q OpenLDAP /usr/share/doc/comms/THIRD-PARTY-LICENCES");
        assert!(
            Path::new("/var/lib/dkms/comms-shim").exists(),
            "DKMS knows the source"
        );

        if is_thorough() {
            with_headers_an_upgrade_builds_the_module();
            drop(unit);
            purging_leaves_nothing();
        }
    });
}

fn with_headers_an_upgrade_builds_the_module() {
    sh(&format!(
        "ln -s $(readlink {HEADERS}) /lib/modules/$(uname -r)/build"
    ));
    dpkg(&format!("--install {PACKAGE}"));
    sh("rm /lib/modules/$(uname -r)/build; modprobe comms_shim");
    wait_until("the service to register", || {
        Session::options().path("/dev/comms").connect().is_ok()
    });
}

fn purging_leaves_nothing() {
    dpkg("--purge comms");
    for left in [
        "/usr/bin/comms",
        "/var/lib/comms",
        "/var/lib/dkms/comms-shim",
        "/run/comms/comms.sock",
    ] {
        assert!(!Path::new(left).exists(), "{left}");
    }
}
