//! `Table\Field` settings: the records that a live connection was started from.

use comms_protocol::connection::Setting;
use comms_protocol::{Result, error};
use commsdat::{Database, Record};

use crate::bearers::{AccessPoint, Source};

/// Splits `Table\Field`. A forward slash does too, since C and shells treat a backslash specially.
pub fn split(name: &str) -> Result<(&str, &str)> {
    let parts = name
        .split_once(['\\', '/'])
        .filter(|(table, field)| !table.is_empty() && !field.is_empty());
    parts.ok_or_else(|| error!(BadName, "{name:?} is not of the form Table\\Field"))
}

pub fn read(
    database: &Database,
    access_point: &AccessPoint,
    name: &str,
    privileged: bool,
) -> Result<Setting> {
    let (table, field) = split(name)?;
    if let Source::Observed { interface } = &access_point.source {
        return observed(access_point, interface, name, table, field);
    }
    let found = records(database, access_point.id)
        .into_iter()
        .find(|record| record.table().eq_ignore_ascii_case(table));
    let record =
        found.ok_or_else(|| error!(NotFound, "{} uses no {table} record", access_point.name))?;
    if record.is_secret(field) && !privileged {
        return Err(error!(
            PermissionDenied,
            "{name} is a secret, which only an administrator may read"
        ));
    }
    match (record.get(field), record.field(field)) {
        (Some(value), _) => Ok(Setting {
            number: value.uint(),
            flag: value.bool(),
            text: record.formatted(field).unwrap_or_default(),
        }),
        (None, Some(_)) => Ok(Setting::default()),
        (None, None) => Err(error!(NotFound, "{} has no field {field}", record.table())),
    }
}

/// The records that belong to an IAP, one for each table.
fn records(database: &Database, id: u32) -> Vec<Record<'_>> {
    let Some(iap) = database.record("IAP", id) else {
        return vec![database.globals()];
    };
    let mut records = vec![iap, database.globals()];
    for field in ["IAPBearer", "IAPNetwork", "Location", "Chargecard"] {
        records.extend(iap.link(field));
    }
    let mut preferences = database.records("ConnectionPreferences");
    records.extend(preferences.find(|preference| links_to(*preference, "IAP", iap)));
    if let Some(service) = iap.link("IAPService") {
        records.push(service);
        for field in ["LanServiceExtensionTableRecordId", "UmtsR99QoSAndOnTable"] {
            records.extend(service.link(field));
        }
        // Of several proxies, one that is in use comes first.
        let proxy = database
            .records("Proxies")
            .filter(|proxy| links_to(*proxy, "ISP", service))
            .min_by_key(|proxy| proxy.bool("UseProxyServer") != Some(true));
        records.extend(proxy);
    }
    records
}

fn links_to(record: Record<'_>, field: &str, target: Record<'_>) -> bool {
    let linked = record.link(field);
    linked.is_some_and(|linked| linked.table() == target.table() && linked.id() == target.id())
}

/// An observed interface has no records, but programs still ask which access point they are on.
fn observed(
    access_point: &AccessPoint,
    interface: &str,
    name: &str,
    table: &str,
    field: &str,
) -> Result<Setting> {
    let text = |text: &str| Setting {
        text: text.to_owned(),
        ..Setting::default()
    };
    match (
        table.to_ascii_lowercase().as_str(),
        field.to_ascii_lowercase().as_str(),
    ) {
        ("iap", "id") => Ok(Setting {
            number: Some(access_point.id),
            ..text(&access_point.id.to_string())
        }),
        ("iap", "name") => Ok(text(&access_point.name)),
        ("lanbearer", "device") => Ok(text(interface)),
        _ => Err(error!(
            NotFound,
            "{} is an observed interface, so it has no {name}", access_point.name
        )),
    }
}

#[cfg(test)]
mod tests {
    use comms_protocol::ErrorKind;

    use super::*;
    use crate::connections::catalogue::Catalogue;
    use crate::connections::fixtures::with_modem;

    fn setting(name: &str, privileged: bool) -> Result<Setting> {
        let proxy = |isp, used, host| {
            [
                ("ProxyServiceType", "OutgoingGPRS"),
                ("ISP", isp),
                ("UseProxyServer", used),
                ("ProxyServerName", host),
            ]
        };
        let database = with_modem(Database::new(), 4, "lte", "OutgoingGPRS", &[])
            .with("OutgoingGPRS", 3, &[])
            .with("OutgoingGPRS", 4, &[("IfAuthPass", "hush")])
            .with("Proxies", 1, &proxy("3", "TRUE", "other.test"))
            .with("Proxies", 2, &proxy("4", "FALSE", "unused.test"))
            .with("Proxies", 3, &proxy("4", "TRUE", "proxy.test"));
        read(
            &database,
            &Catalogue::load(&database).entry(4).unwrap().access_point,
            name,
            privileged,
        )
    }

    #[test]
    fn settings_come_from_the_records_of_the_access_point() {
        assert_eq!(setting("IAP\\Id", false).unwrap().number, Some(4));
        assert_eq!(
            setting("modembearer/portname", false).unwrap().text,
            "COMM::0"
        );
        assert_eq!(
            setting("Proxies\\ProxyServerName", false).unwrap().text,
            "proxy.test"
        );
        assert_eq!(
            setting("Proxies\\UseProxyServer", false).unwrap().flag,
            Some(true)
        );
        assert_eq!(setting("OutgoingGPRS\\APN", false), Ok(Setting::default()));
    }

    #[test]
    fn secrets_need_privilege_and_wrong_names_are_told_apart() {
        let kind = |name| setting(name, false).unwrap_err().kind();
        assert_eq!(
            setting("OutgoingGPRS\\IfAuthPass", true).unwrap().text,
            "hush"
        );
        assert_eq!(
            kind("OutgoingGPRS\\ifauthpass"),
            ErrorKind::PermissionDenied
        );
        assert_eq!(
            [kind("LANBearer\\Device"), kind("IAP\\Nope")],
            [ErrorKind::NotFound; 2]
        );
        assert_eq!([kind("IAP"), kind("IAP\\")], [ErrorKind::BadName; 2]);
    }
}
