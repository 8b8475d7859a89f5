//! `comms wifi scan`: lists the Wi-Fi networks in range.

use comms::Result;
use comms::wifi::{self, WifiNetwork};
use serde_json::{Value, json};

use crate::context::Context;
use crate::output::{Format, Table, print, print_json};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the base stations in range, strongest first
    Scan {
        /// A Wi-Fi interface, such as wlan0
        #[arg(value_name = "IF")]
        interface: String,
        #[command(flatten)]
        format: Format,
    },
}

pub fn run(context: &Context, command: Command) -> Result<()> {
    let Command::Scan { interface, format } = command;
    let networks = wifi::scan(&context.session()?, &interface)?;
    if format.json {
        return print_json(&networks.iter().map(network_json).collect());
    }
    let mut table = Table::new(&["BSSID", "CHANNEL", "SIGNAL", "SECURITY", "SSID"]);
    for network in &networks {
        table.row([
            network.bssid.clone(),
            network.channel.to_string(),
            format!("{} dBm", network.signal_dbm),
            security(network),
            network.ssid.clone(),
        ]);
    }
    print(table)
}

fn security(network: &WifiNetwork) -> String {
    network.security.name().to_lowercase()
}

fn network_json(network: &WifiNetwork) -> Value {
    json!({
        "ssid": network.ssid,
        "bssid": network.bssid,
        "frequency_mhz": network.frequency_mhz,
        "channel": network.channel,
        "signal_dbm": network.signal_dbm,
        "security": security(network),
    })
}
