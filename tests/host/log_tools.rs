//! `comms log split` and `comms log sequence`, which need no service.

use std::fs;
use std::path::Path;

use comms_testkit::{comms, feed, run, succeed};

const LOG: &[u8] = b"#Logging started on 01/02/2026. Output version 2\r\n\
    Net\tDHCP\ta\t2e\tW0: bound\r\n\
    PPP\tRx\tb\t\x03\0\0\0\t\r\n\xff\r\n\
    #Time = 10:00:01\r\n\
    net\tprobe\ta\t2e\tW0: passed\r\n\
    ../../evil\t/x\ta\t2e\tW0: out\r\n\
    PPP\tRx\tb\t\x01\0\0\0\t~\r\n\
    sequence\tmain\ta\t2e\tW0: 10:00:01.000 client 1 -> connections: start <wan0>\r\n\
    sequence\tmain\ta\t2e\tW0: 10:00:03.500 wan0 -> connections: carrier\r\n\
    sequence\tmain\ta\t2e\tW0: ...  lost\r\n";

fn names(folder: &Path) -> Vec<String> {
    let mut names: Vec<_> = fs::read_dir(folder)
        .unwrap()
        .map(|file| file.unwrap().file_name().into_string().unwrap())
        .collect();
    names.sort();
    names
}

#[test]
fn split_makes_a_file_for_each_tag_inside_the_folder() {
    let folder = tempfile::tempdir().unwrap();
    assert!(
        feed(
            comms().args(["log", "split", "-"]).current_dir(&folder),
            LOG
        )
        .status
        .success()
    );
    let expected = [
        "PPP_Rx.bin",
        "_._.._evil__x.log",
        "net_dhcp.log",
        "net_probe.log",
        "sequence_main.log",
    ];
    assert_eq!(names(folder.path()), expected);
    assert_eq!(
        fs::read(folder.path().join("PPP_Rx.bin")).unwrap(),
        b"\r\n\xff~"
    );
    assert_eq!(
        fs::read_to_string(folder.path().join("net_probe.log")).unwrap(),
        "#Logging started on 01/02/2026. Output version 2\r\n\
         #Time = 10:00:01\r\nnet\tprobe\ta\t2e\tW0: passed\r\n"
    );

    let joined = folder.path().join("joined");
    assert!(
        feed(
            comms().args(["log", "split", "-1", "-", "-o"]).arg(&joined),
            LOG
        )
        .status
        .success()
    );
    assert_eq!(
        fs::read_to_string(joined.join("net.log"))
            .unwrap()
            .lines()
            .count(),
        4
    );
}

#[test]
fn sequence_draws_a_page_that_needs_nothing_else() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("log.txt"), LOG).unwrap();
    let page = succeed(
        comms()
            .args(["log", "sequence", "log.txt"])
            .current_dir(&folder),
    );
    for part in [
        ">client 1<",
        ">start &#60;wan0&#62;<",
        ">2.5 s later<",
        ">carrier lost<",
        "01/02/2026",
    ] {
        assert!(page.contains(part), "no {part} in {page}");
    }
    for reference in ["<script", "src=", "href="] {
        assert!(!page.contains(reference), "{reference} in {page}");
    }
}

#[test]
fn files_that_will_not_do_are_refused_with_the_cause() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("notes.txt"), "# shopping\nmilk\n").unwrap();
    fs::write(
        folder.path().join("quiet.txt"),
        "net\tdhcp\ta\t2e\tW0: bound\r\n",
    )
    .unwrap();
    for (args, cause) in [
        (["split", "notes.txt"], "is not a comms log"),
        (["split", "missing.txt"], "missing.txt"),
        (["sequence", "quiet.txt"], "LOG sequence *"),
    ] {
        let (code, _, stderr) = run(comms().arg("log").args(args).current_dir(&folder));
        assert_eq!(code, 1, "{stderr}");
        assert!(stderr.contains(cause), "{stderr}");
    }
}
