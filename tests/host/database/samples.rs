//! Real CED files, which are not part of this project.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;

use comms::database::{Format, ImportMode};
use comms_testkit::Service;

use super::open;

/// `COMMS_SAMPLES` names a folder whose MANIFEST.tsv has a file in its first column and
/// `Table=count,…` in its last.
#[test]
#[ignore = "needs COMMS_SAMPLES; scripts/test runs it when that is set"]
fn real_files_import_whole_and_export_to_a_fixed_point() {
    let folder = PathBuf::from(std::env::var_os("COMMS_SAMPLES").expect("COMMS_SAMPLES is set"));
    let service = Service::start();
    let database = open(&service);
    database.show_secrets(true);
    let manifest = fs::read_to_string(folder.join("MANIFEST.tsv")).unwrap();
    let rows = manifest
        .lines()
        .map(|line| line.split('\t').collect::<Vec<_>>());
    let rows: Vec<_> = rows
        .filter(|row| row[0].ends_with(".cfg") || row[0].ends_with(".xml"))
        .collect();
    assert!(!rows.is_empty());
    for row in &rows {
        let file = row[0];
        database
            .import(&fs::read(folder.join(file)).unwrap(), ImportMode::Replace)
            .expect(file);
        let mut expected = BTreeMap::<String, (u32, bool)>::new();
        for (name, count) in row[row.len() - 1]
            .split(',')
            .filter_map(|count| count.split_once('='))
        {
            let table = database
                .table(name.trim_end_matches("#template"))
                .expect(file);
            let (records, has_template) = expected.entry(table.name).or_default();
            if name.ends_with("#template") {
                *has_template = true;
            } else {
                *records = count.parse().unwrap();
            }
        }
        let found = database
            .tables()
            .unwrap()
            .into_iter()
            .map(|it| (it.name, (it.records, it.has_template)));
        assert_eq!(
            found
                .filter(|(_, counts)| *counts != (0, false))
                .collect::<BTreeMap<_, _>>(),
            expected,
            "{file}"
        );

        let exports =
            || [Format::Cfg, Format::Xml].map(|format| database.export(format).unwrap().text);
        let first = exports();
        for export in &first {
            database
                .import(export.as_bytes(), ImportMode::Replace)
                .expect(file);
            assert!(
                exports() == first,
                "{file} changes on its way through an export"
            );
        }
    }
    println!("{} files", rows.len());
}
