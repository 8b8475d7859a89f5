//! `comms capture`: a port's or a connection's traffic, as one-line summaries or as pcapng.

#[cfg(test)]
mod fuzz;
mod pcapng;
mod source;
mod summary;

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use comms::capture::{CapturedPacket, Heading};
use comms::{Capture, Chain, ErrorKind, Result, Session};
use comms_protocol::capture::COOKED_HEADER;
use comms_protocol::text::printable;
use comms_protocol::{Context as _, error};
use comms_service::base::sys::signals::Signals;
use nix::sys::signal::Signal;
use pcapng::Pcapng;
use source::Source;

use super::connect::completes_unsignalled;
use crate::context::Context;

/// How many of a port's bytes a summary shows.
const SHOWN_BYTES: usize = 96;

#[derive(clap::Args)]
pub struct Args {
    /// Capture this access point's device [default: the connection that is up]
    #[arg(conflicts_with_all = ["iap", "port"])]
    name: Option<String>,
    /// The same as NAME
    #[arg(long, value_name = "NAME")]
    iap: Option<String>,
    /// Capture this port instead
    #[arg(long, conflicts_with = "iap")]
    port: Option<String>,
    /// Write pcapng to this file, or with - to standard output in place of the summaries
    #[arg(short = 'w', long, visible_short_alias = 'o', value_name = "FILE")]
    output: Option<PathBuf>,
    /// End after this many packets
    #[arg(short, long, value_name = "N")]
    count: Option<usize>,
    /// Print no summaries
    #[arg(short, long, requires = "output")]
    quiet: bool,
}

/// Where packets go, and how many have gone there.
struct Outputs {
    source: Source,
    file: Option<Pcapng<Box<dyn Write>>>,
    summaries: bool,
    packets: usize,
    lost: u64,
}

pub fn run(context: &Context, args: &Args) -> Result<()> {
    let signals = Signals::catch(&[Signal::SIGTERM, Signal::SIGINT])?;
    let session = context.session()?;
    let source = match (&args.port, args.name.as_ref().or(args.iap.as_ref())) {
        (Some(port), _) => Source::Port(port.clone()),
        (None, Some(iap)) => Source::Connection(iap.clone()),
        (None, None) => Source::Connection(only_connection(&session)?),
    };
    let capture = match &source {
        Source::Port(port) => Capture::port(&session, port)?,
        Source::Connection(iap) => Capture::connection(&session, iap)?,
    };
    let file = match &args.output {
        Some(path) => Some(Pcapng::new(create(path)?, &source).context(path.display())?),
        None => None,
    };
    eprintln!("capturing {}", printable(source.name()));
    let summaries = !args.quiet && args.output.as_deref() != Some(Path::new("-"));
    let mut outputs = Outputs {
        source,
        file,
        summaries,
        packets: 0,
        lost: 0,
    };
    let outcome = copy(
        &session,
        &capture,
        &signals,
        &mut outputs,
        args.count.unwrap_or(usize::MAX),
    );
    eprintln!(
        "{} packets captured, {} lost",
        outputs.packets, outputs.lost
    );
    outcome
}

fn only_connection(session: &Session) -> Result<String> {
    let names: Vec<String> = session
        .connections()?
        .into_iter()
        .map(|connection| connection.iap)
        .collect();
    match &names[..] {
        [only] => Ok(only.clone()),
        [] => Err(error!(
            NotFound,
            "no connection is up; say what to capture with --iap or --port"
        )),
        _ => Err(error!(
            Argument,
            "several connections are up; choose one with --iap: {}",
            names.join(", ")
        )),
    }
}

fn create(path: &Path) -> Result<Box<dyn Write>> {
    if path != Path::new("-") {
        // Traffic can hold secrets.
        let file = File::options()
            .write(true)
            .create(true)
            .truncate(true)
            .mode(0o600)
            .open(path);
        return Ok(Box::new(file.context(path.display())?));
    }
    if io::stdout().is_terminal() {
        return Err(error!(
            Argument,
            "pcapng is binary, and standard output is a terminal"
        ));
    }
    Ok(Box::new(io::stdout()))
}

/// Runs until a signal, the count or the end of the output's reader. After a signal, what is
/// waiting is still written.
fn copy(
    session: &Session,
    capture: &Capture,
    signals: &Signals,
    outputs: &mut Outputs,
    count: usize,
) -> Result<()> {
    /// Bounds the last reads on a link that never falls silent.
    const LAST_READS: usize = 64;
    let mut last_reads = 0;
    while outputs.packets < count && last_reads < LAST_READS {
        let read = capture.submit_read();
        if last_reads > 0 || !completes_unsignalled(session, &read, signals)? {
            last_reads += 1;
            read.cancel();
        }
        let mut packets = match read.wait() {
            Err(error) if error.kind() == ErrorKind::Cancel && last_reads > 0 => break,
            packets => packets?,
        };
        packets.truncate(count - outputs.packets);
        match outputs.write(&packets) {
            Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => break,
            written => written.context("cannot write the capture")?,
        }
    }
    Ok(())
}

impl Outputs {
    fn write(&mut self, packets: &[CapturedPacket]) -> io::Result<()> {
        self.packets += packets.len();
        self.lost += packets
            .iter()
            .map(|packet| u64::from(packet.lost))
            .sum::<u64>();
        if let Some(file) = &mut self.file {
            file.write(packets)?;
        }
        if !self.summaries {
            return Ok(());
        }
        let mut out = BufWriter::new(io::stdout().lock());
        for packet in packets {
            if packet.lost > 0 {
                writeln!(out, "({} lost)", packet.lost)?;
            }
            let seconds = packet.time.as_secs();
            let micros = packet.time.subsec_micros();
            let time = format!(
                "{:02}:{:02}:{:02}.{micros:06}",
                seconds / 3600 % 24,
                seconds / 60 % 60,
                seconds % 60
            );
            let heading = if packet.heading == Heading::Sent {
                "out"
            } else {
                "in"
            };
            writeln!(out, "{time} {heading:3} {}", self.describe(packet)?)?;
        }
        out.flush()
    }

    fn describe(&self, packet: &CapturedPacket) -> io::Result<String> {
        let data = &packet.data[..];
        if let Source::Port(_) = self.source {
            let shown = &data[..data.len().min(SHOWN_BYTES)];
            let more = if shown.len() < data.len() { "..." } else { "" };
            return Ok(format!(
                "{:5} \"{}\"{more}",
                packet.length,
                shown.escape_ascii()
            ));
        }
        let mut frame = Chain::new();
        frame.extend_from_slice(data).map_err(io::Error::other)?;
        let length = packet.length.saturating_sub(COOKED_HEADER as u32);
        Ok(format!("{length:5} {}", summary::summarise(&mut frame)))
    }
}
