//! Where a static build looks up users, groups and hosts.
//!
//! Even when it is linked statically, glibc loads the plug-ins that `/etc/nsswitch.conf` names.
//! They bring in the system's own C library, which can crash the program unless it is the same
//! version. So a static build keeps to the sources that are built in, as musl always does.

#[cfg(all(target_env = "gnu", target_feature = "crt-static"))]
pub fn avoid_plug_ins() {
    use std::ffi::{c_char, c_int};

    unsafe extern "C" {
        /// Declared in `<nss.h>`. It overrides one line of `/etc/nsswitch.conf`.
        fn __nss_configure_lookup(database: *const c_char, sources: *const c_char) -> c_int;
    }

    let lines = [
        (c"passwd", c"files"),
        (c"group", c"files"),
        (c"hosts", c"files dns"),
    ];
    for (database, sources) in lines {
        // SAFETY: both are C strings that last as long as the program.
        unsafe { __nss_configure_lookup(database.as_ptr(), sources.as_ptr()) };
    }
}

#[cfg(not(all(target_env = "gnu", target_feature = "crt-static")))]
pub fn avoid_plug_ins() {}
