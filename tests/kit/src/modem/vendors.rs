//! Each vendor's own commands: its login, its PIN counter and those for its network device.

use super::parts::Vendor::{self, *};
use super::parts::{Login, Outcome, error};
use super::state::{Modem, Sim};

impl Modem {
    pub(super) fn needs_start_command(&self) -> bool {
        !matches!(self.vendor, Standard | QuectelEc25 | UbloxR4 | FibocomFm350)
    }

    /// The network ends the device's session, and only the vendor's notice or query shows it.
    pub fn drop_device_session(&mut self) {
        self.device_started = false;
        match self.vendor {
            QuectelEc200 => self.notify("+QNETDEVSTATUS: 0"),
            Huawei => self.notify("^NDISSTAT: 0,33,,\"IPV4\""),
            _ => {}
        }
    }

    /// `None` if it is none of this vendor's commands.
    pub(super) fn vendor_command(&mut self, name: &str, values: &[&str]) -> Option<Outcome> {
        if self.sim == Sim::NoSlot {
            return None;
        }
        if let Some((counter, answer)) = self.vendor.pin_counter()
            && name == counter
        {
            let tries = self.pin_attempts.to_string();
            return Some(Ok(vec![answer.replace("{}", &tries)]));
        }
        if let Some([context, protocol, user, password]) = login_of(self.vendor, name, values) {
            return Some(self.set_login(context, protocol, user, password));
        }
        let up = u8::from(self.device_started);
        let one = |line: String| Ok(vec![line]);
        Some(match (self.vendor, name, values) {
            (QuectelEc200, "+QNETDEVCTL", ["1", context, _])
            | (Simcom7600, "$QCRMCALL", ["1", context])
            | (Telit, "#ECM", [context, "0"])
            | (Sierra, "!SCACT", ["1", context])
            | (Huawei, "^NDISDUP", [context, "1"])
            | (Fibocom, "+GTRNDIS", ["1", context]) => self.start_device(context),
            (FibocomL850, "+CGDATA", ["M-RAW_IP", context]) => self
                .start_device(context)
                .and_then(|_| one("CONNECT".into())),
            (QuectelEc200, "+QNETDEVCTL", ["0", ..])
            | (Simcom7600, "$QCRMCALL", ["0", _])
            | (Telit, "#ECMD", ["0"])
            | (Sierra, "!SCACT", ["0", _])
            | (Huawei, "^NDISDUP", [_, "0"])
            | (Fibocom, "+GTRNDIS", ["0", _])
            | (FibocomL850, "+XDATACHANNEL", ["0"]) => {
                self.device_started = false;
                Ok(Vec::new())
            }
            (FibocomL850, "+XDATACHANNEL" | "+XDNS", _) => Ok(Vec::new()),
            (QuectelEc200, "+QNETDEVCTL?", _) => one(format!("+QNETDEVCTL: {up},1,1,{up}")),
            (Telit, "#ECM?", _) => one(format!("#ECM: 0,{up}")),
            (Huawei, "^NDISSTATQRY?", _) => one(format!("^NDISSTATQRY: {up},,,\"IPV4\"")),
            (Fibocom, "+GTRNDIS?", _) => one(format!("+GTRNDIS: {up}")),
            (FibocomFm350, "+GTDNS", [context]) => one(format!("+GTDNS: {context},\"10.10.1.1\"")),
            _ => return None,
        })
    }

    fn start_device(&mut self, context: &str) -> Outcome {
        if self.device_started {
            return Err(error());
        }
        self.activate(context.parse().map_err(|_| error())?)?;
        self.device_started = true;
        Ok(Vec::new())
    }

    fn set_login(&mut self, context: &str, protocol: &str, user: &str, password: &str) -> Outcome {
        let login = Login {
            protocol: protocol.parse().map_err(|_| error())?,
            user: user.into(),
            password: password.into(),
        };
        self.logins
            .insert(context.parse().map_err(|_| error())?, login);
        Ok(Vec::new())
    }
}

/// The context, protocol, user name and password, if this is the vendor's login command.
fn login_of<'a>(vendor: Vendor, name: &str, values: &[&'a str]) -> Option<[&'a str; 4]> {
    match (vendor, name, values) {
        (Standard, "+CGAUTH", [context, "0"]) => Some([context, "0", "", ""]),
        (Standard | Telit | FibocomFm350, "+CGAUTH", [context, protocol, user, password])
        | (Simcom7600, "+CGAUTH", [context, protocol, password, user])
        | (QuectelEc25 | QuectelEc200, "+QICSGP", [context, _, _, user, password, protocol])
        | (UbloxR4, "+UAUTHREQ", [context, protocol, password, user])
        | (Sierra, "$QCPDPP", [context, protocol, password, user])
        | (Huawei, "^AUTHDATA", [context, protocol, _, user, password])
        | (Fibocom, "+MGAUTH", [context, protocol, user, password])
        | (FibocomL850, "+XGAUTH", [context, protocol, user, password]) => {
            Some([context, protocol, user, password])
        }
        _ => None,
    }
}
