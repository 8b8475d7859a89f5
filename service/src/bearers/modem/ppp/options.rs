//! The options file that pppd is given.

use std::fmt::{self, Write};
use std::net::Ipv4Addr;

use comms_protocol::{Error, ErrorKind, Result};

/// pppd's buffers for a name and for a secret hold this much.
const LONGEST_CREDENTIAL: usize = 255;

/// Options for every link. They override `/etc/ppp/options`, which pppd always reads first.
const ALWAYS: &[&str] = &[
    // The line is standard input and output, and the log is standard error.
    "notty",
    "nodetach",
    "logfd 2",
    "hide-password",
    // Routes, the resolver and dialling again are the service's business.
    "nodefaultroute",
    "nodefaultroute6",
    "noproxyarp",
    "noktune",
    "nopersist",
    "ip-up-script /bin/true",
    "ip-down-script /bin/true",
    "noipdefault",
    "refuse-eap",
    "lcp-restart 2",
    "lcp-max-terminate 1",
    // Cellular modules answer IPCP with Configure-Nak until the network has given them an address.
    "ipcp-max-configure 20",
    "ipcp-max-failure 30",
];

#[derive(Clone, Default, PartialEq, Eq)]
pub struct Credentials {
    pub name: String,
    pub password: String,
}

impl Credentials {
    pub fn is_empty(&self) -> bool {
        self.name.is_empty() && self.password.is_empty()
    }
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credentials")
            .field("name", &self.name)
            .finish_non_exhaustive()
    }
}

#[derive(Clone, Debug, Default)]
pub struct PppSettings {
    pub ipv4: bool,
    pub ipv6: bool,
    /// Our address, unless the peer is to choose it.
    pub local_address: Option<Ipv4Addr>,
    pub peer_address: Option<Ipv4Addr>,
    pub ask_for_dns: bool,
    /// We decide the peer's address and offer it `offered_dns`.
    pub server: bool,
    pub offered_dns: Vec<Ipv4Addr>,
    pub ban_plain_text: bool,
    pub require_peer_authentication: bool,
    pub header_compression: bool,
    pub payload_compression: bool,
    /// The line uses XON and XOFF for flow control, so they must be escaped.
    pub software_flow_control: bool,
    pub echo_interval: u32,
    pub echo_failures: u32,
}

/// The file's text. `callback` is the number at which the peer should call us back.
pub fn options_file(
    settings: &PppSettings,
    credentials: &Credentials,
    callback: Option<&str>,
) -> Result<String> {
    let mut options: Vec<String> = ALWAYS.iter().map(|option| (*option).to_owned()).collect();
    let mut add_if = |wanted: bool, option: &str| options.extend(wanted.then(|| option.to_owned()));

    add_if(settings.require_peer_authentication, "auth");
    add_if(!settings.require_peer_authentication, "noauth");
    add_if(
        settings.require_peer_authentication && settings.ban_plain_text,
        "require-chap",
    );
    add_if(settings.ban_plain_text, "refuse-pap");
    add_if(
        !credentials.is_empty(),
        &format!("user {}", word("user name", &credentials.name)?),
    );
    add_if(
        !credentials.is_empty(),
        &format!("password {}", word("password", &credentials.password)?),
    );
    if let Some(number) = callback {
        add_if(
            true,
            &format!("callback {}", word("callback number", number)?),
        );
    }

    let text = |address: Option<Ipv4Addr>| {
        address
            .map(|address| address.to_string())
            .unwrap_or_default()
    };
    let addresses = format!(
        "{}:{}",
        text(settings.local_address),
        text(settings.peer_address)
    );
    add_if(addresses != ":", &addresses);
    add_if(settings.local_address.is_none(), "ipcp-accept-local");
    add_if(!settings.server, "ipcp-accept-remote");
    add_if(settings.ask_for_dns, "usepeerdns");
    for server in &settings.offered_dns {
        add_if(settings.server, &format!("ms-dns {server}"));
    }
    add_if(!settings.ipv4, "noip");
    add_if(settings.ipv6, "+ipv6 ipv6cp-accept-local");
    add_if(!settings.ipv6, "noipv6");

    add_if(!settings.header_compression, "novj");
    add_if(!settings.payload_compression, "noccp");
    add_if(
        true,
        if settings.software_flow_control {
            "asyncmap a0000"
        } else {
            "asyncmap 0"
        },
    );
    let failures = if settings.echo_interval == 0 {
        0
    } else {
        settings.echo_failures
    };
    add_if(
        true,
        &format!(
            "lcp-echo-interval {} lcp-echo-failure {failures}",
            settings.echo_interval
        ),
    );
    add_if(true, "lcp-echo-adaptive");
    Ok(options.join("\n") + "\n")
}

/// `text` as one word of an options file, with all but letters and digits as octal escapes.
fn word(what: &str, text: &str) -> Result<String> {
    if text.len() > LONGEST_CREDENTIAL || text.contains('\0') {
        let message =
            format!("the {what} must be at most {LONGEST_CREDENTIAL} bytes long, with no NUL");
        return Err(Error::new(ErrorKind::Argument, message));
    }
    let mut word = String::from('"');
    for byte in text.bytes() {
        if byte.is_ascii_alphanumeric() {
            word.push(byte.into());
        } else {
            let _ = write!(word, "\\{byte:03o}");
        }
    }
    Ok(word + "\"")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lines(settings: &PppSettings, credentials: &Credentials) -> Vec<String> {
        options_file(settings, credentials, None)
            .unwrap()
            .lines()
            .map(str::to_owned)
            .collect()
    }

    #[test]
    fn a_password_cannot_become_an_option() {
        let credentials = Credentials {
            name: "a b".into(),
            password: "\"\nplugin 1#\\".into(),
        };
        let lines = lines(&PppSettings::default(), &credentials);
        assert!(lines.contains(&r#"user "a\040b""#.into()));
        assert!(lines.contains(&r#"password "\042\012plugin\0401\043\134""#.into()));
        let too_long = Credentials {
            password: "x".repeat(256),
            ..credentials
        };
        assert_eq!(
            options_file(&PppSettings::default(), &too_long, None)
                .unwrap_err()
                .kind(),
            ErrorKind::Argument
        );
    }

    #[test]
    fn a_server_insists_on_its_addresses_and_a_client_does_not() {
        let client = PppSettings {
            ipv4: true,
            offered_dns: vec![Ipv4Addr::new(10, 0, 0, 9)],
            ..Default::default()
        };
        let (local_address, peer_address) = (
            Some(Ipv4Addr::new(10, 0, 0, 1)),
            Some(Ipv4Addr::new(10, 0, 0, 2)),
        );
        let server = PppSettings {
            server: true,
            local_address,
            peer_address,
            ..client.clone()
        };
        let [client, server] =
            [client, server].map(|settings| lines(&settings, &Credentials::default()));
        for option in ["10.0.0.1:10.0.0.2", "ms-dns 10.0.0.9"].map(String::from) {
            assert!(
                server.contains(&option) && !client.contains(&option),
                "{option}"
            );
        }
        for option in ["ipcp-accept-local", "ipcp-accept-remote"].map(String::from) {
            assert!(
                client.contains(&option) && !server.contains(&option),
                "{option}"
            );
        }
    }
}
