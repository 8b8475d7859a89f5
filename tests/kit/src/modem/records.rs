//! Access points for a test modem.

use comms::Session;
use comms::database::Database;

/// Field names and values, spelt as in a cfg file.
pub type Fields<'a> = &'a [(&'a str, &'a str)];

/// Adds an access point with a new record in the service table `table` and a new bearer on `port`.
#[track_caller]
pub fn add_access_point(
    session: &Session,
    name: &str,
    port: &str,
    table: &str,
    service: Fields,
    bearer: Fields,
) {
    let database = Database::open(session).expect("the service has a database");
    let add = |table: &str, usual: Fields, given: Fields| {
        let usual = usual
            .iter()
            .filter(|(field, _)| given.iter().all(|(other, _)| other != field));
        let fields = usual
            .chain(given)
            .map(|(field, value)| (*field, (*value).into()));
        database
            .add(table, fields)
            .expect("the record is valid")
            .to_string()
    };
    let service = add(
        table,
        &[
            ("IpAddrFromServer", "TRUE"),
            ("IpDNSAddrFromServer", "TRUE"),
        ],
        service,
    );
    let bearer = add(
        "ModemBearer",
        &[("PortName", port), ("LastSessionClosedTimeout", "0")],
        bearer,
    );
    let links = [
        ("IAPServiceType", table),
        ("IAPService", &service),
        ("IAPBearerType", "ModemBearer"),
        ("IAPBearer", &bearer),
    ];
    add("IAP", &[("Name", name)], &links);
}
