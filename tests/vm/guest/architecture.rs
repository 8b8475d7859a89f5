//! The guest's processor, and where the programs for it are.

use std::path::PathBuf;

use comms_testkit::built_path;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Architecture {
    /// The host's own.
    Amd64,
    Arm64,
    Armhf,
}

impl Architecture {
    /// The one that `COMMS_VM_ARCH` names, or the host's.
    pub fn of_guest() -> Self {
        match std::env::var("COMMS_VM_ARCH").as_deref() {
            Err(_) | Ok("amd64") => Self::Amd64,
            Ok("arm64") => Self::Arm64,
            Ok("armhf") => Self::Armhf,
            Ok(other) => panic!("COMMS_VM_ARCH is {other}, not amd64, arm64 or armhf"),
        }
    }

    pub fn is_arm(self) -> bool {
        self != Self::Amd64
    }

    /// What stands in front of the names of its compiler and binary tools.
    pub fn tool_prefix(self) -> &'static str {
        match self {
            Self::Amd64 => "",
            Self::Arm64 => "aarch64-linux-gnu-",
            Self::Armhf => "arm-linux-gnueabihf-",
        }
    }

    /// The word sizes of the programs that its kernel runs.
    pub fn word_sizes(self) -> &'static [u32] {
        match self {
            Self::Amd64 | Self::Arm64 => &[64, 32],
            Self::Armhf => &[32],
        }
    }

    /// A path in the folder that Cargo built the guest's programs into.
    pub fn built_path(self, relative: &str) -> PathBuf {
        if !self.is_arm() {
            return built_path(relative);
        }
        let folder = std::env::var_os("COMMS_VM_BUILT");
        PathBuf::from(folder.expect("scripts/platform-check builds for ARM guests")).join(relative)
    }

    /// The test program of a tier, as `scripts/platform-check` has built it for ARM.
    pub fn cross_built_tier(self, tier: &str) -> PathBuf {
        self.built_path(&format!("deps/{tier}"))
    }
}
