//! The policy's contexts, for protocols in which a call brings its own APN and login.
//!
//! Such a call needs nothing stored, so its context exists only in the policy. The one context that
//! is real is the profile with which the modem attaches to LTE.

use comms_protocol::{ErrorKind, Result};

use super::modem::WwanModem;
use super::protocol::{IpVersions, Profile};
use crate::bearers::modem::policy::{Context, Login, Session};
use crate::bearers::modem::ppp::Credentials;
use crate::bearers::modem::status::Registration;

/// No call can be given this number.
pub const ATTACH_CONTEXT: u32 = 0;

impl From<&Session> for Profile {
    fn from(session: &Session) -> Self {
        Self {
            apn: session.apn.clone(),
            versions: match session.pdp_type.as_str() {
                "IPV4V6" => IpVersions::Both,
                "IPV6" => IpVersions::V6,
                _ => IpVersions::V4,
            },
            login: session.login.clone(),
        }
    }
}

impl WwanModem<'_> {
    pub(super) async fn read_attach_context(&self) -> Result<Vec<Context>> {
        let profile = self.protocol.attach_profile().await?;
        self.attach_profile.replace(profile.clone());
        let context = profile.map(|profile| Context {
            id: ATTACH_CONTEXT,
            pdp_type: match profile.versions {
                IpVersions::V4 => "IP".to_owned(),
                IpVersions::V6 => "IPV6".to_owned(),
                IpVersions::Both => "IPV4V6".to_owned(),
            },
            apn: profile.apn,
            active: false,
        });
        Ok(context.into_iter().collect())
    }

    pub(super) async fn write_attach_profile(&self, session: &Session) -> Result<()> {
        if session.context != ATTACH_CONTEXT {
            return Ok(());
        }
        let mut wanted = Profile::from(session);
        let stored = self.attach_profile.borrow().clone();
        if let Some(stored) = stored.filter(|it| it.apn.eq_ignore_ascii_case(&wanted.apn)) {
            if stored.versions == IpVersions::Both {
                wanted.versions = IpVersions::Both;
            }
            if stored.versions == wanted.versions
                && self.may_keep(&stored.login, &wanted.login).await?
            {
                return Ok(());
            }
        }
        match self.protocol.set_attach_profile(&wanted).await {
            Ok(()) => drop(self.attach_profile.replace(Some(wanted))),
            Err(error) if error.kind() == ErrorKind::NotSupported => log::warn!("{error}"),
            Err(error) => return Err(error),
        }
        Ok(())
    }

    /// The modem keeps the profile in its flash, and may attach again when it is written, which ends
    /// any call. So a login that works, or that may be ours, is left alone.
    async fn may_keep(&self, stored: &Login, wanted: &Login) -> Result<bool> {
        if stored == wanted || self.detached.get() {
            return Ok(stored == wanted);
        }
        // Some modems withhold the password, and an earlier run may have found the protocol.
        let Credentials { name, password } = &stored.credentials;
        let may_be_ours = *name == wanted.credentials.name
            && (password.is_empty() || *password == wanted.credentials.password);
        Ok(match self.protocol.standing().await?.registration {
            Registration::Home | Registration::Roaming => true,
            Registration::Denied => false,
            Registration::Idle | Registration::Searching => may_be_ours,
        })
    }
}
