//! Line settings on a tty. They go to the driver in one call and are read back, since drivers
//! change what they cannot do without saying so.

use comms_protocol::serial::{Config, Formats, Handshake, Parity, Role};
use comms_protocol::{Context, Result, error};
use libc::{tcflag_t, termios2};

use super::{Tty, ioctl};
use crate::base::sys::tty::{CODED_RATES, rate_code};
use crate::devices::serial::driver::SettingRange;
use crate::devices::serial::lines::{self, LineRules};

const SIZES: [tcflag_t; 4] = [libc::CS5, libc::CS6, libc::CS7, libc::CS8];
const PARITIES: [(Parity, tcflag_t, Formats); 5] = [
    (Parity::None, 0, Formats::PARITY_NONE),
    (Parity::Even, libc::PARENB, Formats::PARITY_EVEN),
    (
        Parity::Odd,
        libc::PARENB | libc::PARODD,
        Formats::PARITY_ODD,
    ),
    (
        Parity::Mark,
        libc::PARENB | libc::CMSPAR | libc::PARODD,
        Formats::PARITY_MARK,
    ),
    (
        Parity::Space,
        libc::PARENB | libc::CMSPAR,
        Formats::PARITY_SPACE,
    ),
];

/// Rates above the coded ones that USB adapters offer, highest first.
const FAST_RATES: [u32; 3] = [12_000_000, 8_000_000, 6_000_000];

/// A receiver copes with a rate that is off by one part in this many: half of the 5% at which it
/// would miss the stop bit, since the other end may be off too.
const RATE_TOLERANCE: u32 = 40;

/// The rate that a UART makes for `baud` by dividing `base_rate`, as the kernel rounds it.
fn divided_rate(base_rate: u32, baud: u32) -> u32 {
    let divisor = (base_rate + baud / 2) / baud.max(1);
    base_rate / divisor.max(1)
}

fn flag(wanted: bool, bits: tcflag_t) -> tcflag_t {
    if wanted { bits } else { 0 }
}

/// `config` as raw mode. Whether closing lowers the lines stays as the system has set it.
fn encode(config: &Config, marked: bool, mut termios: termios2) -> termios2 {
    let (_, parity, _) = PARITIES[config.parity as usize];
    termios.c_cflag = (termios.c_cflag & libc::HUPCL)
        | libc::CREAD
        | libc::CLOCAL
        | rate_code(config.baud)
        | SIZES[usize::from(config.data_bits - 5)]
        | parity
        | flag(config.stop_bits == 2, libc::CSTOPB)
        | flag(LineRules::of(config.handshake).throttles, libc::CRTSCTS);
    let damaged_input = if marked {
        libc::PARMRK | libc::INPCK
    } else {
        libc::IGNBRK
    };
    termios.c_iflag = damaged_input
        | flag(config.handshake.contains(Handshake::OBEY_XOFF), libc::IXON)
        | flag(config.handshake.contains(Handshake::SEND_XOFF), libc::IXOFF);
    termios.c_oflag = 0;
    termios.c_lflag = 0;
    termios.c_ispeed = config.baud;
    termios.c_ospeed = config.baud;
    termios.c_cc[libc::VMIN] = 1;
    termios.c_cc[libc::VTIME] = 0;
    termios.c_cc[libc::VSTART] = config.xon;
    termios.c_cc[libc::VSTOP] = config.xoff;
    termios
}

/// The first setting of `config` that the driver changed.
fn refused(config: &Config, asked: &termios2, got: &termios2) -> Option<String> {
    let differs = |mask: tcflag_t| (asked.c_cflag ^ got.c_cflag) & mask != 0;
    let parity_mask =
        libc::PARENB | flag(config.parity != Parity::None, libc::PARODD | libc::CMSPAR);
    if got.c_ospeed.abs_diff(config.baud) > config.baud / RATE_TOLERANCE {
        Some(format!("{} baud (it chose {})", config.baud, got.c_ospeed))
    } else if differs(libc::CSIZE) {
        Some(format!("{} data bits", config.data_bits))
    } else if differs(parity_mask) {
        Some(format!("{} parity", config.parity.name().to_lowercase()))
    } else if differs(libc::CSTOPB) {
        Some(format!("{} stop bits", config.stop_bits))
    } else if differs(libc::CRTSCTS) {
        Some("that RTS/CTS setting".into())
    } else if (asked.c_iflag ^ got.c_iflag) & (libc::IXON | libc::IXOFF) != 0 {
        Some("that XON/XOFF setting".into())
    } else {
        None
    }
}

impl Tty {
    pub(super) fn baud(&self) -> Option<u32> {
        ioctl::termios(self)
            .ok()
            .map(|termios| termios.c_ospeed)
            .filter(|&baud| baud != 0)
    }

    /// `config` without what a pseudo-terminal lacks, if this is one.
    pub(super) fn fitted(&self, config: &Config) -> Config {
        let mut config = config.clone();
        if self.is_pty {
            config.data_bits = 8;
            config.parity = Parity::None;
            config.handshake &= lines::handshakes(Role::Dte, self.abilities.wired.inputs);
        }
        config
    }

    /// Applies all of `config` or none of it.
    pub(in crate::devices::serial) fn apply(
        &self,
        config: &Config,
        marked: bool,
    ) -> Result<Config> {
        config.validate()?;
        // pppd leaves its own line discipline behind if it is killed.
        if ioctl::discipline(self).is_ok_and(|discipline| discipline != 0) {
            ioctl::set_discipline(self, 0).context("restore the line discipline")?;
        }
        let before = ioctl::termios(self).context("read the line settings")?;
        let result = self
            .set_line(config, marked, before)
            .and_then(|()| self.set_rs485(config.rs485));
        if result.is_err() {
            let _ = ioctl::set_termios(self, before);
        }
        result?;
        self.pace_at(config);
        Ok(config.clone())
    }

    fn set_line(&self, config: &Config, marked: bool, before: termios2) -> Result<()> {
        let asked = encode(config, marked, before);
        ioctl::set_termios(self, asked).context("set the line settings")?;
        let mut got = ioctl::termios(self).context("read the line settings")?;
        if let Some(base_rate) = self.base_rate {
            got.c_ospeed = divided_rate(base_rate, got.c_ospeed);
        }
        match refused(config, &asked, &got) {
            Some(what) => Err(error!(NotSupported, "the driver does not take {what}")),
            None => Ok(()),
        }
    }

    /// Finds what the driver takes by asking it for each thing in turn: Linux has no call that
    /// tells.
    pub(super) fn probe(&self) -> Result<SettingRange> {
        if self.is_pty {
            // The kernel keeps a pseudo-terminal at eight bits with no parity, and stores any rate.
            let formats =
                Formats::DATA_8 | Formats::PARITY_NONE | Formats::STOP_1 | Formats::STOP_2;
            return Ok(SettingRange {
                max_baud: u32::MAX,
                formats,
            });
        }
        let config = self.initial_config();
        let before = ioctl::termios(self).context("read the line settings")?;
        let takes = |change: &dyn Fn(&mut Config)| {
            let mut trial = config.clone();
            change(&mut trial);
            self.set_line(&trial, self.abilities.is_marked(), before)
                .is_ok()
        };
        let mut formats = Formats::empty();
        for (bits, format) in (5..).zip([
            Formats::DATA_5,
            Formats::DATA_6,
            Formats::DATA_7,
            Formats::DATA_8,
        ]) {
            formats.set(format, takes(&|trial| trial.data_bits = bits));
        }
        for (bits, format) in (1..).zip([Formats::STOP_1, Formats::STOP_2]) {
            formats.set(format, takes(&|trial| trial.stop_bits = bits));
        }
        for (parity, _, format) in PARITIES {
            formats.set(format, takes(&|trial| trial.parity = parity));
        }
        let rates = FAST_RATES
            .into_iter()
            .chain(CODED_RATES.iter().rev().map(|(rate, _)| *rate));
        let highest = rates
            .take_while(|&rate| rate > config.baud)
            .find(|&rate| takes(&|trial| trial.baud = rate));
        ioctl::set_termios(self, before).context("restore the line settings")?;
        Ok(SettingRange {
            max_baud: highest.unwrap_or(config.baud),
            formats,
        })
    }
}
