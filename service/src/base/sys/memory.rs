//! Keeping the service's resident memory small.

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
    const SMALL_KIB: u64 = 1024;
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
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

/// Has glibc give free pages back to the system. It can take milliseconds, so it belongs off the loop.
pub fn release_heap() {
    #[cfg(target_env = "gnu")]
    // SAFETY: `malloc_trim` has no preconditions.
    unsafe {
        libc::malloc_trim(0)
    };
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_kernel_reports_private_memory() {
        assert!(
            super::private_kib(&std::fs::read_to_string("/proc/self/status").unwrap()) > Some(0)
        );
    }
}
