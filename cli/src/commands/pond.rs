//! `comms pond`: the pools of MBufs. `comms status` and `comms doctor` show the same in parts.

use comms::Result;
use comms::session::{PondInfo, PoolInfo};
use serde_json::Value;

use crate::context::Context;
use crate::output::{Format, Table, bytes, print, print_json};

/// A buffer below this size holds less than one Ethernet packet.
const SMALL_BUFFER: u32 = 1024;

/// Each JSON key, which is also a heading of the table, with its value.
fn columns(pool: &PoolInfo) -> [(&'static str, u32); 8] {
    [
        ("size", pool.size),
        ("initial", pool.initial),
        ("growth", pool.growth),
        ("threshold", pool.threshold),
        ("ceiling", pool.ceiling),
        ("total", pool.total),
        ("free", pool.free),
        ("in_use", pool.in_use),
    ]
}

pub fn run(context: &Context, format: Format) -> Result<()> {
    let pond = context.session()?.pond()?;
    if format.json {
        print_json(&json(&pond))
    } else {
        print(text(&pond))
    }
}

pub fn json(pond: &PondInfo) -> Value {
    pond.pools
        .iter()
        .map(|pool| Value::from_iter(columns(pool)))
        .collect()
}

pub fn text(pond: &PondInfo) -> String {
    let headings =
        columns(&PoolInfo::default()).map(|(key, _)| key.to_uppercase().replace('_', " "));
    let mut table = Table::new(&headings);
    for pool in &pond.pools {
        table.row(columns(pool).map(|(_, count)| count));
    }
    format!(
        "{table}{} now, {} at most\n",
        bytes(pond.total_bytes()),
        bytes(pond.max_bytes)
    )
}

/// If every buffer is small, says so and how to mend it. A configuration file with no pool line
/// gives such a pond, which its author may not have meant.
pub fn slowness(pond: &PondInfo) -> Option<(String, &'static str)> {
    let largest = pond.pools.iter().map(|pool| pool.size).max()?;
    if largest >= SMALL_BUFFER {
        return None;
    }
    let advice = "copy the MBufSizeAllocInfo lines of the manual's pond.md into c32start.ini";
    Some((
        format!("bulk transfers are slow in buffers of {largest} bytes"),
        advice,
    ))
}
