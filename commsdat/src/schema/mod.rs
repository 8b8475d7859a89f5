//! The one declaration of every table and field, used by validation, import, export and the
//! reference page.
//!
//! To add a field, add a line to its table in `access`, `lan`, `modem` or `services`. Records are
//! stored by field name, so the stored format does not change. Names are matched without regard to
//! case.

mod field;
mod kind;

// One line per field reads better than what rustfmt makes of these.
#[rustfmt::skip]
mod access;
#[rustfmt::skip]
mod foreign;
#[rustfmt::skip]
mod lan;
#[rustfmt::skip]
mod modem;
#[rustfmt::skip]
mod services;
#[rustfmt::skip]
mod words;

pub use field::Field;
pub use kind::{Kind, LONG_TEXT, MEDIUM_TEXT, SHORT_TEXT, Words, parse_number};

pub(crate) const GLOBAL_SETTINGS: &str = "GlobalSettings";
pub(crate) const PREFERENCES: &str = "ConnectionPreferences";

/// The most records and templates that a database holds.
pub const MAX_RECORDS: usize = 1_000_000;

/// Every known table, in the order of export: a table comes after those that it usually links to.
pub static TABLES: &[&Table] = &[
    &access::NETWORK,
    &modem::MODEM_BEARER,
    &lan::LAN_BEARER,
    &foreign::VIRTUAL_BEARER,
    &modem::LOCATION,
    &modem::CHARGECARD,
    &services::DIAL_OUT_ISP,
    &services::DIAL_IN_ISP,
    &services::UMTS_QOS,
    &services::OUTGOING_GPRS,
    &services::INCOMING_GPRS,
    &lan::LAN_SERVICE,
    &foreign::VPN_SERVICE,
    &access::IAP,
    &access::CONNECTION_PREFERENCES,
    &access::PROXIES,
    &access::GLOBAL_SETTINGS,
    &access::ACCESS_POINT,
    &access::AP_POLICY,
    &access::IAP_POLICY,
    &access::TIER,
    &foreign::MCPR,
    &foreign::CPR,
    &foreign::SCPR,
    &foreign::PROTOCOL,
    &foreign::BEARER_TYPE,
    &foreign::AGENT_LOOKUP,
    &foreign::DEFAULT_GPRS,
    &foreign::CDMA_SERVICE,
    &foreign::CDMA_DEFAULTS,
    &foreign::WAP_ACCESS_POINT,
    &foreign::WAP_IP_BEARER,
    &foreign::WAP_SMS_BEARER,
    &foreign::WLAN_EXTENSION,
    &foreign::EAP_SECURITY,
    &foreign::TUNNELLED_EAP,
    &foreign::SECURE_SOCKET,
    &foreign::CONFIG_ACCESS_POINT,
    &foreign::PAN_EXTENSION,
    &foreign::EAP_TLS,
    &foreign::LEAP,
    &foreign::EAP_SIM,
    &foreign::EAP_AKA,
    &foreign::POLICY_SELECTOR,
    &foreign::POLICY_PARAMETERS,
    &foreign::GENERIC_QOS,
];

/// The fields that every table has. They belong to one record and never come from a template.
pub static COMMON_FIELDS: &[Field] = &[
    Field::short("Name", "The record's name").live(),
    Field::uint(
        "Id",
        "The tag that `Link.Table.n` refers to in CED files; the record id if unset",
    )
    .live(),
];

/// What a table is called and which fields it has.
#[derive(Debug)]
pub struct Table {
    /// The section name in cfg files.
    pub name: &'static str,
    pub about: &'static str,
    /// False for a table that is only stored, of which just the links and secrets are declared.
    pub complete: bool,
    /// Whether clients may give it a template. Files can give one to any table.
    pub takes_template: bool,
    xml_name: Option<&'static str>,
    groups: &'static [&'static [Field]],
}

impl Table {
    const fn new(
        name: &'static str,
        about: &'static str,
        groups: &'static [&'static [Field]],
    ) -> Self {
        Self {
            name,
            about,
            complete: true,
            takes_template: true,
            xml_name: None,
            groups,
        }
    }

    const fn partial(self) -> Self {
        Self {
            complete: false,
            ..self
        }
    }

    const fn no_template(self) -> Self {
        Self {
            takes_template: false,
            ..self
        }
    }

    const fn in_xml(self, name: &'static str) -> Self {
        Self {
            xml_name: Some(name),
            ..self
        }
    }

    /// The name of a record's element in XML files.
    pub fn xml_name(&self) -> &'static str {
        self.xml_name.unwrap_or_else(|| stem(self.name))
    }

    pub fn fields(&self) -> impl Iterator<Item = &'static Field> + use<> {
        COMMON_FIELDS
            .iter()
            .chain(self.groups.iter().copied().flatten())
    }

    /// Finds a field by any of its spellings.
    pub fn field(&self, name: &str) -> Option<&'static Field> {
        // Every read of a field comes here, and most spell it as the schema does.
        for group in self.groups {
            for field in *group {
                if field.name == name {
                    return Some(field);
                }
            }
        }
        self.fields().find(|field| field.is_called(name))
    }
}

/// Finds a table by its cfg or XML name, with or without the `Table` suffix.
pub fn table(name: &str) -> Option<&'static Table> {
    let name = stem(name);
    TABLES.iter().copied().find(|table| {
        stem(table.name).eq_ignore_ascii_case(name)
            || table
                .xml_name
                .is_some_and(|xml| xml.eq_ignore_ascii_case(name))
    })
}

/// Finds a field of a table. One that the schema does not know has only the common fields.
pub(crate) fn field(table: Option<&Table>, name: &str) -> Option<&'static Field> {
    match table {
        Some(table) => table.field(name),
        None => COMMON_FIELDS.iter().find(|field| field.is_called(name)),
    }
}

/// A table's name without the `Table` suffix.
pub(crate) fn stem(name: &str) -> &str {
    match name.split_at_checked(name.len().saturating_sub("Table".len())) {
        Some((stem, suffix)) if !stem.is_empty() && suffix.eq_ignore_ascii_case("Table") => stem,
        _ => name,
    }
}

/// Whether a field holds a secret. For a field that the schema does not know, its name decides.
pub fn is_secret(table: Option<&Table>, field: &str) -> bool {
    if let Some(field) = self::field(table, field) {
        return field.secret;
    }
    let name = field.to_ascii_lowercase();
    let name = name.trim_end_matches(|c: char| c.is_ascii_digit());
    let endings = ["pass", "pwd", "pin", "puk", "psk", "key", "ssdata"];
    let words = ["password", "passwd", "passphrase", "secret"];
    endings.iter().any(|ending| name.ends_with(ending))
        || words.iter().any(|word| name.contains(word))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_finds_its_own_field() {
        for table in TABLES {
            for field in table.fields() {
                for name in field.spellings() {
                    let found = table.field(&name.to_uppercase()).unwrap();
                    assert!(
                        std::ptr::eq(found, field),
                        "{}.{name} is declared twice",
                        table.name
                    );
                }
            }
        }
    }

    #[test]
    fn links_and_defaults_fit_the_schema() {
        for owner in TABLES {
            for field in owner.fields() {
                match field.kind {
                    Kind::Link(target) => assert_eq!(table(target).unwrap().name, target),
                    Kind::TypedLink(kind) => assert_eq!(owner.field(kind).unwrap().name, kind),
                    _ => {}
                }
                if let Some(default) = field.default {
                    assert_eq!(
                        field.kind.objection(default),
                        None,
                        "{}.{}",
                        owner.name,
                        field.name
                    );
                }
            }
        }
    }

    #[test]
    fn tables_answer_to_cfg_and_xml_names() {
        for (spelling, name) in [
            ("proxy", "Proxies"),
            ("ProxyTable", "Proxies"),
            ("accesspoint", "AccessPointTable"),
        ] {
            assert_eq!(table(spelling).unwrap().name, name);
        }
        assert!(table("Table").is_none());
    }

    #[test]
    fn unknown_fields_are_secret_by_name() {
        for name in ["EapPassword", "Wlan_Wep_Key1", "VendorPin"] {
            assert!(is_secret(None, name), "{name}");
        }
        for name in ["Wlan_Key1_Valid", "Ping", "ProtoLibrary"] {
            assert!(!is_secret(None, name), "{name}");
        }
    }
}
