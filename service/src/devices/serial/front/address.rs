//! Where a served port listens, and whom it lets in.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;

use comms_protocol::text::printable;
use comms_protocol::{Error, Result, error};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ListenAddress {
    /// That address alone.
    Tcp(SocketAddr),
    /// This port on every IPv4 and IPv6 address.
    DualStack(u16),
    Unix(PathBuf),
}

impl ListenAddress {
    pub fn tcp_port(&self) -> Option<u16> {
        match self {
            Self::Tcp(address) => Some(address.port()),
            Self::DualStack(port) => Some(*port),
            Self::Unix(_) => None,
        }
    }
}

/// No name but `localhost` is looked up, since the service starts before there is a network.
impl FromStr for ListenAddress {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let path = text.strip_prefix("unix:").unwrap_or(text);
        if path.starts_with('/') {
            return Ok(Self::Unix(path.into()));
        }
        if let Ok(address) = text.parse() {
            return Ok(Self::Tcp(address));
        }
        if let Some((host, port)) = text.split_once(':')
            && let Ok(port) = port.parse()
        {
            if matches!(host, "" | "*") {
                return Ok(Self::DualStack(port));
            }
            if host.eq_ignore_ascii_case("localhost") {
                return Ok(Self::Tcp(([127, 0, 0, 1], port).into()));
            }
        }
        Err(error!(
            Argument,
            "\"{}\" is not ADDRESS:PORT, :PORT or the absolute path of a Unix socket",
            printable(text)
        ))
    }
}

impl fmt::Display for ListenAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => address.fmt(f),
            Self::DualStack(port) => write!(f, ":{port}"),
            Self::Unix(path) => path.display().fmt(f),
        }
    }
}

/// An entry of an allow-list: an address, or a network such as `192.168.9.0/24`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AllowedNetwork {
    address: IpAddr,
    prefix_len: u32,
}

impl AllowedNetwork {
    pub fn contains(&self, peer: IpAddr) -> bool {
        let common_bits = match (self.address, peer.to_canonical()) {
            (IpAddr::V4(ours), IpAddr::V4(peer)) => {
                (ours.to_bits() ^ peer.to_bits()).leading_zeros()
            }
            (IpAddr::V6(ours), IpAddr::V6(peer)) => {
                (ours.to_bits() ^ peer.to_bits()).leading_zeros()
            }
            _ => return false,
        };
        common_bits >= self.prefix_len
    }
}

impl FromStr for AllowedNetwork {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let wrong = || {
            let text = printable(text);
            error!(
                Argument,
                "\"{text}\" is not an address or a network such as 10.0.0.0/8"
            )
        };
        let (address, prefix_len) = match text.split_once('/') {
            Some((address, len)) => (address, Some(len)),
            None => (text, None),
        };
        let address: IpAddr = address.parse().map_err(|_| wrong())?;
        let bits = if address.is_ipv4() {
            u32::BITS
        } else {
            u128::BITS
        };
        match prefix_len.map_or(Ok(bits), str::parse) {
            Ok(prefix_len) if prefix_len <= bits => Ok(Self {
                address,
                prefix_len,
            }),
            _ => Err(wrong()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_read_back_as_they_print() {
        for text in ["127.0.0.1:502", "[::1]:2217", ":2217", "/run/gps.sock"] {
            assert_eq!(text.parse::<ListenAddress>().unwrap().to_string(), text);
        }
        for wrong in ["2217", "gateway:23", "::1:23", ":65536", "unix:relative"] {
            assert!(wrong.parse::<ListenAddress>().is_err(), "{wrong}");
        }
    }

    #[test]
    fn a_network_holds_its_own_family_and_mapped_ipv4_addresses() {
        let holds = |network: &str, peer: &str| {
            let network: AllowedNetwork = network.parse().unwrap();
            network.contains(peer.parse().unwrap())
        };
        assert!(holds("10.1.2.0/23", "10.1.3.255"));
        assert!(!holds("10.1.2.0/23", "10.1.4.0"));
        assert!(holds("10.1.2.3", "::ffff:10.1.2.3"));
        assert!(holds("2001:db8::/32", "2001:db8:1::1"));
        assert!(!holds("0.0.0.0/0", "::1"));
        assert!("10.0.0.0/33".parse::<AllowedNetwork>().is_err());
    }
}
