//! The addresses in the answers to `+CGCONTRDP` and `+CGPADDR` (3GPP TS 27.007, 10.1.23 and
//! 10.1.14), for modules that have no DHCP server.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::parameters::Parameters;

/// The positions of values in a line of `+CGCONTRDP`.
const ADDRESS_AND_MASK: usize = 3;
const GATEWAY: usize = 4;
const DNS_SERVERS: [usize; 2] = [5, 6];

/// What the network has given a context.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Assignment {
    pub address: Option<Ipv4Addr>,
    pub prefix: Option<u8>,
    pub gateway: Option<Ipv4Addr>,
    /// Of both families.
    pub dns_servers: Vec<IpAddr>,
}

impl Assignment {
    /// Reads the answer to `+CGCONTRDP`, which has a line for each family.
    pub fn from_dynamic_parameters(lines: &[Parameters]) -> Self {
        let mut assignment = Self::default();
        for line in lines {
            for position in DNS_SERVERS {
                assignment.add_dns_server(line.text(position));
            }
            let octets = octets(line.text(ADDRESS_AND_MASK)).unwrap_or_default();
            let (address, mask) = match octets[..] {
                [a, b, c, d] => ([a, b, c, d], None),
                [a, b, c, d, e, f, g, h] => ([a, b, c, d], Some([e, f, g, h])),
                _ => continue,
            };
            if assignment.address.is_none() && address != [0; 4] {
                assignment.address = Some(address.into());
                assignment.prefix = mask.map(|mask| u32::from_be_bytes(mask).leading_ones() as u8);
                assignment.gateway = ipv4(line.text(GATEWAY));
            }
        }
        assignment
    }

    /// Takes the address from the answer to `+CGPADDR`.
    pub fn add_address(&mut self, answer: &Parameters) {
        self.address = self.address.or_else(|| answer.iter().find_map(ipv4));
    }

    /// Adds `text` if it is the address of a server that is not yet listed.
    pub fn add_dns_server(&mut self, text: &str) {
        if let Some(server) = address(text)
            && !self.dns_servers.contains(&server)
        {
            self.dns_servers.push(server);
        }
    }
}

fn octets(text: &str) -> Option<Vec<u8>> {
    text.split('.').map(|octet| octet.parse().ok()).collect()
}

/// An address in its usual form, or an IPv6 one as 16 dotted numbers. Zeros stand for none.
fn address(text: &str) -> Option<IpAddr> {
    let dotted = || {
        let octets: [u8; 16] = octets(text)?.try_into().ok()?;
        Some(Ipv6Addr::from(octets).into())
    };
    let address: IpAddr = text.parse().ok().or_else(dotted)?;
    (!address.is_unspecified()).then_some(address)
}

fn ipv4(text: &str) -> Option<Ipv4Addr> {
    match address(text)? {
        IpAddr::V4(address) => Some(address),
        IpAddr::V6(_) => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_families_and_missing_values_are_read() {
        let lines = [
            r#"1,5,"net","2001:db8::9","","32.1.13.184.0.0.0.0.0.0.0.0.0.0.0.83""#,
            r#"1,5,"net","10.1.2.3.255.255.255.248","10.1.2.1","10.9.9.9","0.0.0.0""#,
        ];
        let assignment = Assignment::from_dynamic_parameters(&lines.map(Parameters::parse));
        let expected = Assignment {
            address: "10.1.2.3".parse().ok(),
            prefix: Some(29),
            gateway: "10.1.2.1".parse().ok(),
            dns_servers: vec!["2001:db8::53".parse().unwrap(), [10, 9, 9, 9].into()],
        };
        assert_eq!(assignment, expected);

        let mut bare = Assignment::from_dynamic_parameters(&[Parameters::parse(r#"1,5,"net","""#)]);
        assert_eq!(bare, Assignment::default());
        bare.add_address(&Parameters::parse(r#"1,"10.1.2.4","""#));
        assert_eq!(bare.address, "10.1.2.4".parse().ok());
    }
}
