//! Views, templates, settings and privilege, through the Rust API.

use comms::ErrorKind;
use comms::database::{
    BearerSet, ColumnType, Database, DatabaseType, DialMode, Direction, Format, ImportMode,
    TEMPLATE_ID, Value,
};
use comms_testkit::{NOBODY, Service, as_user, error_kind};

use super::{gateway, ids, networks, open};

#[test]
fn each_kind_of_view_selects_its_records() {
    let (_service, database) = gateway();
    assert_eq!(ids(database.view("iap")), [1, 2, 5]);
    assert_eq!(ids(database.view_matching("IAP", "IAPBearer", 300)), [5]);
    assert_eq!(
        ids(database.view_matching("Location", "Mobile", false)),
        [1]
    );
    assert_eq!(
        ids(database.view_matching("IAP", "Name", "' OR 1=1 OR Name='")),
        [0u32; 0]
    );
    assert_eq!(
        ids(database.view_sql("SELECT Name FROM IAP WHERE Name LIKE '%e%' ORDER BY Name")),
        [2, 6, 1]
    );
    assert_eq!(ids(database.preferences(None)), [1, 2, 3]);
    assert_eq!(
        ids(database.preferences(Some(Direction::Incoming))),
        [0u32; 0]
    );
    assert_eq!(
        ids(database.ranked_preferences(Direction::Outgoing)),
        [2, 1]
    );
    assert_eq!(ids(database.preferences_at(Direction::Outgoing, 2)), [1]);
    assert_eq!(
        error_kind(database.preferences_at(Direction::Incoming, 2)),
        ErrorKind::Overflow
    );
    assert_eq!(
        ids(database.iaps(BearerSet::CSD | BearerSet::LAN, None)),
        [1, 5]
    );
    assert_eq!(
        ids(database.iaps(BearerSet::ANY, Some(Direction::Incoming))),
        [1]
    );
    assert_eq!(
        error_kind(database.iaps(BearerSet::from_bits(0x100), None)),
        ErrorKind::Argument
    );
    assert_eq!(ids(database.proxies("outgoinggprs", 1)), vec![1]);
    assert_eq!(ids(database.proxies("DialOutISP", 1)), [0u32; 0]);
    assert_eq!(
        error_kind(database.proxies("Nothing", 1)),
        ErrorKind::Argument
    );
    database.show_hidden(true);
    assert_eq!(ids(database.view("IAP")), [1, 2, 5, 6]);
}

#[test]
fn the_cursor_moves_and_reads_by_type() {
    let (_service, database) = gateway();
    let mut view = database.view("ModemBearer").unwrap();
    assert_eq!(error_kind(view.current()), ErrorKind::NotFound);
    let moves = [
        view.move_next(),
        view.move_next(),
        view.move_next(),
        view.move_previous(),
        view.move_previous(),
    ];
    assert_eq!(moves.map(Result::unwrap), [true, true, false, true, false]);
    let modem = view.current().unwrap();
    assert_eq!(modem.uint("Rate"), Ok(18));
    assert_eq!(modem.word("rate"), Ok(Some("115200")));
    assert_eq!(modem.is_inherited("Rate"), Ok(true));
    assert_eq!(modem.text("SpeakerVolControlLow"), Ok(""));
    assert_eq!(modem.length("Name"), Ok(10));
    assert_eq!(error_kind(modem.uint("StopBits")), ErrorKind::Unknown);
    assert_eq!(error_kind(modem.bool("Rate")), ErrorKind::Corrupt);
    assert_eq!(error_kind(modem.text("Colour")), ErrorKind::NotFound);
    assert_eq!(
        error_kind(modem.text("SimPin")),
        ErrorKind::PermissionDenied
    );
    let port = view.column("PortName").unwrap();
    assert_eq!(port.kind, ColumnType::Text);
    assert_eq!(port.limit, 255);
    assert!(port.takes_effect);
}

#[test]
fn records_are_inserted_updated_and_deleted_through_a_view() {
    let (service, database) = gateway();
    let mut view = database.view("DialInISP").unwrap();
    assert_eq!(error_kind(view.set("Name", "early")), ErrorKind::NotReady);
    let id = view.insert().unwrap();
    let required = [
        ("IpAddrFromServer", Value::from(true)),
        ("IpDNSAddrFromServer", true.into()),
    ];
    assert_eq!(
        open(&service).add("DialInISP", required.clone()),
        Ok(id + 1)
    );
    assert_eq!(error_kind(view.move_first()), ErrorKind::InUse);
    assert_eq!(
        error_kind(view.set("Name", "n".repeat(51))),
        ErrorKind::Overflow
    );
    view.set("LoginScript", "é".repeat(65_536)).unwrap();
    assert_eq!(error_kind(view.put()), ErrorKind::Argument);
    for (field, value) in required {
        view.set(field, value).unwrap();
    }
    view.put().unwrap();
    assert_eq!(view.current().unwrap().id(), id);
    assert_eq!(view.current().unwrap().length("LoginScript"), Ok(65_536));

    view.update().unwrap();
    view.set("Name", "dropped").unwrap();
    view.cancel().unwrap();
    view.update().unwrap();
    open(&service)
        .set(
            "DialInISP",
            id,
            [("Description", "from another client".into())],
        )
        .unwrap();
    view.set("LoginScript", Value::Null).unwrap();
    view.set_read_only(true).unwrap();
    view.put().unwrap();
    let record = view.current().unwrap();
    let texts = ["Name", "LoginScript", "Description"].map(|field| record.text(field).unwrap());
    assert_eq!(texts, ["DefaultRecordName-1", "", "from another client"]);

    assert_eq!(error_kind(view.delete()), ErrorKind::AccessDenied);
    database.override_read_only(true);
    view.delete().unwrap();
    assert_eq!(view.records().len(), 0);
    assert_eq!(ids(database.view("DialInISP")), vec![id + 1]);
}

#[test]
fn a_template_is_made_read_through_and_deleted() {
    let (_service, database) = gateway();
    let mut template = database.template("LANBearer").unwrap();
    assert_eq!(error_kind(template.current()), ErrorKind::NotFound);
    template.update().unwrap();
    template.set("LastSocketClosedTimeout", 60).unwrap();
    template.put().unwrap();
    assert_eq!(template.current().unwrap().id(), TEMPLATE_ID);
    assert_eq!(
        database.get("LANBearer", 1, "LastSocketClosedTimeout"),
        Ok(60.into())
    );
    template.delete().unwrap();
    assert_eq!(
        database.get("LANBearer", 1, "LastSocketClosedTimeout"),
        Ok(Value::Null)
    );
    assert_eq!(
        error_kind(database.template("IAP")),
        ErrorKind::NotSupported
    );
}

#[test]
fn settings_defaults_type_and_version() {
    let (service, database) = gateway();
    database.set_global("ClientTimeout", 30).unwrap();
    assert_eq!(database.global("clienttimeout"), Ok(30.into()));
    database.set_global("ClientTimeout", Value::Null).unwrap();
    assert_eq!(
        error_kind(database.global("ClientTimeout")),
        ErrorKind::NotFound
    );
    assert_eq!(
        error_kind(database.set_global("Colour", 1)),
        ErrorKind::NotSupported
    );

    assert_eq!(
        error_kind(database.default_record("DialOutISP")),
        ErrorKind::NotFound
    );
    assert_eq!(
        error_kind(database.set_default_record("DialOutISP", 9)),
        ErrorKind::NotFound
    );
    assert_eq!(
        error_kind(database.default_record("IAP")),
        ErrorKind::NotSupported
    );
    database.set_default_record("DialOutISP", 1).unwrap();
    assert_eq!(database.default_record("DialOutISP"), Ok(1));
    assert_eq!(database.dial_out().unwrap().chargecard, 1);

    let info = database.info().unwrap();
    assert_eq!(info.kind, DatabaseType::Iap);
    assert_eq!(info.version, 1);
    assert_eq!(
        error_kind(Database::open_as(&service.session(), DatabaseType::Isp)),
        ErrorKind::NotSupported
    );
}

#[test]
fn an_ordinary_user_reads_all_but_secrets_and_changes_nothing() {
    let (service, admin) = gateway();
    let database = as_user(NOBODY, &[], || open(&service));
    let snapshot = database.begin_read().unwrap();
    assert_eq!(
        snapshot
            .view_record("ModemBearer", 1)
            .unwrap()
            .current()
            .unwrap()
            .get("SimPin"),
        Ok(&Value::Withheld)
    );
    drop(snapshot);
    assert!(
        !database
            .export(Format::Cfg)
            .unwrap()
            .text
            .contains("-secret")
    );
    let dial =
        |database: &Database, mode| database.resolve_number("+44 20 123", mode, None, Some(1));
    assert_eq!(
        dial(&database, DialMode::Display).unwrap(),
        "9,5550****,123"
    );
    assert_eq!(dial(&admin, DialMode::Dialling).unwrap(), "T9,55501357,123");
    assert_eq!(admin.get("ModemBearer", 1, "SimPin"), Ok("2468".into()));

    let mut refusals = vec![
        error_kind(database.get("ModemBearer", 1, "SimPin")),
        error_kind(database.get("Telemetry", 1, "UploadPassword")),
        error_kind(database.view_matching("ModemBearer", "SimPin", "2468")),
        error_kind(dial(&database, DialMode::Dialling)),
        error_kind(database.begin()),
        error_kind(database.add("Network", [])),
        error_kind(database.delete("Proxies", 1)),
        error_kind(database.remove_access_point("cell")),
        error_kind(database.set_global("RedialAttempts", 1)),
        error_kind(database.view("Network").unwrap().insert()),
        error_kind(database.import(&networks(1, "n"), ImportMode::Replace)),
    ];
    database.show_secrets(true);
    refusals.extend([
        error_kind(database.view("ModemBearer")),
        error_kind(database.export(Format::Xml)),
    ]);
    assert_eq!(refusals, [ErrorKind::PermissionDenied; 13]);
}

#[test]
fn files_and_answers_larger_than_a_message_arrive_whole() {
    let service = Service::start();
    let session = service.session();
    let file = networks(8000, &"long name ".repeat(4));
    let database = Database::open(&session).unwrap();
    let import = database.submit_import(&file, ImportMode::Replace);
    session.ping().unwrap();
    assert_eq!(import.wait().unwrap().records, 8000);
    let view = database.submit_view_where("Network", "");
    let export = database.submit_export(Format::Cfg);
    assert_eq!(export.wait().unwrap().text.matches("END_ADD").count(), 8000);
    assert_eq!(ids(view.wait()), (1..=8000).collect::<Vec<_>>());
}
