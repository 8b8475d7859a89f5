//! The flags that say which port to use and how.
//!
//! A flag's value is checked by the parser of the matching key, and kept as text, which is how the
//! service takes it.

use comms::serial::Signals;
use comms::{Access, Port, Result, Session};
use comms_protocol::serial::OfferKind;
use comms_service::devices::serial::LineOptions;
use comms_service::devices::serial::front::OfferOptions;

/// Keys and their values.
pub type Keys = Vec<(&'static str, String)>;

/// A parser for the flag that stands for `key`.
pub fn like_key(key: &'static str) -> impl Fn(&str) -> Result<String> + Clone {
    move |text| {
        OfferOptions::new(OfferKind::Serve).set(key, text)?;
        Ok(text.to_owned())
    }
}

/// The keys whose flags were given.
pub fn given(flags: &[(&'static str, &Option<String>)]) -> Keys {
    flags
        .iter()
        .filter_map(|&(key, value)| Some((key, value.clone()?)))
        .collect()
}

pub fn line_options(keys: &Keys) -> Result<LineOptions> {
    let mut options = LineOptions::default();
    for (key, value) in keys {
        options.set(key, value)?;
    }
    Ok(options)
}

/// A port and the settings to give it.
#[derive(clap::Args)]
pub struct Line {
    /// COMM::n, LOOPBACK::n or the path of a device
    pub port: String,
    /// Bits per second [default: as the port is]
    #[arg(long, value_name = "N", value_parser = like_key("Baud"))]
    baud: Option<String>,
    /// Data bits, parity and stop bits, such as 8N1 or 7E2
    #[arg(long, value_parser = like_key("Format"))]
    format: Option<String>,
    /// Flow control: none, rtscts, xonxoff, or names such as obey-dsr,fail-dcd
    #[arg(long, value_name = "KIND", value_parser = like_key("Handshake"))]
    handshake: Option<String>,
    /// The driver's RS-485 mode: off, on, or any of rts-low,receive,before=MS,after=MS
    #[arg(long, value_name = "MODE", value_parser = like_key("Rs485"))]
    rs485: Option<String>,
    /// DTR when the port comes into use: on or off
    #[arg(long, value_name = "LEVEL", value_parser = like_key("Dtr"))]
    dtr: Option<String>,
    /// RTS when the port comes into use: on or off
    #[arg(long, value_name = "LEVEL", value_parser = like_key("Rts"))]
    rts: Option<String>,
    /// Share the port request by request: modbus-rtu, terminator=BYTES or gap=MS, and options such
    /// as ,timeout=MS
    #[arg(long, value_name = "MODE", value_parser = like_key("Bus"))]
    bus: Option<String>,
}

impl Line {
    pub fn keys(&self) -> Keys {
        given(&[
            ("Baud", &self.baud),
            ("Format", &self.format),
            ("Handshake", &self.handshake),
            ("Rs485", &self.rs485),
            ("Dtr", &self.dtr),
            ("Rts", &self.rts),
            ("Bus", &self.bus),
        ])
    }
}

/// The lines of a port that is offered, while nobody is attached.
#[derive(clap::Args)]
pub struct IdleLines {
    /// DTR while nobody uses the port: on or off
    #[arg(long, value_name = "LEVEL", value_parser = like_key("IdleDtr"))]
    idle_dtr: Option<String>,
    /// RTS while nobody uses the port: on or off
    #[arg(long, value_name = "LEVEL", value_parser = like_key("IdleRts"))]
    idle_rts: Option<String>,
}

impl IdleLines {
    pub fn keys(&self) -> Keys {
        given(&[("IdleDtr", &self.idle_dtr), ("IdleRts", &self.idle_rts)])
    }
}

#[derive(clap::ValueEnum, Clone, Copy)]
enum AccessName {
    Exclusive,
    Shared,
    Preemptable,
}

/// A [`Line`] and how to hold it.
#[derive(clap::Args)]
pub struct HeldLine {
    #[command(flatten)]
    pub line: Line,
    /// Whom else to let use the port
    #[arg(long, value_enum, ignore_case = true, default_value = "shared")]
    access: AccessName,
}

impl HeldLine {
    pub fn access(&self) -> Access {
        match self.access {
            AccessName::Exclusive => Access::Exclusive,
            AccessName::Shared => Access::Shared,
            AccessName::Preemptable => Access::Preemptable,
        }
    }

    pub fn open(&self, session: &Session) -> Result<Port> {
        let options = line_options(&self.line.keys())?;
        let port = Port::open(session, &self.line.port, self.access())?;
        if let Some(mode) = &options.bus {
            port.join_bus(mode)?;
        }
        let present = port.config()?;
        let wanted = options.applied_to(present.clone());
        // Other users keep the settings from being changed, but not from being agreed with. One of
        // them may just have made the same change.
        if wanted != present
            && let Err(error) = port.set_config(&wanted)
            && port.config()? != wanted
        {
            return Err(error);
        }
        if options.opening.lines() != Signals::empty() {
            port.set_signals(options.opening.high, options.opening.low)?;
        }
        Ok(port)
    }
}
