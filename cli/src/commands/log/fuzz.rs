//! A fuzz target for log files.

use super::chart::Chart;
use super::reader::{self, Entry};
use super::sequence;

/// Entries that are written out again read the same, and nothing in a log becomes markup in its
/// chart.
#[test]
fn log_files() {
    let seeds = [
        b"#Logging started on 01/01/1970.\r\nppp\trx\tb\t\x02\0\0\0\t\r\n\r\n\
                   sequence\ta\ta\t2e\tW0: 10:00:00.000 client 1 -> sockets: <u>\r\n\
                   sequence\ta\ta\t2e\tW0: ... fail\r\n\
                   sequence\ta\ta\t2e\tW0: 10:00:09.000 sockets -> sockets: lost\r\n",
    ];
    comms_fuzz::run(&seeds, "<u> \r\n \tb\t é", |input| {
        let (entries, damaged) = reader::parse(input);
        let lines = entries.iter().map(|entry| match *entry {
            Entry::Notice { line } | Entry::Text { line, .. } => line.to_vec(),
            Entry::Binary {
                subsystem,
                component,
                data,
            } => [
                format!("{subsystem}\t{component}\tb\t").as_bytes(),
                &(data.len() as u32).to_le_bytes(),
                b"\t",
                data,
            ]
            .concat(),
        });
        let written = lines.collect::<Vec<_>>().join(&b"\r\n"[..]);
        assert_eq!(reader::parse(&written).0, entries);

        let (mut messages, date) = sequence::messages(&entries);
        sequence::fold_clients(&mut messages);
        let page = Chart {
            title: "",
            date: date.as_deref(),
            messages: &messages,
        }
        .to_string();
        assert!(!page.contains("<u"));
        assert!(!page.contains(|c: char| c.is_control() && c != '\n'));
        damaged.is_empty().then_some(())
    });
}
