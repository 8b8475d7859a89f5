//! Whether a caller could open a device by itself: the kernel's rules for modes and access lists,
//! applied to the caller's credentials.

use std::fs::{self, Metadata};

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use comms_protocol::Credentials;

use super::node::Node;
use crate::base::sys::tty::access_list_attribute;

const READ_WRITE: u32 = 0o6;
const SEARCH: u32 = 0o1;
const ALL_RIGHTS: u32 = 0o7;
/// Where a mode keeps the bits of the owner and of the group.
const OWNER_SHIFT: u32 = 6;
const GROUP_SHIFT: u32 = 3;
/// The kernel's own limit.
const MAX_LINKS: usize = 40;

const ACL_USER: u16 = 0x02;
const ACL_OWNING_GROUP: u16 = 0x04;
const ACL_GROUP: u16 = 0x08;
/// The attribute starts with a version number.
const ACL_HEADER_LEN: usize = 4;

/// One entry of an access list.
struct Entry {
    tag: u16,
    rights: u32,
    id: u32,
}

struct Ownership {
    user: u32,
    group: u32,
    mode: u32,
}

pub(super) fn may_open(caller: &Credentials, node: &Node) -> bool {
    may_reach(caller, node.path())
        && permits(caller, &node.pinned_path(), node.metadata(), READ_WRITE)
}

/// Whether the caller may look into every folder on the way to `path`, as far as that way exists.
pub(super) fn may_reach(caller: &Credentials, path: &Path) -> bool {
    let steps = |path: &Path| path.iter().rev().map(ToOwned::to_owned).collect::<Vec<_>>();
    let mut folder = PathBuf::from("/");
    let mut ahead = steps(path);
    let mut links = 0;
    while let Some(step) = ahead.pop().filter(|_| links <= MAX_LINKS) {
        let Ok(metadata) = fs::metadata(&folder) else {
            break;
        };
        if step != "/" && !permits(caller, &folder, &metadata, SEARCH) {
            return false;
        }
        match fs::read_link(folder.join(&step)) {
            Ok(target) => {
                ahead.extend(steps(&target));
                links += 1;
            }
            Err(_) => folder.push(step),
        }
    }
    true
}

fn permits(caller: &Credentials, path: &Path, file: &Metadata, wanted: u32) -> bool {
    let ownership = Ownership {
        user: file.uid(),
        group: file.gid(),
        mode: file.mode(),
    };
    caller.uid == 0 || decide(caller, &ownership, &access_list(path), wanted)
}

/// With an access list, the mode's group bits are the list's mask.
fn decide(caller: &Credentials, file: &Ownership, list: &[Entry], wanted: u32) -> bool {
    let suffices = |rights: u32| rights & wanted == wanted;
    if caller.uid == file.user {
        return suffices(file.mode >> OWNER_SHIFT);
    }
    let mask = file.mode >> GROUP_SHIFT;
    let plain = [Entry {
        tag: ACL_OWNING_GROUP,
        rights: ALL_RIGHTS,
        id: 0,
    }];
    let list = if list.is_empty() { &plain } else { list };
    let names_caller = |entry: &&Entry| entry.tag == ACL_USER && entry.id == caller.uid;
    if let Some(entry) = list.iter().find(names_caller) {
        return suffices(entry.rights & mask);
    }
    let includes_caller = |entry: &&Entry| match entry.tag {
        ACL_OWNING_GROUP => caller.in_group(file.group),
        ACL_GROUP => caller.in_group(entry.id),
        _ => false,
    };
    let groups: Vec<_> = list.iter().filter(includes_caller).collect();
    if groups.is_empty() {
        return suffices(file.mode);
    }
    groups.iter().any(|entry| suffices(entry.rights & mask))
}

/// A file's access list. logind gives the user at the seat a device in this way.
fn access_list(path: &Path) -> Vec<Entry> {
    let attribute = access_list_attribute(path).unwrap_or_default();
    let (entries, _) = attribute
        .get(ACL_HEADER_LEN..)
        .unwrap_or_default()
        .as_chunks();
    let parse = |&[tag_low, tag_high, rights, _, id @ ..]: &[u8; 8]| Entry {
        tag: u16::from_le_bytes([tag_low, tag_high]),
        rights: rights.into(),
        id: u32::from_le_bytes(id),
    };
    entries.iter().map(parse).collect()
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::{PermissionsExt, symlink};

    use super::*;

    fn caller(uid: u32, groups: &[u32]) -> Credentials {
        Credentials {
            pid: 1,
            uid,
            gid: uid,
            groups: groups.to_vec(),
        }
    }

    #[test]
    fn the_first_class_that_matches_decides() {
        let allowed = |caller, mode, list: &[_]| {
            let file = Ownership {
                user: 1,
                group: 20,
                mode,
            };
            decide(&caller, &file, list, READ_WRITE)
        };
        assert!(allowed(caller(1, &[]), 0o600, &[]));
        assert!(!allowed(caller(1, &[20]), 0o466, &[]));
        assert!(allowed(caller(2, &[20]), 0o660, &[]));
        assert!(!allowed(caller(2, &[20]), 0o626, &[]));
        assert!(allowed(caller(2, &[]), 0o606, &[]));
        assert!(!allowed(caller(2, &[]), 0o664, &[]));

        let list = [
            (ACL_USER, 6, 2),
            (ACL_OWNING_GROUP, 0, 0),
            (ACL_GROUP, 6, 30),
        ]
        .map(|(tag, rights, id)| Entry { tag, rights, id });
        assert!(allowed(caller(2, &[]), 0o660, &list));
        assert!(!allowed(caller(2, &[]), 0o640, &list));
        assert!(allowed(caller(3, &[20, 30]), 0o660, &list));
        assert!(!allowed(caller(3, &[20]), 0o660, &list));
    }

    #[test]
    fn a_link_does_not_lead_past_a_closed_folder() {
        let top = tempfile::tempdir().unwrap();
        fs::set_permissions(top.path(), fs::Permissions::from_mode(0o755)).unwrap();
        fs::create_dir(top.path().join("closed")).unwrap();
        fs::set_permissions(top.path().join("closed"), fs::Permissions::from_mode(0o700)).unwrap();
        symlink("closed/missing", top.path().join("link")).unwrap();
        symlink("loop", top.path().join("loop")).unwrap();
        let reaches = |name| may_reach(&caller(54321, &[]), &top.path().join(name));
        assert!(reaches("missing"));
        assert!(reaches("closed"));
        assert!(reaches("loop"));
        assert!(!reaches("closed/missing"));
        assert!(!reaches("link"));
    }
}
