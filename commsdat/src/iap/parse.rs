//! Reads single values as people type them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use comms_protocol::connection::{LinkAddress, dial_string};
use comms_protocol::{Result, error};
use nix::unistd::User;

use crate::columns::quoted;
use crate::schema::SHORT_TEXT;

/// The kernel's IFNAMSIZ, less the final NUL.
pub const LONGEST_INTERFACE: usize = 15;
/// RFC 1035, 2.3.4.
const LONGEST_HOST_NAME: usize = 253;
const LONGEST_LABEL: usize = 63;

/// The word for a list with no items.
pub const NONE: &str = "none";

/// The items of a list, which commas or spaces separate.
pub fn items(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| c == ',' || c.is_whitespace())
        .filter(|item| !item.is_empty())
}

/// The name of an access point.
pub fn name(text: &str) -> Result<String> {
    let name = text.trim();
    if name.is_empty() || name.chars().count() > SHORT_TEXT || name.contains(char::is_control) {
        return Err(error!(
            Argument,
            "a name has 1 to {SHORT_TEXT} printable characters"
        ));
    }
    Ok(name.to_owned())
}

pub fn any_text(text: &str) -> Result<String> {
    Ok(text.to_owned())
}

pub fn trimmed(text: &str) -> Result<String> {
    Ok(text.trim().to_owned())
}

pub fn interface(text: &str) -> Result<String> {
    let name = text.trim();
    let is_forbidden = |c: char| c.is_whitespace() || c.is_control() || "/:".contains(c);
    let is_reserved = ["", ".", ".."].contains(&name);
    if is_reserved || name.len() > LONGEST_INTERFACE || name.contains(is_forbidden) {
        return Err(error!(
            Argument,
            "an interface's name has 1 to {LONGEST_INTERFACE} bytes, and no space, slash or colon"
        ));
    }
    Ok(name.to_owned())
}

pub fn phone_number(text: &str) -> Result<String> {
    dial_string(text)?;
    Ok(text.to_owned())
}

/// The word that leaves a choice to the service.
pub const AUTO: &str = "auto";

/// A modem as a whole: [`AUTO`], an IMEI or the path of one of its device nodes.
pub fn modem(text: &str) -> Result<String> {
    const IMEI_DIGITS: usize = 15;
    let text = text.trim();
    let is_imei = text.len() == IMEI_DIGITS && text.bytes().all(|byte| byte.is_ascii_digit());
    let is_path = text.starts_with('/') && !text.contains(char::is_control);
    if text.eq_ignore_ascii_case(AUTO) {
        Ok(AUTO.to_owned())
    } else if is_imei || is_path {
        Ok(text.to_owned())
    } else {
        Err(error!(
            Argument,
            "a modem is \"auto\", an IMEI of {IMEI_DIGITS} digits or a path such as /dev/ttyUSB2"
        ))
    }
}

/// A cellular network's country code and network code, run together.
pub fn operator(text: &str) -> Result<String> {
    let code = text.trim().replace(['-', ' '], "");
    if !matches!(code.len(), 5 | 6) || !code.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(error!(
            Argument,
            "an operator is its MCC and MNC, 5 or 6 digits such as 26201"
        ));
    }
    Ok(code)
}

/// A SIM's PIN, or nothing for a SIM that has none. The error does not repeat the text.
pub fn pin(text: &str) -> Result<String> {
    let pin = text.trim();
    if !matches!(pin.len(), 0 | 4..=8) || !pin.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(error!(Argument, "a PIN has 4 to 8 digits"));
    }
    Ok(pin.to_owned())
}

/// The id of a user who is given by number or by name.
pub fn user(text: &str) -> Result<u32> {
    if let Ok(id) = text.parse() {
        return Ok(id);
    }
    match User::from_name(text) {
        Ok(Some(user)) => Ok(user.uid.as_raw()),
        _ => Err(error!(Argument, "there is no user {}", quoted(text))),
    }
}

/// A name to look up, in lower case and with no final dot.
pub fn host_name(text: &str) -> Result<String> {
    let name = text.strip_suffix('.').unwrap_or(text).to_ascii_lowercase();
    let is_label = |label: &str| {
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || "-_".contains(c);
        (1..=LONGEST_LABEL).contains(&label.len()) && label.chars().all(is_allowed)
    };
    if name.parse::<IpAddr>().is_ok() {
        return Err(error!(
            Argument,
            "dns:// takes a name to look up through the link's own servers, not an address"
        ));
    }
    if name.len() > LONGEST_HOST_NAME || !name.split('.').all(is_label) {
        return Err(error!(Argument, "{} is not a host name", quoted(text)));
    }
    Ok(name)
}

pub fn ip_address(text: &str) -> Result<IpAddr> {
    text.parse()
        .map_err(|_| error!(Argument, "{} is not an IPv4 or IPv6 address", quoted(text)))
}

/// The prefix length that a netmask stands for, if it is one.
pub fn prefix_of(netmask: Ipv4Addr) -> Option<u8> {
    let bits = netmask.to_bits();
    (bits.leading_ones() == bits.count_ones()).then_some(bits.count_ones() as u8)
}

pub fn netmask_of(prefix: u8) -> Ipv4Addr {
    Ipv4Addr::from_bits(!u32::MAX.unbounded_shr(prefix.into()))
}

/// The first address of the subnet that an address is on.
pub fn network_of(address: LinkAddress) -> IpAddr {
    match address.address {
        IpAddr::V4(host) => IpAddr::V4(host & netmask_of(address.prefix)),
        IpAddr::V6(host) => {
            let mask = Ipv6Addr::from_bits(!u128::MAX.unbounded_shr(address.prefix.into()));
            IpAddr::V6(host & mask)
        }
    }
}

/// An address, a slash, and a prefix length from 1 or a dotted netmask.
pub fn cidr(text: &str) -> Result<LinkAddress> {
    let expected = || {
        error!(
            Argument,
            "expected an address and a prefix length, such as 192.0.2.2/24"
        )
    };
    let (address, length) = text.split_once('/').ok_or_else(expected)?;
    let address: IpAddr = address.trim().parse().map_err(|_| expected())?;
    let length = length.trim();
    let prefix = match length.parse::<Ipv4Addr>() {
        Ok(netmask) if address.is_ipv4() => {
            prefix_of(netmask).ok_or_else(|| error!(Argument, "{netmask} is not a netmask"))?
        }
        _ => length.parse().map_err(|_| expected())?,
    };
    let longest = if address.is_ipv4() { 32 } else { 128 };
    if !(1..=longest).contains(&prefix) {
        return Err(error!(
            Argument,
            "the prefix length is from 1 to 32, or to 128 for IPv6"
        ));
    }
    Ok(LinkAddress { address, prefix })
}

/// Whether an address can be that of one host on a link.
pub fn is_unicast(address: IpAddr) -> bool {
    !(address.is_loopback()
        || address.is_multicast()
        || address.is_unspecified()
        || address == Ipv4Addr::BROADCAST)
}

/// The destination of a static route.
pub fn network(text: &str) -> Result<LinkAddress> {
    if text.ends_with("/0") {
        return Err(error!(
            Argument,
            "the default route comes from --gateway or from the network, not from --route"
        ));
    }
    let given = cidr(text)?;
    let network = network_of(given);
    if network != given.address {
        return Err(error!(
            Argument,
            "{given} is not the start of a network; did you mean {network}/{}?", given.prefix
        ));
    }
    Ok(given)
}

/// The gateway of a static route to `network`.
pub fn gateway_to(network: IpAddr, text: &str) -> Result<IpAddr> {
    let gateway = ip_address(text)?;
    if gateway.is_ipv4() != network.is_ipv4() || !is_unicast(gateway) {
        return Err(error!(
            Argument,
            "{gateway} cannot be the gateway to {network}"
        ));
    }
    Ok(gateway)
}
