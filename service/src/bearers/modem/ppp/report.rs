//! What pppd's log and exit status say about the link.

use std::net::{Ipv4Addr, Ipv6Addr};

use comms_protocol::{Error, ErrorKind, error};

/// How pppd ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Status(i32),
    Signal(i32),
}

/// The exit statuses of pppd(8) that have a meaning here.
impl Exit {
    pub const PEER_CLOSED: Self = Self::Status(0);
    pub const FATAL: Self = Self::Status(1);
    pub const BAD_OPTIONS: Self = Self::Status(2);
    pub const NOT_ROOT: Self = Self::Status(3);
    pub const NO_KERNEL_SUPPORT: Self = Self::Status(4);
    pub const TERMINATED: Self = Self::Status(5);
    pub const NEGOTIATION_FAILED: Self = Self::Status(10);
    pub const PEER_NOT_AUTHENTICATED: Self = Self::Status(11);
    pub const IDLE_LIMIT: Self = Self::Status(12);
    pub const TIME_LIMIT: Self = Self::Status(13);
    /// The peer agreed to call back.
    pub const CALLBACK: Self = Self::Status(14);
    pub const ECHO_FAILED: Self = Self::Status(15);
    pub const HUNG_UP: Self = Self::Status(16);
    pub const LOOPED_BACK: Self = Self::Status(17);
    pub const LOGIN_REFUSED: Self = Self::Status(19);
}

/// The starts of log lines that never say why a link ended.
const ROUTINE_LINES: [&str; 5] = [
    "Connect",
    "Sent ",
    "Child process",
    "Script ",
    "Terminating",
];

/// The MS-CHAP failure codes (RFC 2433, section 8) that have errors of their own.
const MS_CHAP_FAILURES: [(&str, ErrorKind); 5] = [
    ("E=646", ErrorKind::IfRestrictedLogonHours),
    ("E=647", ErrorKind::IfAccountDisabled),
    ("E=648", ErrorKind::IfPasswdExpired),
    ("E=649", ErrorKind::IfNoDialInPermission),
    ("E=709", ErrorKind::IfChangingPassword),
];

/// All that pppd has said so far. It escapes what a peer sends, so a peer cannot start a line of
/// the log.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Report {
    pub interface: Option<String>,
    pub authenticated: bool,
    pub address: Option<Ipv4Addr>,
    pub peer_address: Option<Ipv4Addr>,
    pub link_local_address: Option<Ipv6Addr>,
    pub dns_servers: Vec<Ipv4Addr>,
    /// The link has gone down, although pppd may still be running.
    pub ended: bool,
    refusal: Option<ErrorKind>,
    /// The peer gave up because we would not authenticate in the way it wanted.
    method_declined: bool,
    echo_failed: bool,
    last_words: String,
}

impl Report {
    pub fn read(&mut self, line: &str) {
        let line = line.split_whitespace().collect::<Vec<_>>().join(" ");
        let starts = |prefix| line.starts_with(prefix);
        let last_word = line.rsplit(' ').next().unwrap_or_default();
        let verdict = line
            .trim_start_matches("MS-")
            .trim_start_matches("PAP")
            .trim_start_matches("CHAP");
        if starts("Using interface ") || starts("Renamed interface ") {
            self.interface = Some(last_word.to_owned());
        } else if starts("local IP address ") {
            self.address = last_word.parse().ok();
            self.dns_servers.clear();
        } else if starts("remote IP address ") {
            self.peer_address = last_word.parse().ok();
        } else if starts("local LL address ") {
            self.link_local_address = last_word.parse().ok();
        } else if starts("primary DNS address ") || starts("secondary DNS address ") {
            if let Ok(server) = last_word.parse()
                && !self.dns_servers.contains(&server)
            {
                self.dns_servers.push(server);
            }
        } else if verdict.starts_with(" authentication succeeded") {
            self.authenticated = true;
        } else if verdict.starts_with(" authentication failed") {
            let specific = MS_CHAP_FAILURES
                .iter()
                .find(|(code, _)| verdict.contains(code))
                .map(|(_, kind)| *kind);
            self.refusal = self
                .refusal
                .or(specific)
                .or(Some(ErrorKind::IfAuthenticationFailure));
        } else if starts("Connection terminated") || starts("Modem hangup") {
            self.ended = true;
        } else if !ROUTINE_LINES.into_iter().any(starts) {
            self.echo_failed |= starts("No response to") && line.ends_with("echo-requests");
            self.method_declined |=
                starts("LCP terminated by peer") && line.contains("refused to authenticate");
            self.ended |= self.echo_failed || starts("LCP terminated by peer");
            self.last_words = line;
        }
    }

    pub fn carries_traffic(&self) -> bool {
        self.interface.is_some()
            && (self.address.is_some() || self.link_local_address.is_some())
            && !self.ended
    }

    /// The error, if the link ended because the peer did not accept us.
    pub fn authentication_error(&self, plain_text_banned: bool) -> Option<Error> {
        Some(match self.refusal {
            Some(ErrorKind::IfAuthenticationFailure) => Error::new(
                ErrorKind::IfAuthenticationFailure,
                "authentication failed: the peer refused the user name or password",
            ),
            Some(kind) => Error::from(kind).context("authentication failed"),
            None if !self.method_declined => return None,
            None if plain_text_banned => Error::new(
                ErrorKind::IfAuthNotSecure,
                "the peer accepts only plain-text passwords, which DisablePlainTextAuth forbids",
            ),
            None => Error::new(
                ErrorKind::IfAuthenticationFailure,
                "authentication failed: the peer wants a user name and password",
            ),
        })
    }

    /// Why the link ended. `exit` is `None` while pppd is still running.
    pub fn error(&self, exit: Option<Exit>) -> Error {
        let exit = if self.echo_failed {
            Exit::ECHO_FAILED
        } else {
            exit.unwrap_or(Exit::PEER_CLOSED)
        };
        let detail = match self.last_words.as_str() {
            "" => String::new(),
            words => format!(" ({words})"),
        };
        match exit {
            Exit::PEER_CLOSED => error!(Disconnected, "the peer closed the PPP link{detail}"),
            Exit::BAD_OPTIONS => error!(Argument, "pppd refused its options{detail}"),
            Exit::NOT_ROOT => error!(PermissionDenied, "pppd runs only as root"),
            Exit::NO_KERNEL_SUPPORT => error!(
                NotSupported,
                "pppd cannot use /dev/ppp or the kernel's PPP driver{detail}"
            ),
            Exit::TERMINATED => error!(Died, "pppd was stopped by a signal"),
            Exit::NEGOTIATION_FAILED => error!(CouldNotConnect, "PPP negotiation failed{detail}"),
            Exit::PEER_NOT_AUTHENTICATED => error!(
                IfAuthenticationFailure,
                "authentication failed: the peer did not prove who it is"
            ),
            Exit::IDLE_LIMIT | Exit::TIME_LIMIT => error!(
                TimedOut,
                "pppd reached a time limit set in /etc/ppp/options"
            ),
            Exit::ECHO_FAILED => {
                error!(IfLrdBadLine, "the peer stopped answering PPP echo requests")
            }
            Exit::HUNG_UP => error!(EtelNoCarrier, "the line was hung up"),
            Exit::LOOPED_BACK => error!(
                CouldNotConnect,
                "the line echoes what is sent: there is no PPP peer on it"
            ),
            Exit::LOGIN_REFUSED => error!(IfAuthenticationFailure, "authentication failed{detail}"),
            Exit::Status(status) => error!(General, "pppd ended with status {status}{detail}"),
            Exit::Signal(signal) => error!(Died, "pppd died of signal {signal}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn report(log: &str) -> Report {
        let mut report = Report::default();
        for line in log.lines() {
            report.read(line);
        }
        report
    }

    #[test]
    fn the_log_gives_the_interface_addresses_and_servers() {
        let report = report(
            "Using interface ppp3
            Connect: ppp3 <--> /dev/pts/1
            CHAP authentication succeeded: Access granted
            local  LL address fe80::1
            local  IP address 10.0.0.2
            remote IP address 10.0.0.1
            primary   DNS address 10.0.0.9
            secondary DNS address 10.0.0.9",
        );
        assert!(report.authenticated);
        assert!(report.carries_traffic());
        assert_eq!(report.interface.as_deref(), Some("ppp3"));
        assert_eq!(report.address, "10.0.0.2".parse().ok());
        assert_eq!(report.link_local_address, "fe80::1".parse().ok());
        assert_eq!(report.dns_servers, [Ipv4Addr::new(10, 0, 0, 9)]);
    }

    #[test]
    fn a_peers_message_is_not_taken_for_pppds() {
        let report = report(
            "Remote message: local  IP address 10.6.6.6
            Remote message: PAP authentication succeeded",
        );
        assert_eq!(report.address, None);
        assert!(!report.authenticated);
    }

    #[test]
    fn refusals_have_their_own_errors() {
        let kind = |log, banned| {
            report(log)
                .authentication_error(banned)
                .map(|error| error.kind())
        };
        let disabled =
            "MS-CHAP authentication failed: E=647 Account disabled\nCHAP authentication failed";
        assert_eq!(kind(disabled, false), Some(ErrorKind::IfAccountDisabled));
        assert_eq!(
            kind("PAP authentication failed", false),
            Some(ErrorKind::IfAuthenticationFailure)
        );
        let declined = "LCP terminated by peer (peer refused to authenticate)";
        assert_eq!(kind(declined, true), Some(ErrorKind::IfAuthNotSecure));
        assert_eq!(
            kind(declined, false),
            Some(ErrorKind::IfAuthenticationFailure)
        );
        assert_eq!(kind("LCP terminated by peer (User request)", true), None);
    }

    #[test]
    fn an_exit_is_explained_with_the_last_thing_said() {
        let error = report("LCP: timeout sending Config-Requests\nConnection terminated.")
            .error(Some(Exit::Status(10)));
        assert_eq!(
            error.message(),
            "PPP negotiation failed (LCP: timeout sending Config-Requests)"
        );
        assert_eq!(
            report("No response to 3 echo-requests").error(None).kind(),
            ErrorKind::IfLrdBadLine
        );
        assert_eq!(
            report("").error(Some(Exit::Signal(9))).kind(),
            ErrorKind::Died
        );
    }
}
