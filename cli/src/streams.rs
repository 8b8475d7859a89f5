//! Standard input and output as carriers of a socket's or a port's bytes.

use std::fs::File;
use std::io::Write;
use std::os::fd::AsFd;

use comms::{Chain, Result};

use crate::output::is_still_read;

/// A chain of more buffers than this is copied into one, which costs less than a write for each.
const MOST_WRITES: usize = 8;

/// A standard stream with no buffering of its own.
pub fn unbuffered(stream: impl AsFd) -> Result<File> {
    Ok(stream.as_fd().try_clone_to_owned()?.into())
}

/// Writes received data out, and says whether anyone is still reading it.
pub fn deliver(data: &Chain, output: &mut File) -> Result<bool> {
    let written = if data.chunks().count() > MOST_WRITES {
        output.write_all(&data.to_vec())
    } else {
        data.chunks().try_for_each(|chunk| output.write_all(chunk))
    };
    is_still_read(written)
}
