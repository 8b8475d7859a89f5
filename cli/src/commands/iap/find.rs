//! How the commands are told which access point is meant.

use comms::connection::AccessPointInfo;
use comms::{Result, Session};
use comms_protocol::error;
use comms_protocol::sort;

/// An access point's name, as an argument or, as other commands take it, after `--iap`.
#[derive(clap::Args)]
pub struct Name {
    /// The access point's name or id
    #[arg(required_unless_present = "iap")]
    name: Option<String>,
    /// The same as NAME
    #[arg(long, value_name = "NAME", conflicts_with = "name")]
    iap: Option<String>,
}

impl Name {
    pub fn as_str(&self) -> &str {
        self.name
            .as_deref()
            .or(self.iap.as_deref())
            .unwrap_or_default()
    }
}

/// Finds an access point as the service does: by its exact name, then in any letter case, then by
/// id.
pub fn find(session: &Session, name: &str) -> Result<AccessPointInfo> {
    let mut all = session.access_points()?;
    sort::by_key(&mut all, |iap| iap.id);
    let found = all
        .iter()
        .find(|iap| iap.name == name)
        .or_else(|| all.iter().find(|iap| iap.name.eq_ignore_ascii_case(name)))
        .or_else(|| all.iter().find(|iap| name.parse() == Ok(iap.id)));
    found.cloned().ok_or_else(|| {
        error!(
            NotFound,
            "there is no access point named {name:?}; `comms iap list` shows them"
        )
    })
}
