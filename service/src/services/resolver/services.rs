//! Service names and their ports: those registered with the service, then the services file.

use std::path::PathBuf;

use comms_protocol::{Result, error};

use super::table::{Entry, Table};

const MAX_NAME: usize = 32;

#[derive(Debug)]
struct Line {
    /// The name, then its aliases.
    names: Vec<String>,
    port: u16,
    protocol: String,
}

impl Entry for Line {
    fn parse(fields: &[&str]) -> Result<Self> {
        let (port, protocol) = fields
            .get(1)
            .and_then(|field| field.split_once('/'))
            .and_then(|(port, protocol)| Some((port.parse().ok()?, protocol.to_owned())))
            .ok_or_else(|| error!(Argument, "{:?} is not followed by PORT/PROTOCOL", fields[0]))?;
        let names = fields[..1]
            .iter()
            .chain(&fields[2..])
            .map(|name| name.to_string())
            .collect();
        Ok(Self {
            names,
            port,
            protocol,
        })
    }
}

impl Line {
    fn is_named(&self, name: &str, protocol: &str) -> bool {
        self.protocol.eq_ignore_ascii_case(protocol)
            && self.names.iter().any(|own| own.eq_ignore_ascii_case(name))
    }
}

#[derive(Debug)]
pub struct Services {
    registered: Table<Line>,
    system: Table<Line>,
}

impl Services {
    pub fn new(registered: PathBuf, system: PathBuf) -> Self {
        Self {
            registered: Table::new(registered),
            system: Table::new(system),
        }
    }

    pub fn is_current(&self) -> bool {
        self.registered.is_current() && self.system.is_current()
    }

    pub fn refresh(&mut self) {
        self.registered.refresh();
        self.system.refresh();
    }

    fn lines(&self) -> impl Iterator<Item = &Line> {
        self.registered
            .entries()
            .iter()
            .chain(self.system.entries())
    }

    pub fn port(&self, name: &str, protocol: &str) -> Result<u16> {
        check_words(name, protocol)?;
        let line = self.lines().find(|line| line.is_named(name, protocol));
        line.map(|line| line.port)
            .ok_or_else(|| error!(NotFound, "no {protocol} service is named {name}"))
    }

    pub fn name(&self, port: u16, protocol: &str) -> Result<String> {
        check_word(protocol, "protocol")?;
        let line = self
            .lines()
            .find(|line| line.port == port && line.protocol.eq_ignore_ascii_case(protocol));
        line.map(|line| line.names[0].clone())
            .ok_or_else(|| error!(NotFound, "{protocol} port {port} has no name"))
    }

    pub fn register(&mut self, name: &str, protocol: &str, port: u16) -> Result<()> {
        check_words(name, protocol)?;
        if port == 0 {
            return Err(error!(Argument, "a service cannot have port 0"));
        }
        if let Some(line) = self
            .registered
            .entries()
            .iter()
            .find(|line| line.is_named(name, protocol))
        {
            return Err(error!(
                AlreadyExists,
                "{name} is already registered as {protocol} port {}", line.port
            ));
        }
        self.registered
            .append(&format!("{name}\t{port}/{protocol}"))
    }

    pub fn remove(&mut self, name: &str, protocol: &str) -> Result<()> {
        check_words(name, protocol)?;
        let found = self
            .registered
            .remove(|line| line.is_named(name, protocol))?;
        if found {
            Ok(())
        } else {
            Err(error!(
                NotFound,
                "no {protocol} service named {name} was registered"
            ))
        }
    }
}

fn check_words(name: &str, protocol: &str) -> Result<()> {
    check_word(name, "service")?;
    check_word(protocol, "protocol")
}

fn check_word(word: &str, what: &str) -> Result<()> {
    if (1..=MAX_NAME).contains(&word.len())
        && word
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || "-_.+".contains(c))
    {
        return Ok(());
    }
    Err(error!(
        BadName,
        "a {what} name has 1 to {MAX_NAME} letters, digits or characters of -_.+"
    ))
}

#[cfg(test)]
mod tests {
    use comms_protocol::ErrorKind;

    use super::*;

    #[test]
    fn names_aliases_and_registrations_resolve_per_protocol() {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(
            folder.path().join("system"),
            "http 80/tcp www # web\nbroken 99999/tcp\nntp\t123/udp\n",
        )
        .unwrap();
        let mut services = Services::new(folder.path().join("own"), folder.path().join("system"));
        services.refresh();
        assert_eq!(services.port("WWW", "tcp"), Ok(80));
        assert_eq!(services.name(123, "udp").unwrap(), "ntp");
        assert_eq!(
            services.port("ntp", "tcp").unwrap_err().kind(),
            ErrorKind::NotFound
        );

        services.register("http", "tcp", 8080).unwrap();
        assert_eq!(services.port("http", "tcp"), Ok(8080));
        assert_eq!(
            services.register("x\nssh", "tcp", 1).unwrap_err().kind(),
            ErrorKind::BadName
        );
        services.remove("http", "tcp").unwrap();
        assert_eq!(services.port("http", "tcp"), Ok(80));
        assert_eq!(
            services.remove("http", "tcp").unwrap_err().kind(),
            ErrorKind::NotFound
        );
    }
}
