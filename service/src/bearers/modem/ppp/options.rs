//! What may be asked of pppd, and the options file that asks it.
//!
//! pppd runs as root, and some of its options run programs. So a [`PppRequest`] has only switches,
//! numbers, addresses and three strings, and no value of it can become an option of its own.

use std::fmt;
use std::net::IpAddr;

use comms_protocol::{Result, error, record};

/// pppd's buffers for a name and for a secret hold this much.
const LONGEST_CREDENTIAL: usize = 255;
/// IPCP can name a primary and a secondary server.
const MOST_DNS_SERVERS: usize = 2;

/// Options for every link. They override `/etc/ppp/options`, wherever pppd can see that file.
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

record! {
    /// What an access point's records ask of PPP.
    #[derive(Default)]
    pub struct PppSettings {
        pub ipv4: bool,
        pub ipv6: bool,
        /// Our address, unless the peer is to choose it.
        pub local_address: Option<IpAddr>,
        pub peer_address: Option<IpAddr>,
        pub ask_for_dns: bool,
        /// We decide the peer's address and offer it `offered_dns`.
        pub server: bool,
        pub offered_dns: Vec<IpAddr>,
        pub ban_plain_text: bool,
        pub require_peer_authentication: bool,
        pub header_compression: bool,
        pub payload_compression: bool,
        /// The line uses XON and XOFF for flow control, so they must be escaped.
        pub software_flow_control: bool,
        pub echo_interval: u32,
        pub echo_failures: u32,
    }

    /// One run of pppd. It holds the password, so it is never logged.
    #[derive(Default)]
    pub struct PppRequest {
        pub settings: PppSettings,
        /// With none, pppd looks in its secrets files if the peer wants a login.
        pub user: Option<String>,
        pub password: String,
        pub refuse_pap: bool,
        pub refuse_chap: bool,
        /// The number at which the peer should call us back.
        pub callback: Option<String>,
    }
}

/// The file's text.
pub fn options_file(request: &PppRequest) -> Result<String> {
    let mut options: Vec<String> = ALWAYS.iter().map(|option| (*option).to_owned()).collect();
    add_authentication(&mut options, request)?;
    add_addresses(&mut options, &request.settings)?;
    add_line_options(&mut options, &request.settings);
    Ok(options.join("\n") + "\n")
}

fn add_authentication(options: &mut Vec<String>, request: &PppRequest) -> Result<()> {
    let settings = &request.settings;
    if settings.require_peer_authentication {
        options.push("auth".into());
        if settings.ban_plain_text {
            options.push("require-chap".into());
        }
    } else {
        options.push("noauth".into());
    }
    if request.refuse_pap {
        options.push("refuse-pap".into());
    }
    if request.refuse_chap {
        options.push("refuse-chap refuse-mschap refuse-mschap-v2".into());
    }
    if let Some(user) = &request.user {
        options.push(format!("user {}", word("user name", user)?));
        options.push(format!("password {}", word("password", &request.password)?));
    }
    if let Some(number) = &request.callback {
        options.push(format!("callback {}", word("callback number", number)?));
    }
    Ok(())
}

fn add_addresses(options: &mut Vec<String>, settings: &PppSettings) -> Result<()> {
    if settings.local_address.is_some() || settings.peer_address.is_some() {
        let local = dotted(settings.local_address)?;
        let peer = dotted(settings.peer_address)?;
        options.push(format!("{local}:{peer}"));
    }
    if settings.local_address.is_none() {
        options.push("ipcp-accept-local".into());
    }
    if settings.server {
        for server in settings.offered_dns.iter().take(MOST_DNS_SERVERS) {
            options.push(format!("ms-dns {}", dotted(Some(*server))?));
        }
    } else {
        options.push("ipcp-accept-remote".into());
    }
    if settings.ask_for_dns {
        options.push("usepeerdns".into());
    }
    if !settings.ipv4 {
        options.push("noip".into());
    }
    if settings.ipv6 {
        options.push("+ipv6 ipv6cp-accept-local".into());
    } else {
        options.push("noipv6".into());
    }
    Ok(())
}

fn add_line_options(options: &mut Vec<String>, settings: &PppSettings) {
    if !settings.header_compression {
        options.push("novj".into());
    }
    if !settings.payload_compression {
        options.push("noccp".into());
    }
    if settings.software_flow_control {
        // The bits of XON and XOFF.
        options.push("asyncmap a0000".into());
    } else {
        options.push("asyncmap 0".into());
    }
    let interval = settings.echo_interval;
    let failures = match interval {
        0 => 0,
        _ => settings.echo_failures,
    };
    options.push(format!(
        "lcp-echo-interval {interval} lcp-echo-failure {failures}"
    ));
    options.push("lcp-echo-adaptive".into());
}

/// An IPv4 address as text, which is empty if there is none.
fn dotted(address: Option<IpAddr>) -> Result<String> {
    match address {
        None => Ok(String::new()),
        Some(IpAddr::V4(address)) => Ok(address.to_string()),
        Some(other) => Err(error!(Argument, "{other} is not an IPv4 address")),
    }
}

/// `text` as one word of an options file, with all but letters and digits as octal escapes.
fn word(what: &str, text: &str) -> Result<String> {
    if text.len() > LONGEST_CREDENTIAL || text.contains('\0') {
        return Err(error!(
            Argument,
            "the {what} must be at most {LONGEST_CREDENTIAL} bytes long, with no NUL"
        ));
    }
    let mut word = String::from('"');
    for byte in text.bytes() {
        if byte.is_ascii_alphanumeric() {
            word.push(byte.into());
        } else {
            word += &format!("\\{byte:03o}");
        }
    }
    Ok(word + "\"")
}

#[cfg(test)]
mod tests {
    use comms_protocol::ErrorKind;

    use super::*;

    fn has_line(request: &PppRequest, wanted: &str) -> bool {
        let file = options_file(request).unwrap();
        file.lines().any(|line| line == wanted)
    }

    #[test]
    fn a_password_cannot_become_an_option() {
        let mut request = PppRequest {
            user: Some("a b".into()),
            password: "\"\nplugin 1#\\".into(),
            ..PppRequest::default()
        };
        assert!(has_line(&request, r#"user "a\040b""#));
        assert!(has_line(
            &request,
            r#"password "\042\012plugin\0401\043\134""#
        ));
        request.password = "x".repeat(256);
        let refusal = options_file(&request).unwrap_err();
        assert_eq!(refusal.kind(), ErrorKind::Argument);
    }

    #[test]
    fn a_server_insists_on_its_addresses_and_a_client_does_not() {
        let mut client = PppRequest::default();
        client.settings.ipv4 = true;
        client.settings.offered_dns = vec![[10, 0, 0, 9].into()];
        let mut server = client.clone();
        server.settings.server = true;
        server.settings.local_address = Some([10, 0, 0, 1].into());
        server.settings.peer_address = Some([10, 0, 0, 2].into());
        for option in ["10.0.0.1:10.0.0.2", "ms-dns 10.0.0.9"] {
            assert!(has_line(&server, option), "{option}");
            assert!(!has_line(&client, option), "{option}");
        }
        for option in ["ipcp-accept-local", "ipcp-accept-remote"] {
            assert!(has_line(&client, option), "{option}");
            assert!(!has_line(&server, option), "{option}");
        }
    }
}
