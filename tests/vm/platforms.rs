//! What the other tiers show on the host's kernel, shown again on the guest's. That only tells
//! something new for another kernel or processor, so `scripts/platform-check` runs these.

use crate::artifacts::suite;
use crate::guest::{in_guest, run_suite, sh};

/// Leases, failover and restarts, which rest on netlink and packet sockets, and `comms run`, which
/// rests on seccomp and namespaces.
const NETWORK_TESTS: &str = "lan::a_live_connection lan::an_access_points_routes \
    ip::adoption:: ip::sharing::what_the_kernel_learnt ip::sharing::an_address_that_the_kernel \
    lan::restarts::a_restart_or_a_crash online::the_system_follows \
    online::standing::a_standby_link_takes_over online::outages::ordinary_connections \
    run::curl_and_static run::ipv6_is_confined run::every_way run::without_a_name \
    run::an_ordinary_user_is_confined run::the_status_is";

/// C programs that use each part of the library, and the database's files.
const HOST_TESTS: &str = "callers::the_c_abi callers::a_forked callers::a_signal callers::the_c_echo \
    the_c_interface_works from_c a_format_1_database_opens";

#[test]
#[ignore = "scripts/platform-check runs it"]
fn links_fail_over_and_programs_are_confined() {
    let suite = suite("network");
    in_guest(|| {
        sh("modprobe -a veth bridge");
        run_suite("", &suite, NETWORK_TESTS);
    });
}

#[test]
#[ignore = "scripts/platform-check runs it"]
fn c_programs_are_built_and_run() {
    let suite = suite("host");
    in_guest(|| run_suite("COMMS_TEST_NO_VALGRIND=1", &suite, HOST_TESTS));
}
