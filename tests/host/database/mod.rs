//! The database, through the real service.

mod commands;
mod declared;
mod durability;
mod poor_disks;
mod reference;
mod rollbacks;
mod samples;
mod transactions;
mod views;

use comms::database::{Database, ImportMode, View};
use comms_testkit::c::Program;
use comms_testkit::{Service, built_path, succeed};

const GATEWAY: &[u8] = include_bytes!("../../fixtures/database/gateway.cfg");

fn open(service: &Service) -> Database {
    Database::open(&service.session()).unwrap()
}

/// A service that holds gateway.cfg.
fn gateway() -> (Service, Database) {
    let service = Service::start();
    let database = open(&service);
    database.import(GATEWAY, ImportMode::Replace).unwrap();
    (service, database)
}

fn ids(view: comms::Result<View>) -> Vec<u32> {
    view.unwrap()
        .records()
        .iter()
        .map(|record| record.id())
        .collect()
}

/// A cfg file of Network records.
fn networks(count: usize, prefix: &str) -> Vec<u8> {
    let mut file = "[Network]\n".to_owned();
    for number in 1..=count {
        file += &format!("ADD_SECTION\nName={prefix}{number}\nEND_ADD\n");
    }
    file.into_bytes()
}

#[test]
fn the_c_interface_works_and_leaks_nothing() {
    let (service, _) = gateway();
    assert_eq!(
        succeed(&mut Program::compile("tests/host/database/calls.c").under_valgrind(&service)),
        "done\n"
    );
}

#[test]
fn the_examples_list_access_points_and_add_a_network() {
    let (service, database) = gateway();
    let c = Program::compile("libcomms/examples/database.c");
    for mut example in [
        service.client(built_path("examples/database")),
        c.command(&service),
    ] {
        assert_eq!(succeed(&mut example), "1: wired\n2: cell\n");
    }
    assert_eq!(
        ids(database.view_matching("Network", "Name", "Plant")),
        [2, 3]
    );
}
