//! A link's DNS settings in the form of `resolv.conf`.

use std::net::IpAddr;

/// The `nameserver` and `search` lines for a link on `interface`.
pub fn resolver_lines(interface: &str, servers: &[IpAddr], search_domains: &[String]) -> String {
    let mut lines = String::new();
    for server in servers {
        lines += &match server {
            IpAddr::V6(v6) if v6.is_unicast_link_local() => {
                format!("nameserver {server}%{interface}\n")
            }
            _ => format!("nameserver {server}\n"),
        };
    }
    if !search_domains.is_empty() {
        lines += &format!("search {}\n", search_domains.join(" "));
    }
    lines
}

/// The `options` of the host's file that still hold with other servers. Trust in a server's DNSSEC
/// verdict does not.
pub fn resolver_options(host_file: &[u8]) -> String {
    let text = String::from_utf8_lossy(host_file);
    let lines = text
        .lines()
        .filter_map(|line| line.strip_prefix("options")?.split(['#', ';']).next());
    let options: Vec<_> = lines
        .flat_map(str::split_whitespace)
        .filter(|option| *option != "trust-ad")
        .collect();
    if options.is_empty() {
        String::new()
    } else {
        format!("options {}\n", options.join(" "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn options_carry_over_but_for_trust() {
        assert_eq!(
            resolver_options(b"options edns0 trust-ad # x\r\noptions\tndots:2"),
            "options edns0 ndots:2\n"
        );
        assert_eq!(
            resolver_options(b"options trust-ad\n# options rotate\n"),
            ""
        );
    }
}
