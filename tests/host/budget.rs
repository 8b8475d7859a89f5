//! No client can starve the service: all that it holds is charged, shown, limited and given back.

use std::io::Write;
use std::net::UdpSocket;

use comms::session::ClientInfo;
use comms::socket::{RecvFlags, SocketOption};
use comms::{Database, ErrorKind, Session, Socket};
use comms_protocol::config::GetConfigText;
use comms_protocol::frame::{MAX_REQUEST, RequestHeader};
use comms_protocol::session::Ping;
use comms_protocol::socket::{DetachSocket, Family, OpenSocket, Protocol};
use comms_testkit::greedy::{Appetite, Hoard, Peers, TALK_BYTES};
use comms_testkit::peers::{self, ANY_V4};
use comms_testkit::raw::{RawClient, frame};
use comms_testkit::{NOBODY, Service, as_user, error_kind, succeed, wait_for, wait_until};
use nix::sys::signal::Signal;

use crate::streams::{echo_through, pair};

const ROOT: u32 = 0;
const BUDGET: u64 = 16 << 20;
const PROCESS_LIMIT: u64 = BUDGET / 2;
/// How far a client's last step and its assured allowances may take it past a limit.
const SLACK: u64 = 2 << 20;

fn small_service() -> Service {
    Service::with_config(format!("ClientMemory = {BUDGET}"))
}

fn session_of(service: &Service, uid: u32) -> comms::Result<Session> {
    as_user(uid, &[], || service.options().connect())
}

fn sate(appetite: Appetite, service: &Service, uid: u32, peers: &Peers) -> Hoard {
    appetite.sate(&|| session_of(service, uid), peers)
}

fn memory_held(observer: &Session) -> u64 {
    observer.service_info().unwrap().memory_bytes
}

fn own_info(session: &Session) -> ClientInfo {
    let clients = session.service_info().unwrap().clients;
    let own = clients
        .into_iter()
        .find(|it| it.session == session.number());
    own.unwrap()
}

/// Checks that an ordinary newcomer can move data, and that the operator gets an answer.
#[track_caller]
fn assert_others_are_served(service: &Service) {
    let newcomer = session_of(service, 4000).unwrap();
    let echo = peers::serve(ANY_V4, peers::echo);
    echo_through(&Socket::connect_tcp(&newcomer, echo).unwrap(), 100_000);
    succeed(&mut service.command(&["status"]));
}

fn is_refused_within_its_limit(appetite: Appetite, uid: u32) {
    let service = small_service();
    let peers = Peers::start();
    let observer = session_of(&service, 4001).unwrap();
    let heap_before = service.status("RssAnon") << 10;

    let hoard = sate(appetite, &service, uid, &peers);
    let refusal = &hoard.refusal;
    assert!(
        refusal.message().contains("limit"),
        "{appetite:?}: {refusal}"
    );
    let held = memory_held(&observer);
    assert!(held < PROCESS_LIMIT + SLACK, "{appetite:?} holds {held}");
    let grown = (service.status("RssAnon") << 10).saturating_sub(heap_before);
    assert!(grown < held + SLACK, "{appetite:?} shows {held} of {grown}");
    assert_others_are_served(&service);

    drop((hoard, peers));
    wait_until("the memory to come back", || {
        memory_held(&observer) < 200 << 10
    });
}

#[test]
fn a_greedy_client_of_any_layer_is_refused_within_its_limit() {
    for appetite in Appetite::ORDINARY {
        is_refused_within_its_limit(appetite, NOBODY);
    }
    is_refused_within_its_limit(Appetite::DatabaseUpload, ROOT);
}

#[test]
fn leaking_processes_leave_descriptors_for_others_and_are_named_once() {
    let service = Service::builder()
        .wrapper(["prlimit", "--nofile=400:400"])
        .start();
    let peers = Peers::start();
    let pid = std::process::id();
    let root = sate(Appetite::Sockets, &service, ROOT, &peers);
    let culprit = format!("(pid {pid}, uid 0) is at the limit of 150 descriptors for one process");
    assert_eq!(root.refusal.kind(), ErrorKind::NoMemory);
    assert!(
        root.refusal.message().ends_with(&culprit),
        "{}",
        root.refusal
    );
    for _ in 0..3 {
        assert_eq!(session_of(&service, ROOT).unwrap_err(), root.refusal);
    }

    let user = sate(Appetite::Sockets, &service, NOBODY, &peers);
    let shortage = format!("(pid {pid}, uid 0) holds the most, 150 descriptors");
    assert!(
        user.refusal.message().ends_with(&shortage),
        "{}",
        user.refusal
    );
    assert_others_are_served(&service);

    service.await_log(&shortage);
    assert_eq!(service.log().matches(&culprit).count(), 1);
}

#[test]
fn the_operator_gets_in_when_users_have_every_other_session() {
    let service = small_service();
    let peers = Peers::start();
    let hoards: Vec<_> = (5000..5010)
        .map(|uid| sate(Appetite::Sessions, &service, uid, &peers))
        .collect();
    assert_eq!(hoards[0].refusal.kind(), ErrorKind::NoMemory);
    assert_eq!(hoards[9].refusal.kind(), ErrorKind::ServerBusy);

    // Refused clients that never hang up must not crowd the door either.
    let _silent: Vec<_> = (0..100)
        .map(|_| as_user(5000, &[], || RawClient::connect(&service)))
        .collect();
    succeed(&mut service.command(&["status"]));
}

#[test]
fn bytes_of_timed_out_receives_are_shown_and_none_is_lost() {
    let service = Service::start();
    let peers = Peers::start();
    let session = service.session();
    let socket = Socket::connect_tcp(&session, peers.talking()).unwrap();
    socket.set_read_timeout(Some(std::time::Duration::from_millis(5)));
    wait_until("the service to hold all the bytes", || {
        let outcome = socket.recv_chain(TALK_BYTES + 1, RecvFlags::EXACT);
        assert_eq!(error_kind(outcome), ErrorKind::TimedOut);
        socket.option(SocketOption::BytesPending) == Ok(TALK_BYTES as i64)
    });

    let status = service.json(&["status"]);
    let shown = &status["clients"][0];
    assert_eq!(shown["mbuf_bytes"], 0);
    assert!(shown["memory_bytes"].as_u64() > Some(TALK_BYTES as u64));
    assert!(status["budget"]["memory_bytes"].as_u64() > shown["memory_bytes"].as_u64());

    socket.set_read_timeout(None);
    let received = socket.recv_chain(TALK_BYTES, RecvFlags::EXACT).unwrap();
    assert_eq!(received.data.to_vec(), [7; TALK_BYTES]);
}

#[test]
fn sockets_that_fill_up_after_they_are_opened_are_cut_back() {
    let service = small_service();
    let session = session_of(&service, NOBODY).unwrap();
    let observer = service.session();
    let datagram_sockets: Vec<_> = (0..300)
        .map(|_| Socket::bind_udp(&session, ANY_V4).unwrap())
        .collect();
    let mut streams: Vec<_> = (0..100).map(|_| pair(&session)).collect();

    let sender = UdpSocket::bind(ANY_V4).unwrap();
    for socket in &datagram_sockets {
        let address = socket.local_addr().unwrap();
        sender.send_to(&[0; 60_000], address).unwrap();
    }
    for (_, peer) in &mut streams {
        peer.write_all(&[0; 30_000]).unwrap();
    }

    let reset = wait_for("a stream to be reset", || {
        let (last, _) = &streams[99];
        last.peek(&mut [0]).err()
    });
    assert_eq!(reset.kind(), ErrorKind::NoMemory);
    assert!(reset.message().contains("unread"), "{reset}");
    assert!(memory_held(&observer) < PROCESS_LIMIT + SLACK);
}

#[test]
fn a_transfer_slows_while_memory_is_tight_and_its_buffers_then_grow_again() {
    let service = small_service();
    let session = service.session();
    let socket = Socket::connect_tcp(&session, peers::serve(ANY_V4, peers::echo)).unwrap();
    let buffer_size = || socket.option(SocketOption::ReceiveBuffer).unwrap();
    let usual = buffer_size();

    let mut handles = Vec::new();
    while own_info(&session).memory_bytes < PROCESS_LIMIT * 13 / 16 {
        handles.extend((0..50).map(|_| Database::open(&session).unwrap()));
    }
    wait_until("the buffers to be squeezed", || {
        echo_through_once(&socket);
        buffer_size() < usual
    });

    drop(handles);
    wait_until("the buffers to be restored", || {
        echo_through_once(&socket);
        buffer_size() >= usual
    });
}

fn echo_through_once(socket: &Socket) {
    let bytes = [9; 10_000];
    assert_eq!(socket.send(&bytes), Ok(bytes.len()));
    let received = socket.recv_chain(bytes.len(), RecvFlags::EXACT).unwrap();
    assert_eq!(received.data.to_vec(), bytes);
}

/// A `Ping` of the greatest length. The zeros that fill it read as fields with their defaults.
fn longest_request() -> Vec<u8> {
    let mut request = frame(RequestHeader::default(), &Ping {});
    request.resize(MAX_REQUEST, 0);
    request[..4].copy_from_slice(&(MAX_REQUEST as u32).to_le_bytes());
    request
}

#[test]
fn requests_that_are_never_finished_are_charged_and_then_refused() {
    let service = small_service();
    let observer = session_of(&service, 4001).unwrap();
    let request = longest_request();
    let (most, last_byte) = request.split_at(MAX_REQUEST - 1);
    let mut clients: Vec<_> = (0..12).map(|_| RawClient::open(&service)).collect();
    for client in &mut clients {
        client.send(most);
    }
    let held = memory_held(&observer);
    assert!((6 << 20..PROCESS_LIMIT + SLACK).contains(&held), "{held}");

    let (first, last) = (0, clients.len() - 1);
    let refusal = clients[last].exchange(last_byte).status.unwrap_err();
    assert!(
        refusal.message().contains("8192 KiB of memory"),
        "{refusal}"
    );
    assert_eq!(clients[last].call(0, &Ping {}), Ok(()));
    assert_eq!(clients[first].exchange(last_byte).status, Ok(()));
}

#[test]
fn descriptors_that_a_client_never_takes_count_against_it() {
    let service = Service::builder()
        .wrapper(["prlimit", "--nofile=400:400"])
        .start();
    let mut client = RawClient::open(&service);
    let open = OpenSocket {
        family: Family::Inet,
        protocol: Protocol::Udp,
        connection: 0,
    };
    let mut requests = Vec::new();
    for handle in 1..=400 {
        let header = RequestHeader {
            handle,
            ..RequestHeader::default()
        };
        requests.extend(frame(RequestHeader::default(), &open));
        requests.extend(frame(header, &DetachSocket {}));
    }
    client.send(&requests);
    service.await_log("is at the limit of 150 descriptors");
    assert_others_are_served(&service);
}

#[test]
fn long_answers_to_many_calls_at_once_stay_within_the_limit() {
    let access_points: String = (0..400)
        .map(|n| format!("[IAP a-rather-long-name-{n}]\nDevice = wan{n}\nDhcp = yes\n"))
        .collect();
    let service = Service::with_config(format!("ClientMemory = {BUDGET}\n{access_points}"));
    let observer = session_of(&service, 4001).unwrap();
    let mut client = RawClient::open(&service);
    let text = client.call(0, &GetConfigText {}).unwrap();
    assert!(text.len() as u64 * 1000 > BUDGET);

    // The client takes none of these answers.
    client.send(&frame(RequestHeader::default(), &GetConfigText {}).repeat(1000));
    wait_until("the calls to be answered", || {
        let info = observer.service_info().unwrap();
        let held = info.memory_bytes;
        assert!(held < PROCESS_LIMIT + SLACK, "{held}");
        held > 300 << 10 && info.clients.iter().all(|it| it.waiting == 0)
    });
    assert_others_are_served(&service);
}

#[test]
fn a_reload_changes_the_budget() {
    let mut service = small_service();
    let session = service.session();
    let budget = || session.service_info().unwrap().memory_budget;
    assert_eq!(budget(), BUDGET);
    std::fs::write(service.dir().join("c32start.ini"), "ClientMemory = 24M").unwrap();
    service.signal(Signal::SIGHUP);
    wait_until("the new budget", || budget() == 24 << 20);
}
