//! The fields of an access point whose text is checked both when it is typed and when it is used.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use crate::{Error, ErrorKind, Result, error};

/// 3GPP TS 23.003, 9.1.
const LONGEST_APN: usize = 100;

/// What people write in a telephone number only to make it easier to read.
const NUMBER_PUNCTUATION: &str = " ()-./";
/// The digits and modifiers of the dial command (ITU-T V.250, 6.3.1).
const DIAL_CHARACTERS: &str = "0123456789*#+ABCD,TPW!@";

/// An access point name that is fit to send to a modem. It may be empty.
pub fn parse_apn(text: &str) -> Result<String> {
    let apn = text.trim();
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || "-._*".contains(c);
    if let Some(bad) = apn.chars().find(|c| !is_allowed(*c)) {
        return Err(error!(
            Argument,
            "the APN holds {bad:?}; it takes letters, digits, '-', '_' and '.'"
        ));
    }
    if apn.len() > LONGEST_APN {
        return Err(error!(
            Argument,
            "the APN is over {LONGEST_APN} characters long"
        ));
    }
    Ok(apn.to_owned())
}

/// The characters of a telephone number that are dialled.
pub fn dial_string(number: &str) -> Result<String> {
    let number: String = number
        .chars()
        .filter(|c| !NUMBER_PUNCTUATION.contains(*c))
        .collect();
    match number
        .chars()
        .find(|c| !DIAL_CHARACTERS.contains(c.to_ascii_uppercase()))
    {
        None => Ok(number),
        Some(bad) => Err(error!(
            Argument,
            "the number holds {bad:?}, which cannot be dialled"
        )),
    }
}

/// A host whose answer shows that a link works.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ProbeTarget {
    Icmp(IpAddr),
    Tcp(SocketAddr),
}

impl ProbeTarget {
    pub fn address(self) -> IpAddr {
        match self {
            Self::Icmp(address) => address,
            Self::Tcp(address) => address.ip(),
        }
    }
}

impl FromStr for ProbeTarget {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let target = match text.trim().to_ascii_lowercase().split_once("://") {
            Some(("icmp", host)) => host.trim_matches(['[', ']']).parse().ok().map(Self::Icmp),
            Some(("tcp", host)) => host
                .parse()
                .ok()
                .filter(|host: &SocketAddr| host.port() != 0)
                .map(Self::Tcp),
            _ => None,
        };
        let refuse = |why| Error::new(ErrorKind::Argument, format!("probe {text:?} {why}"));
        let target =
            target.ok_or_else(|| refuse("is not icmp://IP, tcp://IP:PORT or dns://NAME"))?;
        let host = target.address();
        if host.is_loopback() || host.is_unspecified() || host.is_multicast() {
            return Err(refuse("does not name a host beyond this one"));
        }
        Ok(target)
    }
}

impl fmt::Display for ProbeTarget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Icmp(address) => write!(f, "icmp://{address}"),
            Self::Tcp(address) => write!(f, "tcp://{address}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn targets_are_read_in_any_case_and_written_in_one() {
        for (text, expected) in [
            (" ICMP://192.0.2.1", "icmp://192.0.2.1"),
            ("icmp://[2001:DB8::1]", "icmp://2001:db8::1"),
            ("tcp://[2001:db8::1]:443", "tcp://[2001:db8::1]:443"),
        ] {
            assert_eq!(text.parse::<ProbeTarget>().unwrap().to_string(), expected);
        }
    }

    #[test]
    fn what_cannot_prove_a_link_is_refused_by_name() {
        for text in [
            "192.0.2.1",
            "icmp://host",
            "tcp://192.0.2.1",
            "tcp://192.0.2.1:0",
            "icmp://127.0.0.1",
            "icmp://::",
        ] {
            assert!(
                text.parse::<ProbeTarget>()
                    .unwrap_err()
                    .message()
                    .contains(text)
            );
        }
    }
}
