//! Data calls as MBIM and QMI make them: one for each IP version, with settings that the modem
//! hands to the host.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::parts::Login;
use super::state::Modem;

/// Session management causes, from 3GPP TS 24.008, 10.5.6.6.
pub mod cause {
    pub const UNKNOWN_APN: u16 = 27;
    pub const AUTHENTICATION_FAILED: u16 = 29;
    pub const NOT_SUBSCRIBED: u16 = 33;
    pub const REGULAR_DEACTIVATION: u16 = 36;
    pub const NETWORK_FAILURE: u16 = 38;
    pub const IPV4_ONLY: u16 = 50;
    pub const IPV6_ONLY: u16 = 51;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    V4,
    V6,
}

impl Family {
    pub const BOTH: [Self; 2] = [Self::V4, Self::V6];
}

/// What the network gives a call. All the addresses are of one IP version.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Grant {
    pub address: IpAddr,
    pub prefix_length: u8,
    pub gateway: Option<IpAddr>,
    pub dns_servers: Vec<IpAddr>,
    pub mtu: Option<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DataCall {
    pub apn: String,
    pub login: Option<Login>,
    /// Its place among all the calls that the modem has connected, from 1.
    pub number: u32,
}

/// Why a call did not start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CallRefusal {
    RadioOff,
    NotRegistered,
    AlreadyUp,
    /// The network gave this [`cause`].
    Rejected(u16),
}

/// The network's side of one IP version.
#[derive(Clone, Debug)]
pub struct Bearer {
    /// `None` if the network does not carry this version. A test may change it during a call.
    pub grant: Option<Grant>,
    pub call: Option<DataCall>,
    /// The [`cause`] with which the network ended the last call.
    pub end_cause: Option<u16>,
}

#[derive(Clone, Debug)]
pub struct DataCalls {
    pub ipv4: Bearer,
    pub ipv6: Bearer,
    /// While this is set, the network rejects every call with it.
    pub reject_cause: Option<u16>,
    /// How many calls have been connected. A call with both IP versions counts as two.
    pub connected: u32,
}

impl Default for DataCalls {
    fn default() -> Self {
        let bearer = |address: IpAddr, prefix_length, gateway: IpAddr| Bearer {
            grant: Some(Grant {
                address,
                prefix_length,
                gateway: Some(gateway),
                dns_servers: vec![gateway],
                mtu: Some(1430),
            }),
            call: None,
            end_cause: None,
        };
        let ipv4 = |host| Ipv4Addr::new(10, 64, 0, host).into();
        let ipv6 = |host| Ipv6Addr::new(0x2001, 0xdb8, 0x64, 0, 0, 0, 0, host).into();
        Self {
            ipv4: bearer(ipv4(2), 30, ipv4(1)),
            ipv6: bearer(ipv6(2), 64, ipv6(1)),
            reject_cause: None,
            connected: 0,
        }
    }
}

impl DataCalls {
    pub fn bearer(&self, family: Family) -> &Bearer {
        match family {
            Family::V4 => &self.ipv4,
            Family::V6 => &self.ipv6,
        }
    }

    pub fn bearer_mut(&mut self, family: Family) -> &mut Bearer {
        match family {
            Family::V4 => &mut self.ipv4,
            Family::V6 => &mut self.ipv6,
        }
    }

    /// The settings of this version's call, while it is up.
    pub fn settings(&self, family: Family) -> Option<&Grant> {
        let bearer = self.bearer(family);
        bearer.call.as_ref().and(bearer.grant.as_ref())
    }

    pub fn is_up(&self) -> bool {
        self.ipv4.call.is_some() || self.ipv6.call.is_some()
    }

    /// The host ends this version's call.
    pub fn stop(&mut self, family: Family) {
        self.bearer_mut(family).call = None;
    }

    /// The network ends this version's call.
    pub fn end(&mut self, family: Family, cause: u16) {
        let bearer = self.bearer_mut(family);
        if bearer.call.take().is_some() {
            bearer.end_cause = Some(cause);
        }
    }

    /// The network ends the calls of both versions.
    pub fn end_all(&mut self, cause: u16) {
        for family in Family::BOTH {
            self.end(family, cause);
        }
    }
}

impl Modem {
    /// Asks the network for a call. An empty `apn` stands for the one that the modem attached with.
    pub fn start_data_call(
        &mut self,
        family: Family,
        apn: &str,
        login: Option<Login>,
    ) -> Result<(), CallRefusal> {
        if !self.radio_on {
            return Err(CallRefusal::RadioOff);
        }
        if !self.is_registered() || !self.attached {
            return Err(CallRefusal::NotRegistered);
        }
        if self.data.bearer(family).call.is_some() {
            return Err(CallRefusal::AlreadyUp);
        }
        let apn = match apn {
            "" => self.attached_apn.clone().unwrap_or_default(),
            _ => apn.into(),
        };
        if let Some(cause) = self.objection_to(family, &apn, login.as_ref()) {
            return Err(CallRefusal::Rejected(cause));
        }
        self.data.connected += 1;
        let number = self.data.connected;
        let bearer = self.data.bearer_mut(family);
        bearer.call = Some(DataCall { apn, login, number });
        bearer.end_cause = None;
        Ok(())
    }

    fn objection_to(&self, family: Family, apn: &str, login: Option<&Login>) -> Option<u16> {
        if self.data.reject_cause.is_some() {
            return self.data.reject_cause;
        }
        if let Some(wanted) = &self.subscription {
            if !apn.eq_ignore_ascii_case(&wanted.apn) {
                return Some(cause::UNKNOWN_APN);
            }
            if wanted.login.is_some() && wanted.login.as_ref() != login {
                return Some(cause::AUTHENTICATION_FAILED);
            }
        }
        match (&self.data.bearer(family).grant, family) {
            (Some(_), _) => None,
            (None, Family::V4) => Some(cause::IPV6_ONLY),
            (None, Family::V6) => Some(cause::IPV4_ONLY),
        }
    }
}
