//! Names known without asking a server: the net database, then the hosts file.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::PathBuf;

use comms_protocol::resolver::Host;
use comms_protocol::{Result, build, error};

use super::name::DomainName;
use super::table::{Entry, Table};

#[derive(Debug)]
struct Line {
    address: IpAddr,
    /// The canonical name, then its aliases.
    names: Vec<DomainName>,
}

impl Entry for Line {
    fn parse(fields: &[&str]) -> Result<Self> {
        let address = fields[0]
            .parse()
            .map_err(|_| error!(Argument, "{:?} is not an IP address", fields[0]))?;
        let mut names = fields[1..].iter().map(|name| DomainName::parse(name));
        let first = names
            .next()
            .ok_or_else(|| error!(Argument, "{address} has no name"))??;
        // A bad alias costs only itself.
        Ok(Self {
            address,
            names: [first].into_iter().chain(names.flatten()).collect(),
        })
    }
}

/// Joins lines into one host, named by the first.
fn merge<'a>(lines: impl Iterator<Item = &'a Line>) -> Option<Host> {
    /// A blocking list may give one address to a hundred thousand names.
    const MAX_LINES: usize = 64;
    const MAX_NAMES_PER_LINE: usize = 64;
    let mut names = Vec::new();
    let mut addresses = Vec::new();
    for line in lines.take(MAX_LINES) {
        for name in line.names.iter().take(MAX_NAMES_PER_LINE) {
            push_new(&mut names, name.to_string());
        }
        push_new(&mut addresses, line.address);
    }
    let (name, aliases) = names.split_first()?;
    Some(build!(Host {
        name: name.clone(),
        aliases: aliases.to_vec(),
        addresses
    }))
}

fn push_new<T: PartialEq>(items: &mut Vec<T>, item: T) {
    if !items.contains(&item) {
        items.push(item);
    }
}

#[derive(Debug)]
pub struct Hosts {
    database: Table<Line>,
    system: Table<Line>,
}

impl Hosts {
    pub fn new(database: PathBuf, system: PathBuf) -> Self {
        Self {
            database: Table::new(database),
            system: Table::new(system),
        }
    }

    pub fn is_current(&self) -> bool {
        self.database.is_current() && self.system.is_current()
    }

    pub fn refresh(&mut self) {
        self.database.refresh();
        self.system.refresh();
    }

    fn find(&self, wanted: impl Fn(&Line) -> bool) -> Option<Host> {
        let search =
            |table: &Table<Line>| merge(table.entries().iter().filter(|line| wanted(line)));
        search(&self.database).or_else(|| search(&self.system))
    }

    pub fn by_name(&self, name: &DomainName) -> Option<Host> {
        let listed = self.find(|line| line.names.contains(name));
        if listed.is_some() || !name.is_localhost() {
            return listed;
        }
        Some(build!(Host {
            name: name.to_string(),
            addresses: vec![Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()]
        }))
    }

    pub fn by_address(&self, address: IpAddr) -> Option<Host> {
        let address = address.to_canonical();
        let listed = self.find(|line| line.address.to_canonical() == address);
        if listed.is_some() || !address.is_loopback() {
            return listed;
        }
        Some(build!(Host {
            name: "localhost".into(),
            addresses: vec![address]
        }))
    }

    /// The net database's entries: all, or those with one name.
    pub fn list(&self, name: Option<&DomainName>) -> Vec<Host> {
        let lines = self
            .database
            .entries()
            .iter()
            .filter(|line| name.is_none_or(|name| line.names.contains(name)));
        lines.filter_map(|line| merge([line].into_iter())).collect()
    }

    pub fn add(&mut self, name: &DomainName, address: IpAddr) -> Result<()> {
        if name.as_str().parse::<IpAddr>().is_ok() {
            return Err(error!(BadName, "{name} is an address, not a host name"));
        }
        if self
            .database
            .entries()
            .iter()
            .any(|line| line.address == address && line.names.contains(name))
        {
            return Err(error!(
                AlreadyExists,
                "{name} already has the address {address}"
            ));
        }
        self.database.append(&format!("{address}\t{name}"))
    }

    pub fn remove(&mut self, name: &DomainName, address: Option<IpAddr>) -> Result<()> {
        let chosen = |line: &Line| {
            line.names.contains(name) && address.is_none_or(|address| line.address == address)
        };
        if self.database.remove(chosen)? {
            return Ok(());
        }
        let with = address
            .map(|address| format!(" with the address {address}"))
            .unwrap_or_default();
        Err(error!(
            NotFound,
            "the net database has no entry for {name}{with}"
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn name(text: &str) -> DomainName {
        DomainName::parse(text).unwrap()
    }

    fn hosts(system: &[u8]) -> (Hosts, tempfile::TempDir) {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("system"), system).unwrap();
        let mut hosts = Hosts::new(folder.path().join("own"), folder.path().join("system"));
        hosts.refresh();
        (hosts, folder)
    }

    #[test]
    fn lines_of_one_name_are_merged_and_bad_lines_skipped() {
        let (hosts, _folder) = hosts(
            b"\xef\xbb\xbf192.0.2.1\tPLC.lab plc # caf\xc3\xa9\r\n\
              nonsense here\r\n2001:db8::1 plc\r\n",
        );
        let host = hosts.by_name(&name("Plc.")).unwrap();
        assert_eq!(host.name, "plc.lab");
        assert_eq!(host.aliases, ["plc"]);
        assert_eq!(host.addresses.len(), 2);
        assert_eq!(
            hosts
                .by_address("::ffff:192.0.2.1".parse().unwrap())
                .unwrap()
                .name,
            "plc.lab"
        );
        assert_eq!(hosts.by_name(&name("here")), None);
        assert!(
            hosts
                .by_name(&name("app.localhost"))
                .unwrap()
                .addresses
                .iter()
                .all(IpAddr::is_loopback)
        );
    }

    #[test]
    fn a_line_with_a_mapped_address_is_found_by_either_form() {
        let (hosts, _folder) = hosts(b"::ffff:192.0.2.1 plc\n");
        for address in ["::ffff:192.0.2.1", "192.0.2.1"] {
            assert_eq!(
                hosts.by_address(address.parse().unwrap()).unwrap().name,
                "plc"
            );
        }
    }

    #[test]
    fn the_net_database_comes_first_and_edits_keep_comments() {
        let (mut hosts, folder) = hosts(b"192.0.2.1 plc\n");
        let own = folder.path().join("own");
        std::fs::write(&own, "# site notes").unwrap();
        assert!(!hosts.is_current());
        let address = "192.0.2.9".parse().unwrap();
        hosts.add(&name("plc"), address).unwrap();
        assert_eq!(hosts.by_name(&name("plc")).unwrap().addresses, [address]);
        hosts.remove(&name("plc"), None).unwrap();
        assert_eq!(
            hosts.by_name(&name("plc")).unwrap().addresses[0].to_string(),
            "192.0.2.1"
        );
        assert_eq!(std::fs::read_to_string(own).unwrap(), "# site notes\n");
    }
}
