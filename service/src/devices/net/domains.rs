//! Search domains as DHCP and router advertisements carry them.

/// More than this many are dropped. It is the C library's traditional limit.
pub const MAX_DOMAINS: usize = 6;
const MAX_NAME: usize = 253;
const MAX_LABEL: usize = 63;
/// A length with these bits set begins a pointer to the rest of the name.
const POINTER: usize = 0xc0;

/// Whether a name from the network can go into `resolv.conf` or a hook's environment as it is.
pub fn is_plain(name: &str) -> bool {
    let plain = |label: &str| {
        (1..=MAX_LABEL).contains(&label.len())
            && !label.starts_with('-')
            && label
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    name.len() <= MAX_NAME && name.split('.').all(plain)
}

/// Reads a run of names in DNS form (RFC 3397, RFC 8106), and keeps the plain ones.
pub fn parse_list(bytes: &[u8]) -> Vec<String> {
    let mut names = Vec::new();
    let mut at = 0;
    while names.len() < MAX_DOMAINS
        && let Some((name, end)) = parse_name(bytes, at)
    {
        if is_plain(&name) {
            names.push(name);
        }
        at = end;
    }
    names
}

/// Reads names that are written out with spaces or commas between them, and keeps the plain ones.
pub fn parse_text(bytes: &[u8]) -> Vec<String> {
    String::from_utf8_lossy(bytes)
        .split([' ', ',', '\0'])
        .map(|name| name.trim_end_matches('.'))
        .filter(|name| is_plain(name))
        .take(MAX_DOMAINS)
        .map(str::to_owned)
        .collect()
}

/// The name at `start`, and where the next one begins.
fn parse_name(bytes: &[u8], start: usize) -> Option<(String, usize)> {
    let mut labels = Vec::new();
    let mut at = start;
    let mut end = None;
    // No name has more parts than this; pointers that form a loop do.
    for _ in 0..MAX_NAME {
        match usize::from(*bytes.get(at)?) {
            0 => return Some((labels.join("."), end.unwrap_or(at + 1))),
            high @ POINTER.. => {
                end.get_or_insert(at + 2);
                at = (high & !POINTER) << 8 | usize::from(*bytes.get(at + 1)?);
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
