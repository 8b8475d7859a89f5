//! Clients of the real service through `/dev/comms`.

use crate::artifacts::{IOCTL_CLIENTS, suite};
use crate::guest::{Architecture, in_guest, quoted, run_suite, sh};
use crate::installed::{AS_MEMBER, Unit};
use crate::shim::Module;

/// Filters that pick tests of the host tier which are quick under emulation. Any user can run
/// these.
const FOR_ANY_USER: &str = "sessions::fixed sessions::an_event_loop \
    streams::a_listener streams::a_plain streams::each_shutdown datagrams::the_rest \
    serial::access::each_pair serial::line::a_pair serial::notifications::a_signal \
    serial::transfers::a_read_takes database::views::records_are \
    isolation::a_caller_with_no_mapping";
/// For root: the tests of the client API, less those that move megabytes.
const FOR_ROOT: &str = "sessions:: streams:: datagrams:: resolver:: \
    database::views database::transactions \
    serial::access serial::line serial::names serial::notifications serial::sharing \
    serial::transfers serial::hotplug isolation::requests_that budget::leaking \
    --skip bulk --skip threads_share --skip a_socket_group --skip sixty_four \
    --skip with_one_of_three --skip files_and_answers_larger --skip a_handle_may_close \
    --skip its_client_is_behind";
/// What the service needs to register. The clients' rights come from their user alone.
const AS_ORDINARY_USER: &str = "setpriv --reuid=65534 --regid=65534 --clear-groups \
    --inh-caps=+net_admin,+net_raw,+sys_tty_config \
    --ambient-caps=+net_admin,+net_raw,+sys_tty_config";

#[test]
fn the_host_suite_passes_through_the_device() {
    let suite = suite("host");
    in_guest(|| {
        let _module = Module::load();
        let run = |user: &str, filters: &str| {
            run_suite(&format!("COMMS_TEST_DOOR=device {user}"), &suite, filters);
        };
        run(
            "",
            &std::env::var("COMMS_VM_SUITE")
                .unwrap_or_else(|_| format!("{FOR_ANY_USER} {FOR_ROOT}")),
        );
        run(AS_ORDINARY_USER, FOR_ANY_USER);
    });
}

#[test]
fn programs_that_use_only_ioctls_work_for_root_and_for_an_ordinary_user() {
    in_guest(|| {
        let _unit = Unit::start();
        sh("comms db set GlobalSettings RedialAttempts=7");
        let expected = "port: hello\nsocket: hello\nredial attempts: 7\n\
            connections: 0\nring: a completion of 24 bytes\n";
        for user in ["", AS_MEMBER] {
            for bits in Architecture::of_guest().word_sizes() {
                assert_eq!(
                    sh(&format!("{user} {IOCTL_CLIENTS}{bits}")),
                    expected,
                    "{bits} bits, {user:?}"
                );
            }
        }
        let python = comms_testkit::source_path("kmod-shim/examples/client.py");
        assert_eq!(
            sh(&format!(
                "{AS_MEMBER} /usr/bin/python3 -IS {}",
                quoted(&python.to_string_lossy())
            )),
            "hello\n"
        );
    });
}
