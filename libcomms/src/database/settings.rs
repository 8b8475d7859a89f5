//! Global settings, default records and phone numbers.

use comms_protocol::database::{
    DialMode, DialOut, GetDialOut, GetGlobalSetting, ResolveNumber, SetGlobalSetting, Value,
};
use comms_protocol::{Result, error};

use super::{Database, Relaxed};

/// The tables that have a default record, and the global setting that names it.
const DEFAULT_RECORDS: [(&str, &str); 4] = [
    ("DialOutISP", "DefaultDialOutISP"),
    ("DialInISP", "DefaultDialInISP"),
    ("ModemBearer", "ModemForDataAndFax"),
    ("Location", "LocationForDataAndFax"),
];

impl Database {
    /// Reads a field of GlobalSettings, or `DialOutIAP` or `AskUserBeforeDial`, which stand for
    /// fields of the first outgoing preference. Fails with `NotSupported` for any other name, and
    /// with `NotFound` if it is not set.
    pub fn global(&self, name: &str) -> Result<Value> {
        self.call(&GetGlobalSetting { name: name.into() })
    }

    /// Sets a [`global`](Self::global) setting. [`Value::Null`] clears it.
    pub fn set_global(&self, name: &str, value: impl Into<Value>) -> Result<()> {
        let force = self.0.override_read_only.load(Relaxed);
        self.call(&SetGlobalSetting {
            name: name.into(),
            value: value.into(),
            force,
        })
    }

    /// The id of the default record of DialOutISP, DialInISP, ModemBearer or Location. `NotFound`
    /// if there is none.
    pub fn default_record(&self, table: &str) -> Result<u32> {
        match self.global(default_setting(table)?)? {
            Value::Uint(id @ 1..) => Ok(id),
            _ => Err(error!(NotFound, "{table} has no default record")),
        }
    }

    /// Makes a record the [default](Self::default_record) of its table.
    pub fn set_default_record(&self, table: &str, id: u32) -> Result<()> {
        self.set_global(default_setting(table)?, id)
    }

    /// The records that an outgoing call would use: the first preference's if it dials out, else
    /// the default ones.
    pub fn dial_out(&self) -> Result<DialOut> {
        self.call(&GetDialOut {})
    }

    /// Turns `+44 (20) 7946 0000` into what is dialled from a location, or from the default one,
    /// perhaps with a chargecard. Dialling with a card gives away its PIN, and so needs privilege.
    pub fn resolve_number(
        &self,
        number: &str,
        mode: DialMode,
        location: Option<u32>,
        chargecard: Option<u32>,
    ) -> Result<String> {
        self.call(&ResolveNumber {
            number: number.into(),
            mode,
            location: location.unwrap_or(0),
            chargecard: chargecard.unwrap_or(0),
        })
    }
}

fn default_setting(table: &str) -> Result<&'static str> {
    let found = DEFAULT_RECORDS
        .iter()
        .find(|(known, _)| known.eq_ignore_ascii_case(table));
    found.map(|(_, setting)| *setting).ok_or_else(|| {
        error!(
            NotSupported,
            "{table} has no default record; DialOutISP, DialInISP, ModemBearer and Location do"
        )
    })
}
