//! A profile as wpa_supplicant takes it: the fields of one of its network blocks.
//!
//! Users' text goes in hexadecimal wherever the supplicant allows that, so it cannot be taken for
//! anything but text.

use commsdat::iap::wifi::{
    Credentials, Enterprise, Method, Profile, is_raw_key, is_wpa2_passphrase,
};

use crate::base::hex::to_hex;

/// Marks the blocks that are ours, so that a later run can remove those that this one left.
pub const OWNER: &str = "\"comms\"";

/// The name and the value of each field, for `SET_NETWORK`.
pub type Fields = Vec<(&'static str, String)>;

/// The supplicant picks, among the methods that the block allows, the best that a base station
/// offers. `has_sae` says whether the radio can do WPA3.
pub fn fields(profile: &Profile, has_sae: bool) -> Fields {
    let mut fields = vec![
        ("id_str", OWNER.to_owned()),
        ("ssid", to_hex(profile.ssid.as_bytes())),
        // Ask for the network by name, in case it is hidden.
        ("scan_ssid", "1".to_owned()),
        // Come before any network that somebody else has given the supplicant.
        ("priority", "1000000".to_owned()),
    ];
    match &profile.credentials {
        Credentials::None => fields.push(("key_mgmt", "NONE".to_owned())),
        Credentials::Passphrase(passphrase) => add_passphrase(&mut fields, passphrase, has_sae),
        Credentials::Enterprise(enterprise) => add_enterprise(&mut fields, enterprise),
    }
    if profile.credentials != Credentials::None {
        // Protect management frames where the base station can. WPA3 insists on it.
        fields.push(("ieee80211w", "1".to_owned()));
    }
    fields
}

/// Has the supplicant look for a better base station every 30 s while the signal is below -75 dBm,
/// which is where links begin to lose frames, and otherwise once an hour. Not every build has this.
pub fn roaming_field() -> (&'static str, String) {
    ("bgscan", "\"simple:30:-75:3600\"".to_owned())
}

fn add_passphrase(fields: &mut Fields, passphrase: &str, has_sae: bool) {
    let mut methods = Vec::new();
    if is_raw_key(passphrase) {
        methods.push("WPA-PSK WPA-PSK-SHA256");
        fields.push(("psk", passphrase.to_owned()));
    } else if is_wpa2_passphrase(passphrase) {
        methods.push("WPA-PSK WPA-PSK-SHA256");
        // This field has no hexadecimal form for text. Its value runs to the last quote.
        fields.push(("psk", format!("\"{passphrase}\"")));
    }
    if has_sae || methods.is_empty() {
        methods.push("SAE");
        fields.push(("sae_password", to_hex(passphrase)));
    }
    fields.push(("key_mgmt", methods.join(" ")));
}

fn add_enterprise(fields: &mut Fields, enterprise: &Enterprise) {
    fields.push(("key_mgmt", "WPA-EAP WPA-EAP-SHA256".to_owned()));
    fields.push(("identity", to_hex(&enterprise.user)));
    match &enterprise.method {
        Method::Peap { password } => {
            fields.push(("eap", "PEAP".to_owned()));
            fields.push(("phase2", to_hex("auth=MSCHAPV2")));
            fields.push(("password", to_hex(password)));
        }
        Method::Tls {
            certificate,
            key,
            key_password,
        } => {
            fields.push(("eap", "TLS".to_owned()));
            fields.push(("client_cert", to_hex(certificate)));
            fields.push(("private_key", to_hex(key)));
            if let Some(password) = key_password {
                fields.push(("private_key_passwd", to_hex(password)));
            }
        }
    }
    if let Some(ca) = &enterprise.ca {
        fields.push(("ca_cert", to_hex(ca)));
    }
    if let Some(name) = &enterprise.server_name {
        fields.push(("domain_match", to_hex(name)));
    }
}
