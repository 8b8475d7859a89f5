//! Prints the lines that a device sends, sharing its port and outliving unplugs:
//! `port_lines COMM::0`.

use comms::{Access, ErrorKind, Port, Session};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let name = std::env::args().nth(1).ok_or("usage: port_lines PORT")?;
    let port = Port::open(&Session::connect()?, &name, Access::Shared)?;
    let mut config = port.config()?;
    if config.terminators != b"\n" {
        config.terminators = b"\n".to_vec();
        port.set_config(&config)?;
    }
    let mut line = [0; 256];
    loop {
        match port.read_full(&mut line) {
            Ok(len) => println!("{}", line[..len].trim_ascii_end().escape_ascii()),
            Err(partial) if partial.error.kind() == ErrorKind::Disconnected => {
                port.notify_presence(true).wait()?
            }
            Err(partial) => return Err(partial.into()),
        }
    }
}
