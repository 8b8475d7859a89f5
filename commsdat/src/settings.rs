//! Global settings, two of which stand for fields of the first outgoing preference.

use comms_protocol::database::{Action, Assignment, Change, DialOut};
use comms_protocol::{Error, ErrorKind, Result, build, error};

use crate::schema::{GLOBAL_SETTINGS, Kind, PREFERENCES};
use crate::{Database, Record, Value, ValueRef};

const DIAL_OUT_IAP: &str = "DialOutIAP";
const ASK_BEFORE_DIAL: &str = "AskUserBeforeDial";

impl Database {
    /// Fails with NotSupported if there is no such setting, and with NotFound if it is not set.
    pub fn setting(&self, name: &str, secrets: bool) -> Result<Value> {
        let value = if name.eq_ignore_ascii_case(DIAL_OUT_IAP) {
            self.dial_out_iap().map(|iap| iap.id()).into()
        } else if name.eq_ignore_ascii_case(ASK_BEFORE_DIAL) {
            self.first_preference()
                .map(|first| first.word("DialogPref") == Some("PROMPT"))
                .into()
        } else {
            let field = self
                .known_table(GLOBAL_SETTINGS)?
                .field(name)
                .map_err(no_such_setting)?;
            field.require_readable(secrets)?;
            self.globals().get(&field.name).into()
        };
        if value == Value::Null {
            Err(error!(NotFound, "the global setting {name} is not set"))
        } else {
            Ok(value)
        }
    }

    /// Sets or clears a global setting, making the record that holds it if need be.
    pub fn set_setting(&mut self, name: &str, value: Value, force: bool) -> Result<()> {
        let mut next = self.clone();
        let value = if value == "".into() {
            Value::Null
        } else {
            value
        };
        if name.eq_ignore_ascii_case(DIAL_OUT_IAP) {
            next.set_dial_out_iap(value, force)?;
        } else if name.eq_ignore_ascii_case(ASK_BEFORE_DIAL) {
            next.set_ask_before_dial(&value, force)?;
        } else {
            self.known_table(GLOBAL_SETTINGS)?
                .field(name)
                .map_err(no_such_setting)?;
            let id = self
                .records(GLOBAL_SETTINGS)
                .next()
                .map(|record| record.id());
            next.write(GLOBAL_SETTINGS, id, vec![(name, value)], force)?;
        }
        *self = next;
        Ok(())
    }

    fn set_dial_out_iap(&mut self, iap: Value, force: bool) -> Result<()> {
        let clears = matches!(
            ValueRef::of(&iap),
            None | Some(ValueRef::Uint(0) | ValueRef::Text("0"))
        );
        if !clears {
            return self
                .set_first_preference(vec![("IAP", iap), ("BearerSet", "CSD".into())], force);
        }
        // Any other kind of IAP in the first preference is not this setting's to clear.
        if self.dial_out_iap().is_some() {
            self.set_first_preference(vec![("IAP", iap)], force)?;
        }
        Ok(())
    }

    fn set_ask_before_dial(&mut self, ask: &Value, force: bool) -> Result<()> {
        let word = match ValueRef::of(ask).map(|ask| Kind::Bool.parse(&ask.to_string())) {
            None => Value::Null,
            Some(Value::Bool(true)) => "PROMPT".into(),
            Some(Value::Bool(false)) => "DONOTPROMPT".into(),
            Some(_) => return Err(error!(Argument, "{ASK_BEFORE_DIAL} must be TRUE or FALSE")),
        };
        self.set_first_preference(vec![("DialogPref", word)], force)
    }

    /// What an outgoing call would use: the first preference's records if it dials out, else the
    /// default records.
    pub fn dial_out(&self) -> DialOut {
        let iap = self.dial_out_iap();
        let linked = |field| iap.and_then(|iap| iap.link(field));
        let or_default = |field, setting| linked(field).or_else(|| self.globals().link(setting));
        let isp = or_default("IAPService", "DefaultDialOutISP");
        let id = |record: Option<Record<'_>>| record.map_or(0, |record| record.id());
        build!(DialOut {
            iap: id(iap),
            isp: id(isp),
            modem: id(or_default("IAPBearer", "ModemForDataAndFax")),
            location: id(or_default("Location", "LocationForDataAndFax")),
            chargecard: id(isp
                .and_then(|isp| isp.link("Chargecard"))
                .or_else(|| linked("Chargecard"))),
        })
    }

    fn first_preference(&self) -> Option<Record<'_>> {
        self.records(PREFERENCES)
            .find(|it| it.uint("Ranking") == Some(1) && it.word("Direction") == Some("OUTGOING"))
    }

    fn dial_out_iap(&self) -> Option<Record<'_>> {
        self.first_preference()?
            .link("IAP")
            .filter(|iap| iap.text("IAPServiceType") == Some("DialOutISP"))
    }

    fn set_first_preference(&mut self, mut fields: Vec<(&str, Value)>, force: bool) -> Result<()> {
        let id = self.first_preference().map(|record| record.id());
        if id.is_none() && fields.iter().any(|(_, value)| *value != Value::Null) {
            fields.extend([("Ranking", 1.into()), ("Direction", "OUTGOING".into())]);
        }
        self.write(PREFERENCES, id, fields, force)
    }

    /// Updates a record, or adds one unless there is nothing to put in it.
    fn write(
        &mut self,
        table: &str,
        id: Option<u32>,
        fields: Vec<(&str, Value)>,
        force: bool,
    ) -> Result<()> {
        if id.is_none() && fields.iter().all(|(_, value)| *value == Value::Null) {
            return Ok(());
        }
        let fields = fields
            .into_iter()
            .map(|(field, value)| Assignment {
                field: field.into(),
                value,
            })
            .collect();
        self.apply(&Change {
            action: if id.is_some() {
                Action::Update
            } else {
                Action::Insert
            },
            table: table.into(),
            id: id.unwrap_or(0),
            fields,
            force,
            ..Change::default()
        })?;
        Ok(())
    }
}

fn no_such_setting(error: Error) -> Error {
    Error::new(ErrorKind::NotSupported, error.to_string())
}
