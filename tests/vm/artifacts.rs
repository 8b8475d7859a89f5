//! What the host builds for the guest while it boots.

use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::Command;

use comms_testkit::{built_path, source_path, succeed};

use crate::guest::{Architecture, image, link_from_host};

/// The kernel module, as the guest sees it.
pub const MODULE: &str = "/mnt/exchange/module/comms_shim.ko";
/// A UART driver that tests steer.
pub const TEST_UART: &str = "/mnt/exchange/test_uart/test_uart.ko";
/// The kernel's multiplexer for modems, which Debian does not build.
pub const GSM_MODULE: &str = "/mnt/exchange/n_gsm/n_gsm.ko";
/// The kernel headers that it was built against.
pub const HEADERS: &str = "/mnt/exchange/headers";
pub const PACKAGE: &str = "/mnt/exchange/comms_*.deb";
/// In place of the package, an ARM guest gets what `make install` has put here.
pub const STAGED_FILES: &str = "/mnt/exchange/staged";
/// The C example that uses only ioctls; 32 or 64 completes the name.
pub const IOCTL_CLIENTS: &str = "/mnt/exchange/ioctl-client-";

/// Fills the folder that is the guest's `/mnt/exchange`.
pub fn build(exchange: &Path) {
    build_module(&image::series(), &exchange.join("module"), "");
    build_from(
        "tests/vm/test_uart",
        &image::series(),
        &exchange.join("test_uart"),
        "",
    );
    let gsm_source = image::layer(&["gsm", &image::series()]);
    build_from(
        gsm_source.to_str().unwrap(),
        &image::series(),
        &exchange.join("n_gsm"),
        "",
    );
    symlink(
        image::layer(&["headers", &image::series()]).join("build"),
        exchange.join("headers"),
    )
    .unwrap();
    let architecture = Architecture::of_guest();
    if architecture.is_arm() {
        // dpkg-shlibdeps would need ARM's libraries installed on the host.
        let goals = ["install-library", "install-startup", "PREFIX=/usr"];
        let mut install = make("install-program");
        succeed(install.args(goals).env("DESTDIR", exchange.join("staged")));
    } else {
        succeed(
            make("deb")
                .env("DEB_FOLDER", exchange)
                .env("DPKG_DEB_COMPRESSOR_TYPE", "none"),
        );
    }
    for &bits in architecture.word_sizes() {
        let mut compiler = c_compiler(architecture, bits);
        compiler.args(
            "-O2 -Wall -Wextra -Werror -Ikmod-shim/include kmod-shim/examples/client.c".split(' '),
        );
        compiler
            .arg("-o")
            .arg(exchange.join(format!("ioctl-client-{bits}")));
        succeed(compiler.current_dir(source_path("")));
    }
}

/// A compiler whose programs have this word size and run in the guest.
fn c_compiler(guest: Architecture, bits: u32) -> Command {
    if !guest.is_arm() {
        let mut compiler = Command::new("cc");
        compiler.arg(format!("-m{bits}"));
        return compiler;
    }
    let program = if bits == 32 {
        Architecture::Armhf
    } else {
        guest
    };
    let mut compiler = Command::new(format!("{}gcc-12", program.tool_prefix()));
    // The 64-bit guest has no 32-bit C library.
    compiler.arg("-static");
    compiler.arg("--sysroot").arg(source_path("target/cross"));
    compiler
}

/// `make` for the binaries under test, in place of a release build.
pub fn make(goal: &str) -> Command {
    let mut make = Command::new("make");
    make.args(["-s", goal]).current_dir(source_path(""));
    let architecture = Architecture::of_guest();
    make.env("BUILT", architecture.built_path("."))
        .env("BUILT_LIBRARIES", architecture.built_path("deps"));
    make
}

/// A link to the binary of another tier. Call it before `in_guest`, since only the host can build.
pub fn suite(tier: &str) -> PathBuf {
    link_from_host(&format!("{tier}-suite"), || {
        match Architecture::of_guest() {
            Architecture::Amd64 => build_suite(tier),
            arm => arm.cross_built_tier(tier),
        }
    })
}

/// Asks Cargo for a tier's binary, which a run of all tiers has already built.
fn build_suite(tier: &str) -> PathBuf {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args("test --workspace --examples --no-run --message-format=json".split(' '));
    cargo.args(["--test", tier]);
    cargo
        .args(built_path("").ends_with("release").then_some("--release"))
        .current_dir(source_path(""));
    let messages = succeed(&mut cargo);
    let mut messages = messages
        .lines()
        .map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
    let suite = messages
        .find(|message| message["target"]["name"] == tier && message["executable"].is_string());
    suite.unwrap()["executable"].as_str().unwrap().into()
}

/// Builds a copy of the module's source in `folder`, and returns what the build printed.
pub fn build_module(series: &str, folder: &Path, options: &str) -> String {
    build_from("kmod-shim", series, folder, options)
}

/// The same for the module whose source is in `source`.
pub fn build_from(source: &str, series: &str, folder: &Path, options: &str) -> String {
    let script = r#"cp -rT "$SOURCE" "$FOLDER"; cp kmod-shim/Makefile "$FOLDER"
        tests/vm/guest/build-module "$HEADERS" "$FOLDER" $OPTIONS 2>&1"#;
    succeed(
        Command::new("sh")
            .args(["-ec", script])
            .current_dir(source_path(""))
            .env("HEADERS", image::layer(&["headers", series]))
            .env("CROSS_COMPILE", Architecture::of_guest().tool_prefix())
            .env("SOURCE", source)
            .env("FOLDER", folder)
            .env("OPTIONS", options),
    )
}
