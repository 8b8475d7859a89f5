//! Search domains as DHCP and router advertisements carry them.

/// More than this many are dropped.
pub const MAX_DOMAINS: usize = 6;
const MAX_NAME: usize = 253;

/// Whether a name from the network can go into `resolv.conf` or a hook's environment as it is.
pub fn is_plain(name: &str) -> bool {
    let plain = |label: &str| {
        (1..64).contains(&label.len())
            && !label.starts_with('-')
            && label
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    name.len() <= MAX_NAME && name.split('.').all(plain)
}

/// Reads a run of names in DNS form (RFC 3397, RFC 8106), and keeps the plain ones.
pub fn parse_list(bytes: &[u8]) -> Vec<String> {
    let mut at = 0;
    let names = std::iter::from_fn(|| {
        let (name, end) = parse_name(bytes, at)?;
        at = end;
        Some(name)
    });
    names
        .filter(|name| is_plain(name))
        .take(MAX_DOMAINS)
        .collect()
}

/// The name at `start`, and where the next one begins.
fn parse_name(bytes: &[u8], start: usize) -> Option<(String, usize)> {
    let (mut labels, mut at, mut end) = (Vec::new(), start, None);
    // No name has more parts than this; pointers that form a loop do.
    for _ in 0..MAX_NAME {
        match usize::from(*bytes.get(at)?) {
            0 => return Some((labels.join("."), end.unwrap_or(at + 1))),
            high @ 0xc0.. => {
                end.get_or_insert(at + 2);
                at = (high & 0x3f) << 8 | usize::from(*bytes.get(at + 1)?);
            }
            length => {
                labels.push(String::from_utf8_lossy(bytes.get(at + 1..at + 1 + length)?));
                at += 1 + length;
            }
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn compressed_names_and_padding() {
        assert_eq!(
            parse_list(b"\x01a\x03lab\0\x01b\xc0\x02\0\0\0"),
            ["a.lab", "b.lab"]
        );
    }

    #[test]
    fn loops_and_names_that_could_become_options_are_dropped() {
        assert!(parse_list(b"\x01a\xc0\x00").is_empty());
        assert_eq!(
            parse_list(b"\x03a\nb\0\x02-x\0\x03a b\0\x02ok\0\x09cut"),
            ["ok"]
        );
    }
}
