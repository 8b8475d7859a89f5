//! Wi-Fi: the names of networks, and the request to look for them.

use std::fmt::{self, Write};
use std::str::FromStr;

use crate::{Error, Result, choice, error, record, requests};

/// The name of a Wi-Fi network, which is any 1 to 32 bytes.
///
/// As text, a backslash is doubled, and a byte that cannot be shown is `\x` and two hexadecimal
/// digits. So is a space at either end, which a file or a table would lose.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ssid(Vec<u8>);

impl Ssid {
    /// IEEE 802.11 allows a name this many bytes.
    pub const MAX_BYTES: usize = 32;

    pub fn new(bytes: Vec<u8>) -> Result<Self> {
        if bytes.is_empty() || bytes.len() > Self::MAX_BYTES {
            return Err(error!(
                Argument,
                "a network's name has 1 to {} bytes, and this has {}",
                Self::MAX_BYTES,
                bytes.len()
            ));
        }
        Ok(Self(bytes))
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

impl FromStr for Ssid {
    type Err = Error;

    /// A backslash that starts no escape stands for itself.
    fn from_str(text: &str) -> Result<Self> {
        let mut bytes = Vec::new();
        let mut rest = text.as_bytes();
        while let [first, ..] = rest {
            let (byte, length) = match rest {
                [b'\\', b'\\', ..] => (b'\\', 2),
                [b'\\', b'x', high, low, ..] => match hex_byte(*high, *low) {
                    Some(byte) => (byte, 4),
                    None => (b'\\', 1),
                },
                _ => (*first, 1),
            };
            bytes.push(byte);
            rest = &rest[length..];
        }
        Self::new(bytes)
    }
}

/// The byte that two hexadecimal digits stand for.
pub fn hex_byte(high: u8, low: u8) -> Option<u8> {
    let high = char::from(high).to_digit(16)?;
    let low = char::from(low).to_digit(16)?;
    Some((high * 16 + low) as u8)
}

impl fmt::Display for Ssid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut position = 0;
        for chunk in self.0.utf8_chunks() {
            for character in chunk.valid().chars() {
                let end = position + character.len_utf8();
                let is_inner_space = character == ' ' && position > 0 && end < self.0.len();
                if character == '\\' {
                    f.write_str(r"\\")?;
                } else if is_inner_space || is_visible(character) {
                    f.write_char(character)?;
                } else {
                    write_escaped(f, &self.0[position..end])?;
                }
                position = end;
            }
            write_escaped(f, chunk.invalid())?;
            position += chunk.invalid().len();
        }
        Ok(())
    }
}

/// Rust's own escaping knows which characters print nothing, or turn the text around.
fn is_visible(character: char) -> bool {
    character.is_ascii_graphic() || (character != ' ' && character.escape_debug().len() == 1)
}

fn write_escaped(f: &mut fmt::Formatter<'_>, bytes: &[u8]) -> fmt::Result {
    for byte in bytes {
        write!(f, "\\x{byte:02x}")?;
    }
    Ok(())
}

choice! {
    /// What a Wi-Fi network asks of those who join it.
    #[derive(Default)]
    #[non_exhaustive]
    pub enum WifiSecurity {
        /// Something that comms cannot join, such as WEP or an ad-hoc network.
        #[default]
        Unsupported = 0,
        /// Nothing.
        Open = 1,
        /// A passphrase, by WPA2 or the first WPA.
        Wpa2 = 2,
        /// A passphrase, by WPA3. It may take WPA2 as well.
        Wpa3 = 3,
        /// A login or a certificate, by 802.1X.
        Enterprise = 4,
    }
}

record! {
    /// One base station that a scan has heard.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct WifiNetwork {
        /// The network's name as `--ssid` takes it, with `\xNN` for a byte that cannot be shown.
        /// It is empty for a hidden network.
        pub ssid: String,
        /// The base station's hardware address, such as `02:00:00:00:01:00`.
        pub bssid: String,
        /// The centre of its channel.
        pub frequency_mhz: u32,
        /// The number of its channel, or 0 in a band that comms does not know.
        pub channel: u32,
        /// How strongly it was heard.
        pub signal_dbm: i32,
        /// What it asks of those who join.
        pub security: WifiSecurity,
    }
}

requests! {
    /// The Wi-Fi bearer's requests.
    pub enum WifiRequest;

    /// Scans with an interface, and lists the base stations in range, strongest first. Privileged.
    0x0d00 waits ScanWifi { interface: String } -> Vec<WifiNetwork>;
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn shown(bytes: &[u8]) -> String {
        Ssid::new(bytes.to_vec()).unwrap().to_string()
    }

    #[test]
    fn ordinary_names_are_shown_as_they_are() {
        assert_eq!(shown("Zoë's \"depot\" 2".as_bytes()), "Zoë's \"depot\" 2");
    }

    #[test]
    fn what_could_mislead_is_escaped() {
        assert_eq!(shown(b" a\n\x1b\xff\\ "), r"\x20a\x0a\x1b\xff\\\x20");
        assert_eq!(shown("a\u{202e}".as_bytes()), r"a\xe2\x80\xae");
    }

    #[test]
    fn a_lone_backslash_needs_no_escape() {
        assert_eq!(r"a\b\xz".parse::<Ssid>().unwrap().as_bytes(), br"a\b\xz");
    }

    #[test]
    fn the_limit_is_in_bytes() {
        assert!("é".repeat(16).parse::<Ssid>().is_ok());
        assert!("é".repeat(17).parse::<Ssid>().is_err());
        assert!("".parse::<Ssid>().is_err());
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..Default::default()
        })]

        #[test]
        fn any_name_survives_as_text(bytes in proptest::collection::vec(any::<u8>(), 1..=32)) {
            let text = shown(&bytes);
            prop_assert!(!text.contains(char::is_control));
            let read: Ssid = text.trim().parse().unwrap();
            prop_assert_eq!(read.as_bytes(), bytes);
        }
    }
}
