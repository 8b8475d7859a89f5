//! Databases for the unit tests.

use commsdat::Database;

/// Adds a LAN access point whose records all have id `id`, and whose device is named after it.
pub fn with_lan(database: Database, id: u32, name: &str, iap_fields: &[(&str, &str)]) -> Database {
    let database = database
        .with("LANService", id, &[])
        .with("LANBearer", id, &[("Device", name)]);
    with_iap(database, id, name, ["LANService", "LANBearer"], iap_fields)
}

/// Adds a modem access point whose service is in table `service`.
pub fn with_modem(
    database: Database,
    id: u32,
    name: &str,
    service: &str,
    iap_fields: &[(&str, &str)],
) -> Database {
    let database =
        database
            .with(service, id, &[])
            .with("ModemBearer", id, &[("PortName", "COMM::0")]);
    with_iap(database, id, name, [service, "ModemBearer"], iap_fields)
}

pub fn with_iap(
    database: Database,
    id: u32,
    name: &str,
    tables: [&str; 2],
    more: &[(&str, &str)],
) -> Database {
    let link = id.to_string();
    let links = [
        ("IAPServiceType", tables[0]),
        ("IAPService", &link),
        ("IAPBearerType", tables[1]),
        ("IAPBearer", &link),
    ];
    database.with("IAP", id, &[&[("Name", name)], &links[..], more].concat())
}

/// Ranks the access points, each with its dialog preference.
pub fn with_ranks(mut database: Database, ranked: &[(u32, &str)]) -> Database {
    for (rank, (iap, dialog)) in (1..).zip(ranked) {
        let ranking = u32::to_string(&rank);
        let iap = iap.to_string();
        let fields = [
            ("Ranking", &*ranking),
            ("Direction", "OUTGOING"),
            ("DialogPref", dialog),
            ("IAP", &iap),
        ];
        database = database.with("ConnectionPreferences", rank, &fields);
    }
    database.with(
        "GlobalSettings",
        1,
        &[("ConnectionAttempts", &ranked.len().to_string())],
    )
}

/// The dialog preference that asks the user nothing.
pub const QUIET: &str = "DONOTPROMPT";
