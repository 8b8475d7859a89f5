//! One line about a frame, read with the packet poker.

use std::fmt::Write;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use comms::{Chain, Poker};
use comms_protocol::capture::COOKED_HEADER;

/// The headers end before the packet does. What has been written by then stands.
struct Truncated;

type Scan<T = ()> = Result<T, Truncated>;

const FRAGMENT_HEADER: u8 = 44;
const AUTHENTICATION_HEADER: u8 = 51;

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
    match word(&take::<COOKED_HEADER>(poker)?, 14) {
        0x0800 => describe_ipv4(poker, line),
        0x86dd => describe_ipv6(poker, line),
        0x0806 => {
            *line += "ARP ";
            let arp = take::<28>(poker)?;
            let [sender, target] = [14, 24].map(|at| Ipv4Addr::from(array(&arp, at)));
            let _ = match word(&arp, 6) {
                1 => write!(line, "who has {target}? tell {sender}"),
                _ => write!(
                    line,
                    "{sender} is at {}",
                    array::<6>(&arp, 8)
                        .map(|byte| format!("{byte:02x}"))
                        .join(":")
                ),
            };
            Ok(())
        }
        other => {
            let _ = write!(line, "ethertype {other:#06x}");
            Ok(())
        }
    }
}

fn describe_ipv4(poker: &mut Poker, line: &mut String) -> Scan {
    *line += "IPv4 ";
    let header = take::<20>(poker)?;
    let ends = [12, 16].map(|at| IpAddr::from(array::<4>(&header, at)));
    skip(poker, (usize::from(header[0] & 15) * 4).saturating_sub(20))?;
    match word(&header, 6) & 0x1fff {
        0 => describe_transport(poker, header[9], ends, line),
        offset => describe_fragment(offset * 8, ends, line),
    }
}

fn describe_ipv6(poker: &mut Poker, line: &mut String) -> Scan {
    /// More than any real packet has.
    const MAX_EXTENSIONS: usize = 16;
    *line += "IPv6 ";
    let header = take::<40>(poker)?;
    let ends = [8, 24].map(|at| IpAddr::from(array::<16>(&header, at)));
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
        let (name, more) = match protocol {
            FRAGMENT_HEADER if word(&extension, 2) >= 8 => {
                return describe_fragment(word(&extension, 2) & !7, ends, line);
            }
            FRAGMENT_HEADER => ("fragment", 0),
            AUTHENTICATION_HEADER => ("authentication", units * 4),
            0 => ("hop-by-hop", units * 8),
            43 => ("routing", units * 8),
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
        6 => {
            let header = take::<14>(poker)?;
            let [from, to] = ports(&header);
            let names = ["FIN", "SYN", "RST", "PSH", "ACK", "URG"]
                .into_iter()
                .enumerate();
            let flags: Vec<_> = names
                .filter(|(bit, _)| header[13] >> bit & 1 == 1)
                .map(|(_, name)| name)
                .collect();
            write!(line, "{from} > {to} TCP {}", flags.join(","))
        }
        17 => {
            let [from, to] = ports(&take::<4>(poker)?);
            let application = [from, to].iter().find_map(|end| match end.port() {
                53 => Some("DNS"),
                67 | 68 | 546 | 547 => Some("DHCP"),
                123 => Some("NTP"),
                _ => None,
            });
            write!(line, "{from} > {to} UDP {}", application.unwrap_or(""))
        }
        1 | 58 => {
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
        (1, 8) | (58, 128) => "echo request",
        (1, 0) | (58, 129) => "echo reply",
        (1, 3) | (58, 1) => "unreachable",
        (1, 11) | (58, 3) => "time exceeded",
        (58, 2) => "packet too big",
        (58, 133) => "router solicitation",
        (58, 134) => "router advertisement",
        (58, 135) => "neighbour solicitation",
        (58, 136) => "neighbour advertisement",
        (58, 143) => "multicast listener report",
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
        let (hop_by_hop, fragment) = ([43, 0, 0, 0, 0, 0, 0, 0], [17, 0, 0, 1, 0, 0, 0, 9]);
        let packet = ipv6(
            0,
            &[
                &hop_by_hop,
                &[44, 1],
                &[0; 14],
                &fragment,
                &[0x13, 0x88, 0, 53],
            ],
        );
        for size in 1..100 {
            let expected = "IPv6 [hop-by-hop] [routing] [fragment] [2001:db8::1]:5000 > [2001:db8::2]:53 UDP DNS";
            assert_eq!(summary(0x86dd, &packet, size), expected);
        }
        for length in 0..packet.len() {
            assert!(summary(0x86dd, &packet[..length], 7).ends_with("[truncated]"));
        }
    }

    #[test]
    fn a_later_fragment_has_no_ports() {
        let packet = ipv6(44, &[&[17, 0, 0x05, 0xa8, 0, 0, 0, 9], b"data"]);
        assert_eq!(
            summary(0x86dd, &packet, 64),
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
            summary(0x0800, &packet, 64),
            "IPv4 192.0.2.1:80 > 192.0.2.2:5000 TCP SYN,ACK"
        );
    }
}
