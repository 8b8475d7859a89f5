//! How `comms run --iap` tells libcomms that a program is confined to one access point.
//!
//! The program has an `/etc/resolv.conf` of its own, and a comment in it names the access point. A
//! session that finds the comment asks the service to confine it.

const PREFIX: &str = "# comms run --iap ";

/// The comment that names `iap`.
pub fn confinement_line(iap: &str) -> String {
    format!("{PREFIX}{}\n", iap.replace('\n', " "))
}

/// The access point that the text of a `resolv.conf` names, if it names one.
pub fn confined_iap(resolv_conf: &str) -> Option<&str> {
    resolv_conf
        .lines()
        .find_map(|line| line.strip_prefix(PREFIX))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_found_again_and_stays_a_comment() {
        let file = format!("nameserver 192.0.2.1\n{}", confinement_line("plant wifi"));
        assert_eq!(confined_iap(&file), Some("plant wifi"));
        assert_eq!(confined_iap("nameserver 192.0.2.1\n"), None);
        assert_eq!(
            confinement_line("a\nnameserver 192.0.2.2").lines().count(),
            1
        );
    }
}
