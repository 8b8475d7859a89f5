//! What wpa_supplicant says on its control socket: its events, and its replies about networks.
//!
//! Each datagram is one event or one reply. Parts of them come from the air, such as a network's
//! name or a certificate's subject, so the fields that matter are read from the safe end of a line.

use comms_protocol::build;
use comms_protocol::wifi::{Ssid, WifiNetwork, WifiSecurity, hex_byte};

/// The fields that [`ScanPage`] reads, as a mask for the `BSS` command: the id, address, frequency,
/// level, flags and name, and a line between entries.
pub const SCAN_FIELDS: u32 = 0x1 | 0x2 | 0x4 | 0x80 | 0x800 | 0x1000 | 0x2_0000;

/// Something that the supplicant reports without being asked.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Notice {
    ScanDone,
    ScanFailed,
    /// It has joined the network with this id, or has roamed within it.
    Connected(u32),
    Disconnected,
    /// Its own scan found none of the networks that it could join.
    NothingFound,
    /// A base station did not accept the proof of a WPA3 passphrase.
    SaeRefused,
    /// The login server's certificate failed the check, for this reason.
    CertificateRefused(String),
    /// It has given up on the network with this id for a while.
    GaveUp(u32, GaveUpBecause),
    Terminating,
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GaveUpBecause {
    WrongKey,
    LoginFailed,
    Other,
}

impl Notice {
    /// `None` for a reply. An event begins with its level, as in `<3>`.
    pub fn parse(message: &str) -> Option<Self> {
        let (_level, event) = message.strip_prefix('<')?.split_once('>')?;
        let (name, details) = event.split_once(' ').unwrap_or((event, ""));
        let notice = match name.strip_prefix("CTRL-EVENT-").unwrap_or_default() {
            "SCAN-RESULTS" => Self::ScanDone,
            "SCAN-FAILED" => Self::ScanFailed,
            "CONNECTED" => number_after(details, "[id=").map_or(Self::Other, Self::Connected),
            "DISCONNECTED" => Self::Disconnected,
            "NETWORK-NOT-FOUND" => Self::NothingFound,
            // Algorithm 3 is SAE, and its second message is the proof.
            "AUTH-REJECT" if details.contains("auth_type=3 auth_transaction=2") => Self::SaeRefused,
            "EAP-TLS-CERT-ERROR" => {
                let reason = details
                    .rsplit_once(" err='")
                    .map_or("", |(_, reason)| reason);
                Self::CertificateRefused(reason.trim_end_matches('\'').to_owned())
            }
            "SSID-TEMP-DISABLED" => match number_after(details, "id=") {
                Some(id) => Self::GaveUp(id, GaveUpBecause::parse(details)),
                None => Self::Other,
            },
            "TERMINATING" => Self::Terminating,
            _ => Self::Other,
        };
        Some(notice)
    }
}

impl GaveUpBecause {
    fn parse(details: &str) -> Self {
        match details.rsplit_once(" reason=").map(|(_, reason)| reason) {
            Some("WRONG_KEY") => Self::WrongKey,
            Some("AUTH_FAILED") => Self::LoginFailed,
            _ => Self::Other,
        }
    }
}

fn number_after(text: &str, label: &str) -> Option<u32> {
    let (_, rest) = text.split_once(label)?;
    rest.split(' ').next()?.parse().ok()
}

/// The value in a reply whose lines are `name=value`.
pub fn field<'a>(reply: &'a str, name: &str) -> Option<&'a str> {
    reply
        .lines()
        .find_map(|line| line.strip_prefix(name)?.strip_prefix('='))
}

/// The ids in a reply to `LIST_NETWORKS`.
pub fn network_ids(reply: &str) -> Vec<u32> {
    reply
        .lines()
        .filter_map(|line| line.split('\t').next()?.parse().ok())
        .collect()
}

/// A reply to `BSS RANGE=`, which holds as many base stations as fit in one datagram.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct ScanPage {
    pub networks: Vec<WifiNetwork>,
    /// The id with which to ask for the rest, if there may be more.
    pub next_id: Option<u32>,
}

impl ScanPage {
    pub fn parse(reply: &str) -> Self {
        const END_OF_ENTRY: &str = "\n====\n";
        const END_OF_LIST: &str = "\n####\n";

        let mut page = Self::default();
        for entry in reply.split(END_OF_ENTRY) {
            let Some(id) = field(entry, "id").and_then(|id| id.parse::<u32>().ok()) else {
                continue;
            };
            page.next_id = id.checked_add(1);
            page.networks.extend(network(entry));
        }
        if reply.ends_with(END_OF_LIST) {
            page.next_id = None;
        }
        page
    }
}

fn network(entry: &str) -> Option<WifiNetwork> {
    let frequency_mhz = field(entry, "freq")?.parse().ok()?;
    let name = unescape(field(entry, "ssid")?);
    // A hidden network sends an empty name, or one of zeros.
    let ssid = match Ssid::new(name) {
        Ok(ssid) if ssid.as_bytes().iter().any(|byte| *byte != 0) => ssid.to_string(),
        _ => String::new(),
    };
    Some(build!(WifiNetwork {
        ssid,
        bssid: field(entry, "bssid")?.to_owned(),
        frequency_mhz,
        channel: channel(frequency_mhz),
        signal_dbm: field(entry, "level")?.parse().ok()?,
        security: security(field(entry, "flags")?),
    }))
}

/// Undoes the supplicant's escapes, which are those of C.
fn unescape(text: &str) -> Vec<u8> {
    const ESCAPE: u8 = 0x1b;
    let mut bytes = Vec::new();
    let mut rest = text.as_bytes();
    while let [first, ..] = rest {
        let (byte, length) = match rest {
            [b'\\', b'x', high, low, ..] => (hex_byte(*high, *low).unwrap_or(b'?'), 4),
            [b'\\', b'e', ..] => (ESCAPE, 2),
            [b'\\', b'n', ..] => (b'\n', 2),
            [b'\\', b'r', ..] => (b'\r', 2),
            [b'\\', b't', ..] => (b'\t', 2),
            [b'\\', other, ..] => (*other, 2),
            _ => (*first, 1),
        };
        bytes.push(byte);
        rest = &rest[length..];
    }
    bytes
}

/// Reads flags such as `[WPA2-PSK+SAE-CCMP][ESS]`.
fn security(flags: &str) -> WifiSecurity {
    if !flags.contains("[ESS]") {
        WifiSecurity::Unsupported
    } else if flags.contains("SAE") {
        WifiSecurity::Wpa3
    } else if flags.contains("PSK") {
        WifiSecurity::Wpa2
    } else if flags.contains("EAP") {
        WifiSecurity::Enterprise
    } else if ["[WPA", "[RSN", "[WEP"].iter().any(|it| flags.contains(it)) {
        WifiSecurity::Unsupported
    } else {
        WifiSecurity::Open
    }
}

/// Channels are 5 MHz apart, and are counted from the start of their band.
pub fn channel(frequency_mhz: u32) -> u32 {
    let band_start = match frequency_mhz {
        // These two lie outside their bands' rows.
        2484 => return 14,
        5935 => return 2,
        2412..=2472 => 2407,
        5005..=5925 => 5000,
        5955..=7115 => 5950,
        _ => return 0,
    };
    (frequency_mhz - band_start) / 5
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_networks_name_cannot_forge_the_reason_for_giving_up() {
        let event = "<3>CTRL-EVENT-SSID-TEMP-DISABLED id=4 ssid=\"id=9 reason=WRONG_KEY\" \
                     auth_failures=1 duration=10 reason=CONN_FAILED";
        let notice = Notice::GaveUp(4, GaveUpBecause::Other);
        assert_eq!(Notice::parse(event), Some(notice));
    }

    #[test]
    fn replies_are_not_notices() {
        assert_eq!(Notice::parse("OK\n"), None);
        assert_eq!(Notice::parse("<3>Trying to associate"), Some(Notice::Other));
    }

    #[test]
    fn a_page_says_where_the_next_begins() {
        let entry = "id=7\nbssid=02:00:00:00:01:00\nfreq=5180\nlevel=-61\n\
                     flags=[WPA2-PSK+SAE-CCMP][ESS]\nssid=a\\\"\\n\\xff";
        let page = ScanPage::parse(&format!("{entry}\n====\n"));
        assert_eq!(page.next_id, Some(8));
        assert_eq!(page.networks[0].ssid, "a\"\\x0a\\xff");
        assert_eq!(page.networks[0].channel, 36);
        assert_eq!(page.networks[0].security, WifiSecurity::Wpa3);

        assert_eq!(ScanPage::parse(&format!("{entry}\n####\n")).next_id, None);
        assert_eq!(ScanPage::parse(""), ScanPage::default());
    }

    #[test]
    fn flags_give_the_security() {
        for (flags, expected) in [
            ("[ESS]", WifiSecurity::Open),
            ("[WPS][ESS]", WifiSecurity::Open),
            ("[WPA-PSK-TKIP][ESS]", WifiSecurity::Wpa2),
            ("[WPA2-EAP-CCMP][ESS]", WifiSecurity::Enterprise),
            ("[WEP][ESS]", WifiSecurity::Unsupported),
            ("[WPA2-OWE-CCMP][ESS]", WifiSecurity::Unsupported),
            ("[IBSS]", WifiSecurity::Unsupported),
        ] {
            assert_eq!(security(flags), expected, "{flags}");
        }
    }
}
