//! Whether a caller could open a device by itself: the kernel's rules for modes and access lists, applied to the
//! caller's credentials.

use std::ffi::CString;
use std::fs::{self, Metadata};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use comms_protocol::Credentials;

use super::Node;

const READ_WRITE: u32 = 6;
const SEARCH: u32 = 1;
/// The kernel's own limit.
const MAX_LINKS: usize = 40;

const ACL_USER: u16 = 0x02;
const ACL_OWNING_GROUP: u16 = 0x04;
const ACL_GROUP: u16 = 0x08;

pub(super) fn may_open(caller: &Credentials, node: &Node) -> bool {
    may_reach(caller, node.path())
        && permits(caller, &node.pinned_path(), node.metadata(), READ_WRITE)
}

/// Whether the caller may look into every folder on the way to `path`, as far as that way exists.
pub(super) fn may_reach(caller: &Credentials, path: &Path) -> bool {
    let steps = |path: &Path| path.iter().rev().map(ToOwned::to_owned).collect::<Vec<_>>();
    let (mut folder, mut ahead, mut links) = (PathBuf::from("/"), steps(path), 0);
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
    caller.uid == 0
        || decide(
            caller,
            (file.uid(), file.gid(), file.mode()),
            &access_list(path),
            wanted,
        )
}

/// With an access list, the mode's group bits are the list's mask.
fn decide(
    caller: &Credentials,
    (owner, group, mode): (u32, u32, u32),
    list: &[(u16, u32, u32)],
    wanted: u32,
) -> bool {
    let has = |bits: u32| bits & wanted == wanted;
    if caller.uid == owner {
        return has(mode >> 6);
    }
    let plain = [(ACL_OWNING_GROUP, 7, 0)];
    let list = if list.is_empty() { &plain } else { list };
    if let Some((_, bits, _)) = list
        .iter()
        .find(|&&(tag, _, id)| tag == ACL_USER && id == caller.uid)
    {
        return has(bits & mode >> 3);
    }
    let is_member = |tag, id| {
        (tag == ACL_OWNING_GROUP && caller.in_group(group))
            || (tag == ACL_GROUP && caller.in_group(id))
    };
    let mut groups = list
        .iter()
        .filter(|&&(tag, _, id)| is_member(tag, id))
        .peekable();
    if groups.peek().is_some() {
        groups.any(|(_, bits, _)| has(bits & mode >> 3))
    } else {
        has(mode)
    }
}

/// The tag, permissions and id of each entry. logind gives the user at the seat a device in this way.
fn access_list(path: &Path) -> Vec<(u16, u32, u32)> {
    let Ok(path) = CString::new(path.as_os_str().as_bytes()) else {
        return Vec::new();
    };
    let mut value = vec![0u8; 64 << 10];
    // SAFETY: both strings end in NUL, and `value` has the length given.
    let len = unsafe {
        libc::getxattr(
            path.as_ptr(),
            c"system.posix_acl_access".as_ptr(),
            value.as_mut_ptr().cast(),
            value.len(),
        )
    };
    let entries = value
        .get(4..usize::try_from(len).unwrap_or(0))
        .unwrap_or_default()
        .as_chunks()
        .0;
    let entry = |&[a, b, bits, _, c, d, e, f]: &[u8; 8]| {
        (
            u16::from_le_bytes([a, b]),
            bits.into(),
            u32::from_le_bytes([c, d, e, f]),
        )
    };
    entries.iter().map(entry).collect()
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
        let allowed = |caller, mode, list: &[_]| decide(&caller, (1, 20, mode), list, READ_WRITE);
        assert!(allowed(caller(1, &[]), 0o600, &[]) && !allowed(caller(1, &[20]), 0o466, &[]));
        assert!(allowed(caller(2, &[20]), 0o660, &[]) && !allowed(caller(2, &[20]), 0o626, &[]));
        assert!(allowed(caller(2, &[]), 0o606, &[]) && !allowed(caller(2, &[]), 0o664, &[]));

        let list = [
            (ACL_USER, 6, 2),
            (ACL_OWNING_GROUP, 0, 0),
            (ACL_GROUP, 6, 30),
        ];
        assert!(allowed(caller(2, &[]), 0o660, &list) && !allowed(caller(2, &[]), 0o640, &list));
        assert!(
            allowed(caller(3, &[20, 30]), 0o660, &list) && !allowed(caller(3, &[20]), 0o660, &list)
        );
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
        assert!(reaches("missing") && reaches("closed") && reaches("loop"));
        assert!(!reaches("closed/missing") && !reaches("link"));
    }
}
