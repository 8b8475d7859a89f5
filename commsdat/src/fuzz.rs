//! Fuzz targets for CED files, SQL, dialling strings and the settings of access points.

use comms_fuzz::run;
use comms_protocol::database::{Format, Query};

use crate::ced::{self, Mode};
use crate::{Database, Declared, Layered, dial, iap};

const GATEWAY: &str = include_str!("../../tests/fixtures/database/gateway.cfg");

pub(crate) const SMALL_FILES: [&str; 3] = [
    "[LANService]\nADD_TEMPLATE\nIpAddrFromServer=TRUE\nEND_TEMPLATE\n\
     ADD_SECTION\n# COMMDB_ID = 3\nName=a\\nb\nEND_ADD\n\
     [IAP]\nADD_SECTION\nName=\"x\"\nIAPServiceType=LANService\nIAPService=3\n\
     Hidden=1\nFIELD_COUNT=4\nEND_ADD\n",
    "[Location]\nADD_SECTION\nId=40\nName=b\nEND_ADD\n\
     [GlobalSettings]\nADD_SECTION\nLocationForDataAndFax=Link.Location.40\nEND_ADD",
    "[ConnectionPreferences]\nADD_SECTION\nRanking=1\nDirection=OUTGOING\n\
     BearerSet=CSD & LAN\nEND_ADD\n\
     [OwnTable]\nADD_SECTION\nPassword=-1\nEND_ADD",
];

fn load(file: impl AsRef<[u8]>) -> Database {
    ced::import(&Database::new(), file.as_ref(), Mode::Replace)
        .unwrap()
        .0
}

/// The names of the schema's tables, and of the fields that the sample has, after `words`.
fn dictionary(words: &str) -> String {
    let fields = GATEWAY
        .lines()
        .filter_map(|line| Some(line.trim().split_once('=')?.0));
    let names: Vec<_> = crate::schema::TABLES
        .iter()
        .map(|table| table.name)
        .chain(fields)
        .collect();
    format!("{words} {}", names.join(" "))
}

/// What is accepted must survive either form of export, and can be checked and appended to itself.
fn import(file: &[u8]) -> Option<()> {
    let (database, _) = ced::import(&Database::new(), file, Mode::Replace).ok()?;
    let cfg = ced::export(&database, Format::Cfg, true).text;
    for exported in [&cfg, &ced::export(&database, Format::Xml, true).text] {
        assert_eq!(
            ced::export(&load(exported), Format::Cfg, true).text,
            cfg,
            "through\n{exported}"
        );
    }
    database.check();
    if let Ok((doubled, _)) = ced::import(&database, file, Mode::Append) {
        assert!(doubled.size() >= database.size());
    }
    Some(())
}

#[test]
fn ced_cfg() {
    let words = "\nADD_SECTION\n \nEND_ADD\n \nADD_TEMPLATE\n \nEND_TEMPLATE\n \
                 \n#COMMDB_ID=1\n \nReadOnly=1\n Link. Table \\x00 \\[";
    run(&SMALL_FILES, dictionary(words), import);
}

#[test]
fn ced_xml() {
    let mut seeds = SMALL_FILES
        .map(|file| ced::export(&load(file), Format::Xml, true).text)
        .to_vec();
    seeds.push(include_str!("../../tests/fixtures/database/append.xml").to_owned());
    let words = "<!-- --> <![CDATA[ ]]> &#1; &amp; <Name/> \tid=\"4\" \toperation=\"template\" \
                 \tsection=\"A\" Ref Table";
    run(&seeds, dictionary(words), import);
}

/// No secret is shown, and no record meets both a condition and its opposite.
#[test]
fn sql() {
    let seeds = [
        "SELECT Name, IAPBearer FROM IAP WHERE Name LIKE 'w%e_' OR NOT \
         (IAPBearer IN (1, 300)) ORDER BY Name DESC;",
        "IAPNetworkWeighting >= 20 AND Location IS NOT NULL",
        "select * from ModemBearer where Parity <> 'NONE' or Hidden = TRUE",
        "SELECT * FROM TelemetryTable",
    ];
    let words =
        "SELECT FROM WHERE NOT AND OR IS NULL LIKE IN ORDER BY ASC DESC TRUE <= <> != '' %_ -1 0x";
    let database = load(GATEWAY);
    run(&seeds, dictionary(words), |input| {
        let ask = |sql: &str| {
            let table = if sql.to_ascii_uppercase().starts_with("SELECT") {
                ""
            } else {
                "IAP"
            };
            database
                .query(&Query {
                    table: table.into(),
                    sql: sql.into(),
                    ..Query::default()
                })
                .ok()
        };
        let sql = str::from_utf8(input).ok()?;
        let found = ask(sql)?;
        let mut values = found
            .rows
            .iter()
            .flat_map(|row| &row.cells)
            .map(|cell| &cell.value);
        assert!(!values.any(|value| {
            ["dial-secret", "fleet-secret", "2468", "1357"]
                .map(Into::into)
                .contains(value)
        }));
        if let Some(others) = ask(&format!("NOT ({sql})")) {
            assert!(
                found
                    .rows
                    .iter()
                    .all(|row| others.rows.iter().all(|other| other.id != row.id))
            );
        }
        Some(())
    });
}

/// A byte of switches, then the number, the location's codes and the card's rule, with bars
/// between.
#[test]
fn dialling() {
    run(
        &[
            "\0+44 (20) 7946 0000|44|20|9|H,0FG",
            "\x2e+1 2 3|1||,|JKEFG",
        ],
        "",
        |input| {
            let (switches, text) = input.split_first()?;
            let on = |bit: u8| switches & (1 << bit) != 0;
            let mut parts = str::from_utf8(text).ok()?.split('|');
            let [number, country, area, dial_out, rule] =
                std::array::from_fn(|_| parts.next().unwrap_or_default());
            let location = dial::Location {
                country,
                area,
                distant_dial_out: dial_out,
                mobile: on(0),
                pulse: on(1),
                pause_after_dial_out: on(2),
                wait_for_dial_tone: on(3),
                plus_format: on(4),
                ..dial::Location::default()
            };
            let dial = |pin, mode| {
                let card = dial::Chargecard {
                    account: "5",
                    pin,
                    local_rule: rule,
                    national_rule: rule,
                    international_rule: rule,
                };
                location.dial(number, on(5).then_some(&card), mode).ok()
            };
            assert_eq!(
                dial("1357", dial::Mode::Display),
                dial("2468", dial::Mode::Display),
                "the PIN shows"
            );
            let dialled = dial("1357", dial::Mode::Dialling)?;
            assert!(dialled.chars().count() <= dial::MAX_LENGTH);
            assert!(!dialled.contains(char::is_whitespace));
            Some(())
        },
    );
}

/// Lines of `key=value`. An access point that is accepted can be described, and its description
/// makes the same access point again.
#[test]
fn access_point_settings() {
    let seeds = [
        "device=eth0\naddress=192.0.2.2/255.255.255.0, 2001:db8::2/64\ngateway=192.0.2.1\n\
         dns=192.0.2.1,192.0.2.3\nroute=10.0.0.0/8,192.0.2.7\nmtu=1400\nrank=3",
        "port=COMM::0\napn=a\npin=1234\nroaming=yes\nprobe=dns://a.test icmp://192.0.2.1\n\
         probe-timeout=0.5\nlinger=never\nkeep=standby",
    ];
    let keys: Vec<_> = iap::KEYS
        .iter()
        .map(|key| format!("\n{}=", key.name))
        .collect();
    let describe = |settings: &iap::Settings| {
        let mut declared = Declared::default();
        declared.add("one", settings, "file:1").ok()?;
        let layered = Layered::new(Database::new(), declared);
        let records = iap::Records::of_all(layered.in_force()).next()?;
        Some(iap::describe(&records).settings)
    };
    run(
        &seeds,
        keys.join(" ") + " none never auto yes no",
        |input| {
            let mut settings = iap::Settings::default();
            for line in str::from_utf8(input).ok()?.lines() {
                let (key, value) = line.split_once('=')?;
                settings.set(key, value).ok()?;
            }
            let described = describe(&settings)?;
            if let Some(again) = describe(&described) {
                assert_eq!(again, described);
            }
            Some(())
        },
    );
}
