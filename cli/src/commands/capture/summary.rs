//! One line about a frame, read with the packet poker.
//!
//! Each `describe_` function takes one header from the poker, adds to the line and hands on to the
//! next.

use std::fmt::Write;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use comms::{Chain, Poker};
use comms_protocol::capture::COOKED_HEADER;

/// The headers end before the packet does. What has been written by then stands.
struct Truncated;

type Scan<T = ()> = Result<T, Truncated>;

const ETHERTYPE_IPV4: u16 = 0x0800;
const ETHERTYPE_ARP: u16 = 0x0806;
const ETHERTYPE_IPV6: u16 = 0x86dd;

// IP protocol numbers.
const HOP_BY_HOP_HEADER: u8 = 0;
const ICMP: u8 = 1;
const TCP: u8 = 6;
const UDP: u8 = 17;
const ROUTING_HEADER: u8 = 43;
const FRAGMENT_HEADER: u8 = 44;
const AUTHENTICATION_HEADER: u8 = 51;
const ICMPV6: u8 = 58;

/// From the lowest bit up.
const TCP_FLAGS: [&str; 6] = ["FIN", "SYN", "RST", "PSH", "ACK", "URG"];

/// Describes a frame that starts with a Linux cooked header.
pub fn summarise(frame: &mut Chain) -> String {
    let mut line = String::new();
    if describe_frame(&mut frame.poker(), &mut line).is_err() {
        line += "[truncated]";
    }
    line.trim_end().to_owned()
}

fn take<const N: usize>(poker: &mut Poker) -> Scan<[u8; N]> {
    poker
        .reference_and_skip(N)
        .ok()
        .and_then(|bytes| (&*bytes).try_into().ok())
        .ok_or(Truncated)
}

fn skip(poker: &mut Poker, count: usize) -> Scan {
    poker.skip(count).map_err(|_| Truncated)
}

fn array<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[at + index])
}

fn word(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes(array(bytes, at))
}

fn describe_frame(poker: &mut Poker, line: &mut String) -> Scan {
    let header = take::<COOKED_HEADER>(poker)?;
    let ethertype = word(&header, 14);
    match ethertype {
        ETHERTYPE_IPV4 => describe_ipv4(poker, line),
        ETHERTYPE_IPV6 => describe_ipv6(poker, line),
        ETHERTYPE_ARP => describe_arp(poker, line),
        other => {
            let _ = write!(line, "ethertype {other:#06x}");
            Ok(())
        }
    }
}

fn describe_arp(poker: &mut Poker, line: &mut String) -> Scan {
    const REQUEST: u16 = 1;
    *line += "ARP ";
    let packet = take::<28>(poker)?;
    let operation = word(&packet, 6);
    let sender_mac = array::<6>(&packet, 8).map(|byte| format!("{byte:02x}"));
    let sender = Ipv4Addr::from(array(&packet, 14));
    let target = Ipv4Addr::from(array(&packet, 24));
    let _ = match operation {
        REQUEST => write!(line, "who has {target}? tell {sender}"),
        _ => write!(line, "{sender} is at {}", sender_mac.join(":")),
    };
    Ok(())
}

fn describe_ipv4(poker: &mut Poker, line: &mut String) -> Scan {
    const FIXED_HEADER: usize = 20;
    *line += "IPv4 ";
    let header = take::<FIXED_HEADER>(poker)?;
    let header_length = usize::from(header[0] & 0x0f) * 4;
    let fragment_offset = (word(&header, 6) & 0x1fff) * 8;
    let protocol = header[9];
    let source = IpAddr::from(array::<4>(&header, 12));
    let destination = IpAddr::from(array::<4>(&header, 16));
    skip(poker, header_length.saturating_sub(FIXED_HEADER))?;
    if fragment_offset > 0 {
        return describe_fragment(fragment_offset, [source, destination], line);
    }
    describe_transport(poker, protocol, [source, destination], line)
}

fn describe_ipv6(poker: &mut Poker, line: &mut String) -> Scan {
    /// More than any real packet has.
    const MAX_EXTENSIONS: usize = 16;
    *line += "IPv6 ";
    let header = take::<40>(poker)?;
    let source = IpAddr::from(array::<16>(&header, 8));
    let destination = IpAddr::from(array::<16>(&header, 24));
    let ends = [source, destination];
    let mut protocol = header[6];
    for _ in 0..MAX_EXTENSIONS {
        if !Poker::is_extension_header(protocol)
            && protocol != FRAGMENT_HEADER
            && protocol != AUTHENTICATION_HEADER
        {
            break;
        }
        let extension = take::<8>(poker)?;
        let units = usize::from(extension[1]);
        let fragment_offset = word(&extension, 2) & 0xfff8;
        if protocol == FRAGMENT_HEADER && fragment_offset > 0 {
            return describe_fragment(fragment_offset, ends, line);
        }
        let (name, more) = match protocol {
            FRAGMENT_HEADER => ("fragment", 0),
            AUTHENTICATION_HEADER => ("authentication", units * 4),
            HOP_BY_HOP_HEADER => ("hop-by-hop", units * 8),
            ROUTING_HEADER => ("routing", units * 8),
            _ => ("options", units * 8),
        };
        let _ = write!(line, "[{name}] ");
        skip(poker, more)?;
        protocol = extension[0];
    }
    describe_transport(poker, protocol, ends, line)
}

fn describe_fragment(offset: u16, [from, to]: [IpAddr; 2], line: &mut String) -> Scan {
    let _ = write!(line, "{from} > {to} fragment at {offset}");
    Ok(())
}

fn describe_transport(
    poker: &mut Poker,
    protocol: u8,
    [from, to]: [IpAddr; 2],
    line: &mut String,
) -> Scan {
    let ports = |header: &[u8]| {
        [
            SocketAddr::new(from, word(header, 0)),
            SocketAddr::new(to, word(header, 2)),
        ]
    };
    let _ = match protocol {
        TCP => {
            let header = take::<14>(poker)?;
            let [from, to] = ports(&header);
            let flag_bits = header[13];
            let mut flags = Vec::new();
            for (bit, name) in TCP_FLAGS.into_iter().enumerate() {
                if flag_bits & (1 << bit) != 0 {
                    flags.push(name);
                }
            }
            write!(line, "{from} > {to} TCP {}", flags.join(","))
        }
        UDP => {
            let [from, to] = ports(&take::<4>(poker)?);
            let application = [from, to].iter().find_map(|end| match end.port() {
                53 => Some("DNS"),
                67 | 68 | 546 | 547 => Some("DHCP"),
                123 => Some("NTP"),
                _ => None,
            });
            write!(line, "{from} > {to} UDP {}", application.unwrap_or(""))
        }
        ICMP | ICMPV6 => {
            let [kind, code] = take(poker)?;
            let name = icmp_name(protocol, kind)
                .map_or_else(|| format!("type {kind} code {code}"), str::to_owned);
            write!(line, "{from} > {to} ICMP {name}")
        }
        other => write!(line, "{from} > {to} protocol {other}"),
    };
    Ok(())
}

fn icmp_name(protocol: u8, kind: u8) -> Option<&'static str> {
    Some(match (protocol, kind) {
        (ICMP, 8) | (ICMPV6, 128) => "echo request",
        (ICMP, 0) | (ICMPV6, 129) => "echo reply",
        (ICMP, 3) | (ICMPV6, 1) => "unreachable",
        (ICMP, 11) | (ICMPV6, 3) => "time exceeded",
        (ICMPV6, 2) => "packet too big",
        (ICMPV6, 133) => "router solicitation",
        (ICMPV6, 134) => "router advertisement",
        (ICMPV6, 135) => "neighbour solicitation",
        (ICMPV6, 136) => "neighbour advertisement",
        (ICMPV6, 143) => "multicast listener report",
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use std::net::Ipv6Addr;

    use super::*;

    /// Summarises a packet held in buffers of `size` bytes.
    fn summary(ethertype: u16, packet: &[u8], size: usize) -> String {
        let mut chain = Chain::new();
        for bytes in [&[0; 14][..], &ethertype.to_be_bytes(), packet]
            .concat()
            .chunks(size)
        {
            let mut part = Chain::new();
            part.extend_from_slice(bytes).unwrap();
            chain.append(part);
        }
        summarise(&mut chain)
    }

    fn ipv6(next: u8, rest: &[&[u8]]) -> Vec<u8> {
        let address = |last| Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, last).octets();
        [
            &[0x60, 0, 0, 0, 0, 0, next, 64][..],
            &address(1),
            &address(2),
            &rest.concat(),
        ]
        .concat()
    }

    #[test]
    fn extension_headers_are_walked_wherever_the_buffers_end() {
        let hop_by_hop = [ROUTING_HEADER, 0, 0, 0, 0, 0, 0, 0];
        let fragment = [UDP, 0, 0, 1, 0, 0, 0, 9];
        let packet = ipv6(
            HOP_BY_HOP_HEADER,
            &[
                &hop_by_hop,
                &[FRAGMENT_HEADER, 1],
                &[0; 14],
                &fragment,
                &[0x13, 0x88, 0, 53],
            ],
        );
        for size in 1..100 {
            let expected = "IPv6 [hop-by-hop] [routing] [fragment] \
                            [2001:db8::1]:5000 > [2001:db8::2]:53 UDP DNS";
            assert_eq!(summary(ETHERTYPE_IPV6, &packet, size), expected);
        }
        for length in 0..packet.len() {
            assert!(summary(ETHERTYPE_IPV6, &packet[..length], 7).ends_with("[truncated]"));
        }
    }

    #[test]
    fn a_later_fragment_has_no_ports() {
        let packet = ipv6(
            FRAGMENT_HEADER,
            &[&[UDP, 0, 0x05, 0xa8, 0, 0, 0, 9], b"data"],
        );
        assert_eq!(
            summary(ETHERTYPE_IPV6, &packet, 64),
            "IPv6 2001:db8::1 > 2001:db8::2 fragment at 1448"
        );
    }

    #[test]
    fn ipv4_options_are_skipped() {
        let header = [
            0x46, 0, 0, 0, 0, 0, 0x40, 0, 64, 6, 0, 0, 192, 0, 2, 1, 192, 0, 2, 2, 1, 1, 1, 1,
        ];
        let packet = [&header[..], &[0, 80, 0x13, 0x88], &[0; 9], &[0x12]].concat();
        assert_eq!(
            summary(ETHERTYPE_IPV4, &packet, 64),
            "IPv4 192.0.2.1:80 > 192.0.2.2:5000 TCP SYN,ACK"
        );
    }
}
