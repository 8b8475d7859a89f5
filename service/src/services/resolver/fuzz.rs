//! Fuzz targets for DNS replies, and for the hosts and services files.

use std::fs::File;
use std::net::IpAddr;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use comms_fuzz::run;
use comms_protocol::resolver::RecordType;
use nix::sys::memfd::{MFdFlags, memfd_create};

use super::hosts::Hosts;
use super::message::{MAX_ALIASES, Question, judge};
use super::name::DomainName;
use super::services::Services;

/// Replies to a question about the name `a`. Addresses must be addresses, and targets host names.
#[test]
fn dns_replies() {
    let records: [(u8, &[u8]); 9] = [
        (1, b"\xc0\0\x02\x01"),
        (2, b"\x01b\xc0\x0c"),
        (5, b"\x01b\xc0\x0c"),
        (12, b"\x01b\0"),
        (15, b"\0\x01\x01b\0"),
        (16, b"\x02hi\x01x"),
        (28, &[0x20; 16]),
        (33, b"\0\x01\0\x02\0\x50\x01b\0"),
        (35, b"\0\x01\0\x02\x01u\x01s\x01r\0"),
    ];
    let authority = [&b"\xc0\x0c\0\x06\0\x01\0\0\0\x09\0\x16"[..], &[0; 22]].concat();
    let seeds = records.map(|(kind, data)| {
        let question = [
            0, 0, 0x81, 0x80, 0, 1, 0, 1, 0, 1, 0, 0, 1, b'a', 0, 0, kind, 0, 1,
        ];
        [
            &question[..],
            &[0xc0, 12, 0, kind, 0, 1, 0, 0, 0, 60, 0, data.len() as u8],
            data,
            &authority,
        ]
        .concat()
    });
    run(
        &seeds,
        b"\xc0\x0c \xc0\x0c\0\x05\0\x01\0\0\0\x09\0\x02\xc0\x0c \0\0\x29",
        |reply| {
            let kind = RecordType::try_from(u32::from(*reply.get(16)?)).ok()?;
            let question = Question {
                name: DomainName::parse("a").unwrap(),
                kind,
            };
            judge(&question.to_query().unwrap(), reply);
            let answer = question.read_answer(reply).ok()?;
            assert!(answer.chain.len() <= MAX_ALIASES);
            assert!(answer.ttl.as_secs() <= 24 * 3600);
            for text in answer.records.iter().map(|record| &record.text) {
                match kind {
                    RecordType::A | RecordType::Aaaa => {
                        assert_eq!(
                            text.parse::<IpAddr>().unwrap().is_ipv4(),
                            kind == RecordType::A
                        );
                    }
                    RecordType::Txt | RecordType::Naptr => {}
                    _ => assert!(text == "." || DomainName::parse(text).is_ok()),
                }
            }
            Some(())
        },
    );
}

/// One file read as both. Whatever is listed can be looked up.
#[test]
fn hosts_and_services() {
    let file = File::from(memfd_create("hosts", MFdFlags::MFD_CLOEXEC).unwrap());
    let path = PathBuf::from(format!("/proc/self/fd/{}", file.as_raw_fd()));
    run(
        &["192.0.2.1\tPLC.lab. plc # note\r\n2001:db8::1 plc\nhttp 80/tcp www\n"],
        "::ffff: localhost",
        |input| {
            file.set_len(0).unwrap();
            file.write_all_at(input, 0).unwrap();
            let mut hosts = Hosts::new(path.clone(), "".into());
            let mut services = Services::new(path.clone(), "".into());
            hosts.refresh();
            services.refresh();
            for host in hosts.list(None) {
                assert!(
                    hosts
                        .by_name(&DomainName::parse(&host.name).unwrap())
                        .is_some()
                );
                assert!(hosts.by_address(host.addresses[0]).is_some(), "{host:?}");
            }
            let port = services.port("www", "tcp").ok()?;
            services.name(port, "tcp").unwrap();
            Some(())
        },
    );
}
