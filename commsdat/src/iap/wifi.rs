//! The Wi-Fi settings of an access point: their syntax, and how they are read from its records.
//!
//! A Wi-Fi access point is a LAN one whose service names a network. The name and the credentials
//! are fields of that service. Where those are empty, the WLAN records of a Symbian file count.

use std::fmt;

use comms_protocol::wifi::Ssid;
use comms_protocol::{Context, Result, error};

use super::records::Records;
use crate::Record;

/// IEEE 802.11 makes a WPA2 key from a passphrase of this many characters.
const WPA2_PASSPHRASE: std::ops::RangeInclusive<usize> = 8..=63;
/// A WPA2 key itself, in hexadecimal digits.
const RAW_KEY_DIGITS: usize = 64;
/// WPA3 sets no limit. This is what common access points take.
const LONGEST_PASSPHRASE: usize = 128;

const WLAN_TABLE: &str = "WLANServiceExtensionTable";
/// Every table that [`Profile::of`] reads, but for the bearer's.
pub const SERVICE_TABLES: [&str; 3] = ["LANService", WLAN_TABLE, "EAPSecuritySettingsTable"];

/// The network to join, and how.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Profile {
    pub ssid: Ssid,
    pub credentials: Credentials,
    /// Two capital letters, as in ISO 3166-1.
    pub country: Option<String>,
}

#[derive(Clone, PartialEq, Eq)]
pub enum Credentials {
    None,
    Passphrase(String),
    Enterprise(Enterprise),
}

/// A login by 802.1X.
#[derive(Clone, PartialEq, Eq)]
pub struct Enterprise {
    pub user: String,
    pub method: Method,
    /// The file of the authority that must have signed the server's certificate.
    pub ca: Option<String>,
    pub server_name: Option<String>,
}

#[derive(Clone, PartialEq, Eq)]
pub enum Method {
    Peap {
        password: String,
    },
    Tls {
        certificate: String,
        key: String,
        key_password: Option<String>,
    },
}

/// Shows no secret.
impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::None => "None",
            Self::Passphrase(_) => "Passphrase",
            Self::Enterprise(_) => "Enterprise",
        })
    }
}

/// Whether a LAN service is that of a Wi-Fi network.
pub fn is_wifi(service: Record<'_>) -> bool {
    ssid_text(service).is_some()
}

/// Whether its network comes from Symbian's WLAN records.
pub(super) fn is_imported(service: Record<'_>) -> bool {
    symbian_record(service).is_some()
}

fn filled<'a>(record: Record<'a>, field: &str) -> Option<&'a str> {
    record.text(field).filter(|text| !text.is_empty())
}

fn symbian_record(service: Record<'_>) -> Option<Record<'_>> {
    service
        .link("LanServiceExtensionTableRecordId")
        .filter(|record| record.table() == WLAN_TABLE)
}

fn ssid_text(service: Record<'_>) -> Option<&str> {
    filled(service, "Ssid").or_else(|| filled(symbian_record(service)?, "Wlan_SSID"))
}

impl Profile {
    /// Gives `None` for an access point that is not Wi-Fi, and an error for one that cannot work.
    pub fn of(records: &Records<'_>) -> Result<Option<Self>> {
        let Some(service) = records.service.filter(|it| it.table() == "LANService") else {
            return Ok(None);
        };
        let Some(ssid) = ssid_text(service) else {
            let wifi_fields = ["Passphrase", "Eap", "IfAuthName", "IfAuthPass", "CaFile"];
            if wifi_fields.iter().any(|it| filled(service, it).is_some()) {
                return Err(error!(Argument, "a passphrase or a login needs --ssid"));
            }
            return Ok(None);
        };
        let country = records.bearer.and_then(|bearer| filled(bearer, "Country"));
        Ok(Some(Self {
            ssid: ssid.parse().context("--ssid")?,
            credentials: credentials(service)?,
            country: country
                .map(parse_country)
                .transpose()
                .context("--country")?,
        }))
    }

    /// The files that the supplicant will read.
    pub fn files(&self) -> Vec<&str> {
        let Credentials::Enterprise(enterprise) = &self.credentials else {
            return Vec::new();
        };
        let mut files = Vec::from_iter(enterprise.ca.as_deref());
        if let Method::Tls {
            certificate, key, ..
        } = &enterprise.method
        {
            files.extend([certificate.as_str(), key.as_str()]);
        }
        files
    }
}

/// What the records say of the login, before it is checked.
#[derive(Clone, Copy, Default)]
struct Login<'a> {
    passphrase: Option<&'a str>,
    eap: Option<&'a str>,
    user: Option<&'a str>,
    password: Option<&'a str>,
}

fn credentials(service: Record<'_>) -> Result<Credentials> {
    let own = Login {
        passphrase: filled(service, "Passphrase"),
        eap: filled(service, "Eap"),
        user: filled(service, "IfAuthName"),
        password: filled(service, "IfAuthPass"),
    };
    let login = match symbian_record(service) {
        Some(wlan) if own.passphrase.is_none() && own.eap.is_none() => {
            let imported = symbian_login(wlan)?;
            Login {
                user: own.user.or(imported.user),
                password: own.password.or(imported.password),
                ..imported
            }
        }
        _ => own,
    };
    match (login.passphrase, login.eap) {
        (Some(_), Some(_)) => Err(error!(Argument, "give a passphrase or --eap, not both")),
        (None, Some(eap)) => Ok(Credentials::Enterprise(enterprise(service, eap, login)?)),
        _ if login.user.is_some() || login.password.is_some() => Err(error!(
            Argument,
            "on Wi-Fi, --user and --password need --eap"
        )),
        (Some(passphrase), None) => Ok(Credentials::Passphrase(parse_passphrase(passphrase)?)),
        (None, None) => Ok(Credentials::None),
    }
}

fn enterprise(service: Record<'_>, eap: &str, login: Login<'_>) -> Result<Enterprise> {
    let needed = |value: Option<&str>, flag: &str| match value {
        Some(value) => Ok(value.to_owned()),
        None => Err(error!(Argument, "{eap} needs {flag}")),
    };
    let method = match eap.to_ascii_lowercase().as_str() {
        "peap" => Method::Peap {
            password: needed(login.password, "--password-file")?,
        },
        "tls" | "eap-tls" => {
            let certificate = needed(filled(service, "CertFile"), "--cert-file")?;
            Method::Tls {
                key: filled(service, "KeyFile")
                    .unwrap_or(&certificate)
                    .to_owned(),
                certificate,
                key_password: login.password.map(String::from),
            }
        }
        _ => return Err(error!(NotSupported, "{eap:?} is neither PEAP nor EAP-TLS")),
    };
    let ca = filled(service, "CaFile");
    let server_name = filled(service, "ServerName");
    if (ca.is_none() || server_name.is_none()) && service.bool("AnyServer") != Some(true) {
        return Err(error!(
            Argument,
            "{eap} needs --ca-file and --server-name, or anyone could pose as the network; \
             --any-server accepts that risk"
        ));
    }
    Ok(Enterprise {
        user: needed(login.user, "--user")?,
        method,
        ca: ca.map(String::from),
        server_name: server_name.map(String::from),
    })
}

/// Symbian's `WPA` and `WPA2` modes log in by EAP, and those that end in `PSK` use a passphrase.
fn symbian_login(wlan: Record<'_>) -> Result<Login<'_>> {
    let word = |field| {
        wlan.text(field)
            .unwrap_or_default()
            .trim()
            .to_ascii_uppercase()
    };
    let mode = word("Wlan_Authentication_Mode");
    if word("Wlan_Network_Type") == "AD-HOC" || mode == "WPANONE" {
        return Err(error!(
            NotSupported,
            "{wlan} is an ad-hoc network, which comms cannot join"
        ));
    }
    let passphrase = Login {
        passphrase: filled(wlan, "Wlan_EAP_Preshared_Key"),
        ..Login::default()
    };
    match mode.as_str() {
        "" | "OPEN" if word("Wlan_Encryption_Status") != "ON" => Ok(Login::default()),
        "" | "OPEN" | "SHARED" | "AUTOSWITCH" => Err(error!(
            NotSupported,
            "{wlan} uses WEP, which comms cannot join"
        )),
        _ => match wlan.link("Wlan_Security_Data") {
            Some(eap) if !mode.ends_with("PSK") => Ok(Login {
                passphrase: None,
                eap: Some(filled(eap, "OuterEapMethodType").unwrap_or("NONE")),
                user: filled(eap, "EapId"),
                password: filled(eap, "EapPassword"),
            }),
            _ if passphrase.passphrase.is_some() => Ok(passphrase),
            _ => Err(error!(
                Argument,
                "{wlan} has neither a pre-shared key nor EAP settings"
            )),
        },
    }
}

pub fn is_wpa2_passphrase(text: &str) -> bool {
    WPA2_PASSPHRASE.contains(&text.len())
}

pub fn is_raw_key(text: &str) -> bool {
    text.len() == RAW_KEY_DIGITS && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

pub(super) fn parse_ssid(text: &str) -> Result<String> {
    Ok(text.parse::<Ssid>()?.to_string())
}

/// Nothing stands for an open network. The error does not repeat the text.
pub(super) fn parse_passphrase(text: &str) -> Result<String> {
    let lengths = *WPA2_PASSPHRASE.start()..=LONGEST_PASSPHRASE;
    if !text.is_empty() && (!lengths.contains(&text.len()) || text.contains(char::is_control)) {
        return Err(error!(
            Argument,
            "a passphrase has {} to {LONGEST_PASSPHRASE} bytes, and no control character",
            lengths.start()
        ));
    }
    Ok(text.to_owned())
}

/// "none" empties the field.
pub(super) fn parse_eap(text: &str) -> Result<String> {
    match text.trim().to_ascii_lowercase().as_str() {
        "none" => Ok(String::new()),
        method @ ("peap" | "tls") => Ok(method.to_owned()),
        _ => Err(error!(Argument, "expected one of peap, tls, none")),
    }
}

pub(super) fn parse_country(text: &str) -> Result<String> {
    let code = text.trim().to_ascii_uppercase();
    if code.len() != 2 || !code.bytes().all(|byte| byte.is_ascii_uppercase()) {
        return Err(error!(
            Argument,
            "expected a country's two letters, such as DE"
        ));
    }
    Ok(code)
}

/// The service runs in another folder than the command, so a path must be whole.
pub(super) fn parse_path(text: &str) -> Result<String> {
    let path = text.trim();
    if !path.is_empty() && !path.starts_with('/') {
        return Err(error!(Argument, "expected a path that starts with /"));
    }
    Ok(path.to_owned())
}

#[cfg(test)]
mod tests {
    use comms_protocol::ErrorKind;

    use super::*;
    use crate::Database;

    type Fields<'a> = &'a [(&'a str, &'a str)];

    const SERVER: Fields = &[
        ("CaFile", "/etc/comms/ca.pem"),
        ("ServerName", "radius.test"),
    ];

    /// The profile of a service with `own` fields, which links to a WLAN record with `wlan`.
    fn imported(own: Fields, wlan: Fields) -> Result<Profile> {
        let link = [
            ("LanServiceExtensionTableName", WLAN_TABLE),
            ("LanServiceExtensionTableRecordId", "1"),
        ];
        let named = [
            ("Wlan_SSID", "Depot"),
            ("Wlan_EAP_Preshared_Key", "open sesame"),
            ("Wlan_Security_Data", "EAPSecuritySettingsTable.1"),
        ];
        let eap = [
            ("OuterEapMethodType", "PEAP"),
            ("EapId", "gateway"),
            ("EapPassword", "secret"),
        ];
        let database = Database::new()
            .with("EAPSecuritySettingsTable", 1, &eap)
            .with(WLAN_TABLE, 1, &[&named[..], wlan].concat())
            .with("LANService", 1, &[&link[..], own].concat())
            .with(
                "IAP",
                1,
                &[("IAPServiceType", "LANService"), ("IAPService", "1")],
            );
        let records = Records::of(database.record("IAP", 1).unwrap());
        Profile::of(&records).map(Option::unwrap)
    }

    fn mode(word: &str) -> [(&str, &str); 1] {
        [("Wlan_Authentication_Mode", word)]
    }

    #[test]
    fn symbians_modes_choose_the_credentials() {
        let open = imported(&[], &mode("Open")).unwrap();
        assert_eq!(open.ssid.as_bytes(), b"Depot");
        assert_eq!(open.credentials, Credentials::None);

        let shared = imported(&[], &mode("WPA2-PSK")).unwrap();
        assert_eq!(
            shared.credentials,
            Credentials::Passphrase("open sesame".into())
        );

        let login = Enterprise {
            user: "gateway".into(),
            method: Method::Peap {
                password: "secret".into(),
            },
            ca: Some("/etc/comms/ca.pem".into()),
            server_name: Some("radius.test".into()),
        };
        assert_eq!(
            imported(SERVER, &mode("WPA2")).unwrap().credentials,
            Credentials::Enterprise(login)
        );
    }

    #[test]
    fn a_login_needs_the_servers_identity_unless_the_user_waives_it() {
        let error = imported(&SERVER[..1], &mode("WPA2")).unwrap_err();
        assert!(error.message().contains("--server-name"), "{error}");
        assert!(imported(&[("AnyServer", "TRUE")], &mode("WPA2")).is_ok());
    }

    #[test]
    fn wep_and_ad_hoc_networks_are_refused() {
        for wlan in [
            ("Wlan_Authentication_Mode", "Shared"),
            ("Wlan_Encryption_Status", "On"),
            ("Wlan_Network_Type", "Ad-Hoc"),
        ] {
            let error = imported(&[], &[wlan]).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::NotSupported, "{wlan:?}");
        }
    }

    #[test]
    fn the_services_own_fields_come_before_the_imported_ones() {
        let own = [("Ssid", r"Yard\xff"), ("Passphrase", "another one")];
        let profile = imported(&own, &mode("WPA2")).unwrap();
        assert_eq!(profile.ssid.as_bytes(), b"Yard\xff");
        assert_eq!(
            profile.credentials,
            Credentials::Passphrase("another one".into())
        );
    }
}
