//! The guest's kernel, file system layers and initramfs.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use comms_testkit::{source_path, succeed};

use super::Architecture;

/// What the initramfs needs to reach the host's root and the agent's port.
const BOOT_MODULES: &str = "virtio_pci virtio_console 9pnet_virtio 9p overlay";

/// The kernel series that the guest boots: `COMMS_VM_KERNEL`, or 6.1.
pub fn series() -> String {
    std::env::var("COMMS_VM_KERNEL").unwrap_or_else(|_| "6.1".into())
}

/// A folder of unpacked Debian packages; see the `prepare` script for the arguments.
pub fn layer(arguments: &[&str]) -> PathBuf {
    succeed(Command::new(source_path("tests/vm/guest/prepare")).args(arguments))
        .trim_end()
        .into()
}

/// Writes `folder/initramfs`.
pub fn build_initramfs(folder: &Path, tools: &Path, kernel: &Path) -> PathBuf {
    let tree = folder.join("initramfs.d");
    fs::create_dir_all(&tree).unwrap();
    let checkout = source_path("");
    let test_binary = std::env::current_exe().unwrap();
    let reachable: Vec<_> = checkout
        .ancestors()
        .chain(test_binary.ancestors())
        .map(Path::to_string_lossy)
        .collect();
    // An ARM guest cannot run the host's programs, so it gets only these folders of the host.
    let mut borrowed = Vec::new();
    let architecture = Architecture::of_guest();
    if architecture.is_arm() {
        borrowed.push(checkout.clone());
        borrowed.push(env!("CARGO_TARGET_TMPDIR").into());
        borrowed.push(architecture.built_path(""));
    }
    let borrowed: Vec<_> = borrowed.iter().map(|path| path.to_string_lossy()).collect();
    let settings = format!(
        "reachable={}\nborrowed={}\n",
        super::quoted(&reachable.join("\n")),
        super::quoted(&borrowed.join("\n"))
    );
    fs::write(tree.join("settings"), settings).unwrap();

    let script = r#"
        mkdir bin modules
        cp "$TOOLS/usr/bin/busybox" bin
        cp "$GUEST/init" "$GUEST/agent" "$GUEST/guest-agent.service" "$GUEST/guest.target" .
        number=100
        release=$(ls "$KERNEL/usr/lib/modules")
        for module in $(modprobe -a -d "$KERNEL/usr" -S "$release" --show-depends $MODULES |
                awk '$1 == "insmod" && !seen[$2]++ { print $2 }'); do
            xz -dcf "$module" >modules/$((number += 1))
        done
        find . | cpio --quiet -o -H newc >../initramfs"#;
    succeed(
        Command::new("sh")
            .args(["-ec", script])
            .current_dir(&tree)
            .env("MODULES", BOOT_MODULES)
            .envs([
                ("TOOLS", tools),
                ("KERNEL", kernel),
                ("GUEST", &checkout.join("tests/vm/guest")),
            ]),
    );
    folder.join("initramfs")
}
