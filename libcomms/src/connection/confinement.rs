//! Keeps a program that runs under `comms run --iap` to that access point.
//!
//! The sockets of a session are the service's, so the filter of `comms run` never sees them. Each
//! new session looks for the mark that the command leaves, and has the service do the confining.

use std::fs::File;
use std::io::Read;

use comms_protocol::Result;
use comms_protocol::connection::{ConfineSession, confined_iap};

use crate::Session;

/// The size of the file system that `comms run` keeps its file in.
const LONGEST_FILE: u64 = 64 << 10;

impl Session {
    pub(crate) fn obey_comms_run(&self) -> Result<()> {
        let mut text = Vec::new();
        // A file that cannot be read is not the one that `comms run` makes.
        if let Ok(file) = File::open("/etc/resolv.conf") {
            let _ = file.take(LONGEST_FILE).read_to_end(&mut text);
        }
        match confined_iap(&String::from_utf8_lossy(&text)) {
            Some(iap) => self.call(&ConfineSession { iap: iap.into() }),
            None => Ok(()),
        }
    }
}
