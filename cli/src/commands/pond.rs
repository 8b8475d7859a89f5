//! `comms pond`.

use comms::Result;
use comms::session::{PondInfo, PoolInfo};
use serde_json::Value;

use crate::context::Context;
use crate::output::{Format, Table, bytes, print, print_json};

/// Less than a packet.
const SMALL_BUFFER: u32 = 1024;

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
    let mut table = Table::new(
        &columns(&PoolInfo::default()).map(|(name, _)| name.to_uppercase().replace('_', " ")),
    );
    pond.pools
        .iter()
        .for_each(|pool| table.row(columns(pool).map(|(_, count)| count)));
    format!(
        "{table}{} now, {} at most\n",
        bytes(pond.total_bytes()),
        bytes(pond.max_bytes)
    )
}

/// A finding and its remedy. Any configuration file with no pool line leads to it, whatever the file was written for.
pub fn slowness(pond: &PondInfo) -> Option<(String, &'static str)> {
    let largest = pond
        .pools
        .iter()
        .map(|pool| pool.size)
        .max()
        .filter(|&size| size < SMALL_BUFFER)?;
    let advice =
        "copy the MBufSizeAllocInfo lines of the manual's configuration.md into c32start.ini";
    Some((
        format!("bulk transfers are slow in buffers of {largest} bytes"),
        advice,
    ))
}
