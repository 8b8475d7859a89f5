//! The session layer's settings in `c32start.ini`.

use comms_protocol::Result;

use crate::base::ini::{Ini, Setting};
use crate::base::sys::memory;

/// The smallest budget. It has room for 16 sessions.
const MIN_CLIENT_MEMORY: u64 = 4 << 20;
/// By default clients get one part in this many of the device's memory. The rest is for the
/// kernel, the service's own needs and the programs themselves.
const DEFAULT_PART_OF_MEMORY: u64 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SessionSettings {
    /// Whether the service and its clients may poll for a moment before they sleep.
    pub busy_poll: bool,
    /// The budget for all that the service holds for clients, in bytes, if one is set.
    pub client_memory: Option<u64>,
}

impl Default for SessionSettings {
    fn default() -> Self {
        Self {
            busy_poll: true,
            client_memory: None,
        }
    }
}

impl SessionSettings {
    pub fn read(ini: &mut Ini) -> Result<Self> {
        let mut settings = Self::default();
        if let Some(setting) = ini.take("Global", "BusyPoll")? {
            settings.busy_poll = setting.switch()?;
        }
        if let Some(setting) = ini.take("Global", "ClientMemory")? {
            settings.client_memory = Some(read_client_memory(&setting)?);
        }
        Ok(settings)
    }

    /// The budget in force on this device, in bytes.
    pub fn memory_budget(&self) -> u64 {
        let default = || (memory::allowed() / DEFAULT_PART_OF_MEMORY).max(MIN_CLIENT_MEMORY);
        // With 32 bits the heap must also fit beside the sessions' shared memory.
        let addressable = usize::MAX as u64 / 8;
        self.client_memory.unwrap_or_else(default).min(addressable)
    }
}

fn read_client_memory(setting: &Setting) -> Result<u64> {
    match parse_size(&setting.value) {
        Some(bytes) if bytes >= MIN_CLIENT_MEMORY => Ok(bytes),
        Some(_) => Err(setting.error(format_args!("the least is {}M", MIN_CLIENT_MEMORY >> 20))),
        None => Err(setting.error(format_args!(
            "\"{}\" is not a size such as 32M",
            setting.value
        ))),
    }
}

/// Reads a whole number of bytes, or of K, M or G, which are powers of 1024.
fn parse_size(text: &str) -> Option<u64> {
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit());
    let number: u64 = text[..text.len() - unit.len()].parse().ok()?;
    let multiple = match unit.trim().to_ascii_uppercase().as_str() {
        "" | "B" => 1,
        "K" | "KB" | "KIB" => 1 << 10,
        "M" | "MB" | "MIB" => 1 << 20,
        "G" | "GB" | "GIB" => 1 << 30,
        _ => return None,
    };
    number.checked_mul(multiple)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<SessionSettings> {
        SessionSettings::read(&mut Ini::parse("c32start.ini", text)?)
    }

    #[test]
    fn the_budget_is_a_size_in_any_usual_spelling() {
        for size in ["33554432", "32768k", "32M", "32 MiB", "32mb"] {
            let settings = read(&format!("ClientMemory = {size}")).unwrap();
            assert_eq!(settings.memory_budget(), 32 << 20, "{size}");
        }
    }

    #[test]
    fn an_impossible_budget_is_refused_with_its_cause() {
        for (size, cause) in [
            ("32", "the least is 4M"),
            ("-1M", "is not a size"),
            ("1.5G", "is not a size"),
            ("99999999999999G", "is not a size"),
        ] {
            let refusal = read(&format!("ClientMemory = {size}")).unwrap_err();
            assert!(refusal.message().contains(cause), "{refusal}");
        }
    }
}
