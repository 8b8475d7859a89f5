//! The host's resolver file: what it says, and how our servers are laid over it.

use std::fs::File;
use std::io::{self, Read};
use std::net::IpAddr;

use comms_protocol::connection::resolver_options;
use comms_protocol::text;

use super::MAX_DNS_SERVERS;
use super::domains::{self, MAX_DOMAINS};

pub const PATH: &str = "/etc/resolv.conf";
/// Where the first names only a stub on this machine, the others name the servers behind it.
pub const HOST_FILES: [&str; 3] = [
    PATH,
    "/run/systemd/resolve/resolv.conf",
    "/run/NetworkManager/no-stub-resolv.conf",
];
const MAX_SIZE: usize = 64 * 1024;

const HEADING: &str = "# In use by comms, which keeps its state in ";
const ORIGINAL: &[u8] = b"# This is what the file held, and will hold again:\n";
const QUOTE: &[u8] = b"#|";

pub fn read(path: &str) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?
        .take(MAX_SIZE as u64 + 1)
        .read_to_end(&mut bytes)?;
    if bytes.len() > MAX_SIZE {
        Err(io::ErrorKind::FileTooLarge.into())
    } else {
        Ok(bytes)
    }
}

/// A resolver file of ours. It carries the one that it replaced as comments, so no crash can
/// part the two.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Overlay {
    pub owner: String,
    /// `None` if there was no file.
    pub original: Option<Vec<u8>>,
}

fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split_inclusive(|&byte| byte == b'\n')
}

impl Overlay {
    pub fn parse(text: &[u8]) -> Option<Self> {
        let mut lines = lines(text);
        let owner = String::from_utf8_lossy(lines.next()?.strip_prefix(HEADING.as_bytes())?)
            .trim_end()
            .to_owned();
        let had_original = lines.any(|line| line == ORIGINAL);
        let original = lines
            .filter_map(|line| line.strip_prefix(QUOTE))
            .flatten()
            .copied();
        Some(Self {
            owner,
            original: had_original.then(|| original.collect()),
        })
    }

    /// The file with `servers` in force, and the original's options.
    pub fn render(&self, servers: &str) -> Vec<u8> {
        let mut text = format!("{HEADING}{}\n{servers}", self.owner).into_bytes();
        let Some(original) = &self.original else {
            return text;
        };
        text.extend(resolver_options(original).bytes());
        text.extend(ORIGINAL);
        text.extend(lines(original).flat_map(|line| [QUOTE, line].concat()));
        text
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ResolvConf {
    pub servers: Vec<IpAddr>,
    pub search_domains: Vec<String>,
}

impl ResolvConf {
    /// The servers that the host asks, or its own stub if they cannot be learnt.
    pub fn of_host() -> Self {
        let mut files = HOST_FILES.into_iter().map(Self::read);
        let first = files.next().unwrap_or_default();
        let direct = |mut file: Self| {
            file.servers.retain(|server| !server.is_loopback());
            (!file.servers.is_empty()).then_some(file)
        };
        direct(first.clone())
            .or_else(|| files.find_map(direct))
            .unwrap_or(first)
    }

    fn read(path: &str) -> Self {
        let present = read(path).unwrap_or_default();
        let bytes = Overlay::parse(&present)
            .map_or(present, |overlay| overlay.original.unwrap_or_default());
        Self::parse(
            &text::decode(&bytes).unwrap_or_else(|_| String::from_utf8_lossy(&bytes).into_owned()),
        )
    }

    pub(super) fn parse(text: &str) -> Self {
        let mut found = Self::default();
        for line in text.lines() {
            let mut words = line
                .split(['#', ';'])
                .next()
                .unwrap_or_default()
                .split_whitespace();
            match words.next().map(str::to_ascii_lowercase).as_deref() {
                Some("nameserver") if found.servers.len() < MAX_DNS_SERVERS => {
                    // A link-local server has its interface after a percent sign.
                    let address = words.next().and_then(|word| word.split('%').next());
                    if let Some(Ok(server)) = address.map(str::parse) {
                        found.servers.push(server);
                    }
                }
                Some("search" | "domain") => {
                    let names = words
                        .map(|name| name.trim_end_matches('.'))
                        .filter(|name| domains::is_plain(name));
                    found.search_domains = names.take(MAX_DOMAINS).map(str::to_owned).collect();
                }
                _ => {}
            }
        }
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_overlay_gives_back_every_byte_and_keeps_only_the_options_in_force() {
        let messy = b"nameserver 192.0.2.1\r\n\n#|\xff\noptions rotate";
        for original in [None, Some(Vec::new()), Some(messy.to_vec())] {
            let overlay = Overlay {
                owner: "/var/lib/comms".into(),
                original,
            };
            assert_eq!(
                Overlay::parse(&overlay.render("nameserver 192.0.2.2\n")),
                Some(overlay)
            );
        }
        let text = Overlay {
            owner: String::new(),
            original: Some(messy.to_vec()),
        }
        .render("nameserver 192.0.2.2\n");
        let in_force: Vec<_> = lines(&text)
            .filter(|line| !line.starts_with(b"#"))
            .collect();
        assert_eq!(
            in_force,
            [&b"nameserver 192.0.2.2\n"[..], b"options rotate\n"]
        );
    }

    #[test]
    fn comments_zones_and_line_ends_do_not_matter() {
        let found = ResolvConf::parse(
            "# nameserver 192.0.2.9\r\n  Nameserver\t192.0.2.1 ; first\r\n\
             nameserver fe80::1%eth0\nnameserver x\n\
             domain old\nsearch a.lab. . b\noptions ndots:2",
        );
        assert_eq!(format!("{:?}", found.servers), "[192.0.2.1, fe80::1]");
        assert_eq!(found.search_domains, ["a.lab", "b"]);
    }
}
