//! Building the module. These run on the host.

use crate::artifacts::build_module;
use crate::guest::scratch;

#[test]
fn the_module_builds_without_a_warning_from_the_compiler_or_sparse() {
    for series in ["5.10", "6.1", "6.12"] {
        let messages = build_module(series, &scratch(&format!("module-{series}")), "W=1 C=2");
        assert_eq!(messages, "", "against the headers of {series}");
    }
}
