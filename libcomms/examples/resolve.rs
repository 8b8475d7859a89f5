//! Prints the addresses of a name, as one access point's DNS servers give them: `resolve NAME IAP`.

use std::time::Duration;

use comms::connection::Preferences;
use comms::{Connection, HostResolver, Session};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let words: Vec<String> = std::env::args().skip(1).collect();
    let [name, iap] = &words[..] else {
        return Err("usage: resolve NAME IAP".into());
    };
    let connection = Connection::open(&Session::connect()?)?;
    connection.start_with(&Preferences::new().iap(iap.as_str()))?;

    let host = HostResolver::on(&connection)
        .submit_by_name(name)
        .wait_timeout(Duration::from_secs(5))?;
    for address in host.addresses {
        println!("{} {address}", host.name);
    }
    Ok(())
}
