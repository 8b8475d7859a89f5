//! The network behind the modem, and the standard's commands for it.

use super::calls::cause;
use super::parts::{Outcome, Vendor, cme, error};
use super::state::{Modem, Sim};

/// The `<stat>` values of a registration.
pub(super) const IDLE: u8 = 0;
pub(super) const HOME: u8 = 1;
pub(super) const SEARCHING: u8 = 2;
pub(super) const DENIED: u8 = 3;
pub(super) const ROAMING: u8 = 5;
pub(super) const HOME_NETWORK: &str = "00101";

impl Modem {
    pub(super) fn is_registered(&self) -> bool {
        let mut domains = self.registration.values();
        domains.any(|stat| matches!(*stat, HOME | ROAMING))
    }

    /// The `<stat>` of its registration for packet data, which is all that MBIM and QMI show.
    pub fn packet_registration(&self) -> u8 {
        match self.registration.get("+CEREG") {
            _ if !self.radio_on || self.sim != Sim::Ready => IDLE,
            Some(stat) => *stat,
            None => SEARCHING,
        }
    }

    /// Switching the radio off detaches, and switching it on attaches again.
    pub fn set_radio(&mut self, on: bool) {
        match (std::mem::replace(&mut self.radio_on, on), on) {
            (true, false) => self.detach(),
            (false, true) => {
                self.attach();
            }
            _ => {}
        }
    }

    /// Whether the network would activate the context as it now stands.
    pub(super) fn admits(&self, context: u32) -> bool {
        let Some((_, apn)) = self.contexts.get(&context) else {
            return false;
        };
        match &self.subscription {
            Some(wanted) if apn.eq_ignore_ascii_case(&wanted.apn) => {
                wanted.login.is_none() || wanted.login.as_ref() == self.logins.get(&context)
            }
            Some(wanted) => *apn == wanted.other_apn,
            None => true,
        }
    }

    /// Whether its network device would pass traffic to the Internet.
    pub fn device_is_online(&self) -> bool {
        let wanted = self.subscription.as_ref().map(|it| &it.apn);
        let by_host = self.active_context.map(|id| &self.contexts[&id].1);
        let mut apns = by_host.into_iter().chain(&self.attached_apn);
        let has_session = apns.any(|apn| wanted.is_none_or(|it| it.eq_ignore_ascii_case(apn)));
        has_session && (self.device_started || !self.needs_start_command())
    }

    /// Attaches as the modem does by itself when it starts. Whether the network took it.
    pub fn attach(&mut self) -> bool {
        self.attached = self
            .attach_context
            .is_none_or(|context| self.admits(context));
        self.attached_apn = None;
        if let Some(context) = self.attach_context.filter(|_| self.attached) {
            self.attached_apn = Some(self.contexts[&context].1.clone());
        }
        self.set_packet_registration(if self.attached { HOME } else { DENIED });
        self.attached
    }

    pub fn detach(&mut self) {
        self.data.end_all(cause::REGULAR_DEACTIVATION);
        self.attached = false;
        self.attached_apn = None;
        self.active_context = None;
        self.device_started = false;
        self.set_packet_registration(IDLE);
    }

    /// On LTE the attach is the registration. A denial that a test has set is left as it is.
    fn set_packet_registration(&mut self, new: u8) {
        let follows_attach = self.attach_context.is_some();
        for (domain, stat) in &mut self.registration {
            if *domain != "+CREG" && (follows_attach || *stat <= HOME) {
                *stat = new;
            }
        }
    }

    fn is_active(&self, context: u32) -> bool {
        self.active_context == Some(context)
            || (self.attach_context == Some(context) && self.attached_apn.is_some())
    }

    pub(super) fn activate(&mut self, context: u32) -> Outcome {
        if self.is_active(context) {
            return Ok(Vec::new());
        }
        if !self.is_registered() || !self.admits(context) {
            let has_login = self.logins.get(&context).is_some_and(|it| it.protocol != 0);
            return Err(cme(if has_login { 149 } else { 30 }));
        }
        self.active_context = Some(context);
        Ok(Vec::new())
    }

    pub(super) fn network(&mut self, port: usize, name: &str, values: &[&str]) -> Outcome {
        let number = |index: usize| {
            let value = values.get(index).and_then(|it| it.parse::<u32>().ok());
            value.ok_or_else(|| cme(50))
        };
        let domain = name.trim_end_matches('?');
        if let Some(stat) = self.registration.get(domain) {
            let modes = &mut self.ports[port].notice_modes;
            let mode = modes.entry(domain.into()).or_default();
            if name.ends_with('?') {
                return Ok(vec![format!("{domain}: {mode},{stat}")]);
            }
            *mode = number(0)?.try_into().map_err(|_| cme(50))?;
            return Ok(Vec::new());
        }
        let mut lines = Vec::new();
        match (name, values) {
            ("+COPS?", _) => lines.push(self.operator_line()),
            ("+COPS", ["0"]) => self.manual_operator = None,
            ("+COPS", ["1", "2", HOME_NETWORK]) => self.manual_operator = Some(HOME_NETWORK.into()),
            ("+COPS", ["1", ..]) => return Err(cme(30)),
            ("+COPS", ["3", format]) => self.names_operators = *format != "2",
            ("+CSQ", _) => lines.push(format!("+CSQ: {},99", self.rssi)),
            ("+CGATT?", _) => lines.push(format!("+CGATT: {}", u8::from(self.attached))),
            ("+CGATT", ["0"]) => self.detach(),
            ("+CGATT", ["1"]) if self.attached || self.attach() => {}
            ("+CGATT", _) => return Err(cme(30)),
            ("+CGDCONT?", _) => lines = self.context_lines(),
            ("+CGDCONT", ["?"]) => lines.push("+CGDCONT: (1-8),\"IP\",,,(0-2),(0-4)".into()),
            ("+CGDCONT", _) if self.is_active(number(0)?) => return Err(cme(3)),
            ("+CGDCONT", [_, kind, apn, ..]) => {
                let definition = ((*kind).into(), (*apn).into());
                self.contexts.insert(number(0)?, definition);
            }
            ("+CGACT?", _) => {
                for id in self.contexts.keys() {
                    lines.push(format!("+CGACT: {id},{}", u8::from(self.is_active(*id))));
                }
            }
            ("+CGACT", ["1", _]) => return self.activate(number(1)?),
            ("+CGACT", _) if self.attach_context == number(1).ok() => return Err(cme(171)),
            ("+CGACT", _) => self.active_context = None,
            ("+CGCONTRDP", _) if self.is_active(number(0)?) => lines.push(format!(
                "+CGCONTRDP: {},5,\"\",\"10.10.1.77.255.255.255.0\",\"10.10.1.1\",\"10.10.1.1\"",
                values[0]
            )),
            ("+CGANS", ["1", ..]) if self.ringing => return Err(self.connect(port)),
            _ => return Err(error()),
        }
        Ok(lines)
    }

    fn operator_line(&self) -> String {
        let mode = u8::from(self.manual_operator.is_some());
        let technology = self.access_technology;
        if !self.is_registered() {
            format!("+COPS: {mode}")
        } else if self.names_operators {
            format!("+COPS: {mode},0,\"{}\",{technology}", self.operator)
        } else {
            format!("+COPS: {mode},2,\"{HOME_NETWORK}\",{technology}")
        }
    }

    fn context_lines(&self) -> Vec<String> {
        let mut lines = Vec::new();
        for (id, (kind, apn)) in &self.contexts {
            let shows_suffix = self.vendor == Vendor::UbloxR4 && self.is_active(*id);
            let suffix = if shows_suffix && !apn.is_empty() {
                ".mnc001.mcc001.gprs"
            } else {
                ""
            };
            // The address and the two kinds of compression follow, and ModemManager needs them.
            lines.push(format!(
                "+CGDCONT: {id},\"{kind}\",\"{apn}{suffix}\",\"0.0.0.0\",0,0"
            ));
        }
        lines
    }
}
