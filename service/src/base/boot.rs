//! Tells one boot from another, for what is written down and must not outlast a reboot.

/// A text that the kernel makes afresh at each boot. It is empty if `/proc` cannot be read.
pub fn boot_id() -> String {
    let id = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
    id.trim().to_owned()
}
