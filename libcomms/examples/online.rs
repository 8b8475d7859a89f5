//! Prints what a server sends, and connects again whenever the link changes: `online 192.0.2.1 13`

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;

use comms::connection::Stage;
use comms::{Connection, Session};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let words: Vec<String> = std::env::args().skip(1).collect();
    let [address, port] = &words[..] else {
        return Err("usage: online IPV4 PORT".into());
    };
    let server = SocketAddr::new(address.parse()?, port.parse()?);

    let connection = Connection::open(&Session::connect()?)?;
    connection.start()?;
    loop {
        // Every up and every move is this stage. Stages with an error come too.
        let progress = connection.wait_for_stage(Stage::LINK_LAYER_OPEN)?;
        match progress.error {
            Some(cause) if progress.is_final => return Err(cause.into()),
            Some(cause) => eprintln!("{cause}"),
            None => {
                let Err(cause) = print_lines(&connection, server, &progress.iap) else {
                    return Ok(());
                };
                eprintln!("{cause}");
            }
        }
    }
}

/// Fails at once when the link is lost or the connection moves.
fn print_lines(connection: &Connection, server: SocketAddr, iap: &str) -> std::io::Result<()> {
    for line in BufReader::new(connection.connect_tcp(server)?).lines() {
        println!("{iap}: {}", line?);
    }
    Ok(())
}
