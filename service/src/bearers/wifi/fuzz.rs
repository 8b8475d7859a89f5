//! A fuzz target for what wpa_supplicant says.

use comms_protocol::wifi::Ssid;

use super::messages::{Notice, ScanPage};

/// A name from the air must come out as text that `--ssid` takes back unchanged.
#[test]
fn supplicant_messages() {
    let seeds: [&[u8]; 2] = [
        b"id=7\nbssid=02:00:00:00:01:00\nfreq=2437\nlevel=-30\nflags=[ESS]\nssid=a\\xff\n####\n",
        b"<3>CTRL-EVENT-SSID-TEMP-DISABLED id=0 ssid=\"a\" duration=10 reason=WRONG_KEY",
    ];
    comms_fuzz::run(&seeds, b"\n====\n", |input| {
        let message = String::from_utf8_lossy(input);
        if Notice::parse(&message).is_some() {
            return Some(());
        }
        let networks = ScanPage::parse(&message).networks;
        for network in networks.iter().filter(|network| !network.ssid.is_empty()) {
            assert!(!network.ssid.contains(char::is_control));
            let ssid: Ssid = network.ssid.parse().unwrap();
            assert_eq!(ssid.to_string(), network.ssid);
        }
        (!networks.is_empty()).then_some(())
    });
}
