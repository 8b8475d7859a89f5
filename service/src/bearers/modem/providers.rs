//! `--apn auto`: finds a SIM's operator in the `mobile-broadband-provider-info` package.

use std::path::Path;

use comms_protocol::connection::parse_apn;
use comms_protocol::{ErrorKind, Result, error, text};
use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

use super::ppp::Credentials;

pub const FILE: &str = "/usr/share/mobile-broadband-provider-info/serviceproviders.xml";
/// Ten times the size of Debian 12's file.
const LARGEST_FILE: usize = 4 << 20;

/// An APN, with the login that all of an operator's customers share.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ProviderApn {
    pub apn: String,
    pub credentials: Credentials,
}

/// The Internet APN for the SIM with this IMSI, if the file exists and has one. This blocks.
pub fn look_up(file: &Path, imsi: &str) -> Option<ProviderApn> {
    match text::read_file(file, LARGEST_FILE).and_then(|xml| find(&xml, imsi)) {
        Ok(found) => found,
        Err(error) if error.kind() == ErrorKind::NotFound => None,
        Err(error) => {
            log::warn!("cannot use {}: {error}", file.display());
            None
        }
    }
}

/// Virtual operators share their host's network code, and the file marks some providers as the
/// owner of theirs or as not.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Ownership {
    Virtual,
    #[default]
    Unstated,
    Owner,
}

/// What has been read of one `<provider>`.
#[derive(Default)]
struct Provider {
    ownership: Ownership,
    has_the_sim: bool,
    /// Its first APN that is for the Internet, or for no stated use.
    chosen: Option<ProviderApn>,
    /// The `<apn>` that is open, and the uses that it has named.
    current: ProviderApn,
    uses: Vec<String>,
}

pub(super) fn find(xml: &str, imsi: &str) -> Result<Option<ProviderApn>> {
    let mut reader = Reader::from_str(xml);
    let mut provider = Provider::default();
    let mut best: Option<(Ownership, ProviderApn)> = None;
    // The text since the latest start tag.
    let mut content = String::new();
    loop {
        let event = reader.read_event();
        match event.map_err(|cause| error!(Corrupt, "{cause}"))? {
            Event::Start(tag) => {
                content.clear();
                provider.open(&tag, imsi);
            }
            Event::Empty(tag) => {
                provider.open(&tag, imsi);
                provider.close(tag.name().0, "");
            }
            Event::Text(text) => content += &text,
            Event::GeneralRef(name) => {
                content += quick_xml::escape::resolve_predefined_entity(&name).unwrap_or_default();
            }
            Event::End(tag) if tag.name().0 == "provider" => {
                let ownership = provider.ownership;
                if let Some(apn) = provider.chosen.take()
                    && provider.has_the_sim
                    && best.as_ref().is_none_or(|(other, _)| ownership > *other)
                {
                    best = Some((ownership, apn));
                }
            }
            Event::End(tag) => provider.close(tag.name().0, content.trim()),
            Event::Eof => return Ok(best.map(|(_, apn)| apn)),
            _ => {}
        }
    }
}

impl Provider {
    fn open(&mut self, tag: &BytesStart, imsi: &str) {
        let attribute = |name| match tag.try_get_attribute(name) {
            Ok(Some(attribute)) => attribute.value.trim().to_owned(),
            _ => String::new(),
        };
        match tag.name().0 {
            "provider" => {
                *self = Self::default();
                self.ownership = match attribute("primary").as_str() {
                    "true" => Ownership::Owner,
                    "false" => Ownership::Virtual,
                    _ => Ownership::Unstated,
                };
            }
            "network-id" => {
                let network = attribute("mnc");
                let code = attribute("mcc") + &network;
                self.has_the_sim |= !network.is_empty() && imsi.starts_with(&code);
            }
            "apn" => {
                self.current = ProviderApn::default();
                self.current.apn = attribute("value");
                self.uses.clear();
            }
            "usage" => self.uses.push(attribute("type")),
            _ => {}
        }
    }

    fn close(&mut self, name: &str, content: &str) {
        match name {
            "username" => self.current.credentials.name = content.to_owned(),
            "password" => self.current.credentials.password = content.to_owned(),
            "apn" => {
                let is_for_internet =
                    self.uses.is_empty() || self.uses.iter().any(|it| it.contains("internet"));
                if self.chosen.is_none() && is_for_internet && parse_apn(&self.current.apn).is_ok()
                {
                    self.chosen = Some(self.current.clone());
                }
            }
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PROVIDERS: &str = r#"<?xml version="1.0"?>
        <!DOCTYPE serviceproviders SYSTEM "serviceproviders.2.dtd">
        <serviceproviders><country code="xx">
          <provider><gsm><network-id mcc="001" mnc="01"/><apn value="reseller"/></gsm></provider>
          <provider primary="true"><gsm>
            <network-id mcc="001" mnc="01"/>
            <apn value="pictures"><usage type="mms"/><username>no</username></apn>
            <apn value="bad;name"><usage type="internet"/></apn>
            <apn value="web"><usage type="internet"/>
              <username>guest</username><password>a&amp;b</password></apn>
          </gsm></provider>
          <provider><gsm><network-id mcc="001" mnc="020"/><apn value="long"/></gsm></provider>
        </country></serviceproviders>"#;

    #[test]
    fn the_owner_of_the_network_code_gives_its_internet_apn() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let windows = format!("\u{feff}{}", PROVIDERS.replace('\n', "\r\n"));
        for text in [PROVIDERS, &windows] {
            std::fs::write(&file, text).unwrap();
            let found = look_up(file.path(), "001010123456789").unwrap();
            assert_eq!(found.apn, "web");
            assert_eq!(found.credentials.name, "guest");
            assert_eq!(found.credentials.password, "a&b");
            assert_eq!(look_up(file.path(), "001020123456789").unwrap().apn, "long");
            assert_eq!(look_up(file.path(), "001021123456789"), None);
        }
    }

    #[test]
    fn a_missing_or_damaged_file_leaves_the_choice_to_the_network() {
        assert_eq!(look_up(Path::new("/nonexistent.xml"), "00101"), None);
        assert!(find("<provider></country>", "00101").is_err());
    }
}
