//! How much memory the service may use, and keeping its heap small.

use std::fs;
use std::path::Path;

/// The device's memory in bytes, or the limit of the service's cgroup if that is lower.
pub fn allowed() -> u64 {
    let installed = nix::sys::sysinfo::sysinfo().map_or(u64::MAX, |info| info.ram_total());
    let memberships = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let limit = cgroup_limit(Path::new("/sys/fs/cgroup"), &memberships);
    installed.min(limit.unwrap_or(u64::MAX))
}

/// The lowest memory limit of the cgroups in `memberships` and of those above them.
fn cgroup_limit(mount: &Path, memberships: &str) -> Option<u64> {
    let mut limits = Vec::new();
    for line in memberships.lines() {
        let fields: Vec<&str> = line.splitn(3, ':').collect();
        // The unified hierarchy lists no controllers. See cgroups(7).
        let (hierarchy, group, files) = match fields[..] {
            [_, "", group] => ("", group, &["memory.max", "memory.high"][..]),
            [_, "memory", group] => ("memory", group, &["memory.limit_in_bytes"][..]),
            _ => continue,
        };
        for ancestor in Path::new(group.trim_start_matches('/')).ancestors() {
            for file in files {
                let path = mount.join(hierarchy).join(ancestor).join(file);
                // A group with no limit says "max".
                if let Ok(text) = fs::read_to_string(path)
                    && let Ok(limit) = text.trim().parse::<u64>()
                {
                    limits.push(limit);
                }
            }
        }
    }
    limits.into_iter().min()
}

/// Fixes the thresholds that glibc would raise after each large job, and never lower again.
pub fn keep_heap_small() {
    #[cfg(target_env = "gnu")]
    // SAFETY: `mallopt` has no preconditions.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 1 << 20)
    };
}

/// Whether the heap may hold more than the thread that trims it would bring in.
pub fn heap_is_large() -> bool {
    /// An idle service has less than this.
    const SMALL_KIB: u64 = 1024;
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    private_kib(&status).is_none_or(|kib| kib > SMALL_KIB)
}

fn private_kib(status: &str) -> Option<u64> {
    status.lines().find_map(|line| {
        line.strip_prefix("RssAnon:")?
            .trim_end_matches("kB")
            .trim()
            .parse()
            .ok()
    })
}

/// Has glibc give free pages back to the system. It can take milliseconds, so it belongs off the
/// loop.
pub fn release_heap() {
    #[cfg(target_env = "gnu")]
    // SAFETY: `malloc_trim` has no preconditions.
    unsafe {
        libc::malloc_trim(0)
    };
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_kernel_reports_private_memory() {
        let status = fs::read_to_string("/proc/self/status").unwrap();
        assert!(private_kib(&status) > Some(0));
    }

    #[test]
    fn the_lowest_limit_on_the_way_to_the_root_counts() {
        let mount = tempfile::tempdir().unwrap();
        let write = |file: &str, text| {
            let path = mount.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        };
        write("a/b/memory.max", "max\n");
        write("a/b/memory.high", "3000\n");
        write("a/memory.max", "2000\n");
        write("memory/old/memory.limit_in_bytes", "1000\n");
        assert_eq!(cgroup_limit(mount.path(), "0::/a/b\n"), Some(2000));
        assert_eq!(cgroup_limit(mount.path(), "4:memory:/old\n"), Some(1000));
        assert_eq!(cgroup_limit(mount.path(), "3:cpu:/a\n0::/\n"), None);
    }
}
