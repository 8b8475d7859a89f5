//! Domain names in the one form that the resolver compares.

use std::fmt::{self, Write};
use std::net::IpAddr;

use comms_protocol::{Result, error};

const MAX_NAME: usize = 253;
const MAX_LABEL: usize = 63;

/// A valid name in lower case, with no final dot.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct DomainName(String);

impl DomainName {
    pub fn parse(text: &str) -> Result<Self> {
        let name = text.strip_suffix('.').unwrap_or(text);
        if name.len() > MAX_NAME {
            return Err(error!(
                BadName,
                "a host name has at most {MAX_NAME} characters"
            ));
        }
        let allowed = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
        let fault = if name.is_empty() {
            "it is empty".to_owned()
        } else if !name.is_ascii() {
            "give an international name in its xn-- form".to_owned()
        } else if let Some(c) = name.chars().find(|&c| !allowed(c)) {
            format!("it contains {c:?}")
        } else if name
            .split('.')
            .any(|label| label.is_empty() || label.len() > MAX_LABEL)
        {
            format!("each part between dots has 1 to {MAX_LABEL} characters")
        } else {
            return Ok(Self(name.to_ascii_lowercase()));
        };
        Err(error!(BadName, "{text:?} is not a host name: {fault}"))
    }

    /// Reads the target of an alias that need not be a host name. RFC 2317 delegates reverse names
    /// through aliases such as `5.0/25.2.0.192.in-addr.arpa`.
    pub fn from_labels<'a>(labels: impl Iterator<Item = &'a [u8]>) -> Option<Self> {
        let mut parts = Vec::new();
        for label in labels {
            if !label
                .iter()
                .all(|&byte| byte.is_ascii_graphic() && byte != b'.')
            {
                return None;
            }
            parts.push(String::from_utf8_lossy(label).to_ascii_lowercase());
        }
        let name = parts.join(".");
        (1..=MAX_NAME).contains(&name.len()).then_some(Self(name))
    }

    /// The name under which DNS keeps the PTR records of an address.
    pub fn reverse(address: IpAddr) -> Self {
        match address.to_canonical() {
            IpAddr::V4(v4) => {
                let [a, b, c, d] = v4.octets();
                Self(format!("{d}.{c}.{b}.{a}.in-addr.arpa"))
            }
            IpAddr::V6(v6) => {
                let mut name = String::new();
                for byte in v6.octets().iter().rev() {
                    let _ = write!(name, "{:x}.{:x}.", byte & 0x0f, byte >> 4);
                }
                Self(name + "ip6.arpa")
            }
        }
    }

    /// The names to try for what a user typed, in order. A name with a dot is tried first as it
    /// stands, a single label last, and a name with a final dot only as it stands.
    pub fn candidates(text: &str, search: &[String]) -> Result<Vec<Self>> {
        let name = Self::parse(text)?;
        let search = if text.ends_with('.') { &[] } else { search };
        let mut names: Vec<Self> = search
            .iter()
            .filter_map(|domain| Self::parse(&format!("{name}.{domain}")).ok())
            .collect();
        if name.0.contains('.') {
            names.insert(0, name);
        } else {
            names.push(name);
        }
        Ok(names)
    }

    /// RFC 6761 keeps these names for the loopback addresses.
    pub fn is_localhost(&self) -> bool {
        self.0 == "localhost" || self.0.ends_with(".localhost")
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for DomainName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn case_and_the_final_dot_do_not_matter() {
        assert_eq!(
            DomainName::parse("WWW.Lab.Test.").unwrap().as_str(),
            "www.lab.test"
        );
    }

    #[test]
    fn a_bad_name_is_refused_with_its_fault() {
        for (text, fault) in [
            ("", "empty"),
            ("a..b", "1 to 63"),
            (&"x".repeat(64), "1 to 63"),
            (&"x.".repeat(128), "at most 253"),
            ("a b", "contains ' '"),
            ("bücher.test", "xn--"),
        ] {
            let error = DomainName::parse(text).unwrap_err();
            assert_eq!(error.kind(), comms_protocol::ErrorKind::BadName);
            assert!(error.to_string().contains(fault), "{error}");
        }
    }

    #[test]
    fn reverse_names() {
        let reverse = |text: &str| DomainName::reverse(text.parse().unwrap()).0;
        assert_eq!(reverse("192.0.2.7"), "7.2.0.192.in-addr.arpa");
        assert_eq!(reverse("::ffff:192.0.2.7"), "7.2.0.192.in-addr.arpa");
        assert_eq!(
            reverse("2001:db8::a1"),
            format!("1.a.{}8.b.d.0.1.0.0.2.ip6.arpa", "0.".repeat(22))
        );
    }

    #[test]
    fn search_domains_come_first_only_for_a_single_label() {
        let tried = |text| {
            let names = DomainName::candidates(text, &["lab.test".to_owned()]).unwrap();
            names.into_iter().map(|name| name.0).collect::<Vec<_>>()
        };
        assert_eq!(tried("printer"), ["printer.lab.test", "printer"]);
        assert_eq!(tried("a.b"), ["a.b", "a.b.lab.test"]);
        assert_eq!(tried("printer."), ["printer"]);
    }
}
