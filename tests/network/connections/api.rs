//! Starting, sharing, inspecting and stopping connections.

use std::time::Duration;

use comms::connection::{Agent, Answer, BearerSet, ClientKind, Dialog, Question};

use super::*;

#[test]
fn a_connection_tells_its_link_its_settings_and_its_users() {
    let rig = Rig::new("");
    rig.comms(
        "db add Proxies ProxyServiceType=LANService ISP=1 UseProxyServer=TRUE \
         ProtocolName=http ProxyServerName=proxy.lab PortNumber=3128",
    );
    let connection = Connection::open(&rig.session).unwrap();
    assert_eq!(
        [
            error_kind(connection.info()),
            error_kind(connection.text_setting("IAP\\Name"))
        ],
        [ErrorKind::NotReady; 2]
    );
    assert_eq!(
        error_kind(connection.open_socket(Family::Inet, Protocol::Tcp)),
        ErrorKind::NotReady
    );
    connection.start().unwrap();
    connection.start().unwrap();
    assert_eq!(
        error_kind(connection.submit_start(&Preferences::new()).wait()),
        ErrorKind::AlreadyExists
    );
    assert_eq!(
        error_kind(connection.start_with(&Preferences::new().iap("backup"))),
        ErrorKind::AlreadyExists
    );

    let info = connection.info().unwrap();
    let uplink = rig.primary();
    assert_eq!(info.iap.as_str(), "primary");
    assert_eq!(info.interface.as_str(), "wan0");
    assert_eq!(info.bearer, BearerSet::LAN);
    assert_eq!(
        info.addresses[0].to_string(),
        format!("{}/24", uplink.leased_address)
    );
    assert_eq!(info.gateways, [uplink.gateway]);
    assert_eq!(info.dns_servers, [uplink.gateway]);

    rig.comms("db set Proxies 1 PortNumber=8080");
    assert_eq!(connection.uint_setting("IAP\\Id"), Ok(info.iap_id));
    assert_eq!(
        connection.text_setting("LANBearer\\Device").unwrap(),
        "wan0"
    );
    assert_eq!(
        connection.uint_setting("Proxies\\PortNumber"),
        Ok(3128),
        "a live link keeps its settings"
    );
    assert_eq!(connection.bool_setting("Proxies\\UseProxyServer"), Ok(true));
    assert!(
        connection
            .text_setting("LANService\\IpAddrLeaseValidTo")
            .unwrap()
            .starts_with("20")
    );
    assert_eq!(
        error_kind(connection.uint_setting("IAP\\Name")),
        ErrorKind::Argument
    );
    assert_eq!(
        error_kind(connection.uint_setting("IAP\\ProbeInterval")),
        ErrorKind::Unknown
    );

    let clone =
        Connection::open_clone(&rig.service.session(), &connection.name().unwrap()).unwrap();
    let socket = clone.connect_tcp(GREETER).unwrap();
    assert_eq!(greeting(&socket), "uplink0");
    let monitor = Connection::open(&rig.session).unwrap();
    monitor.attach(info.iap_id, AttachType::Monitor).unwrap();
    let clients: Vec<_> = monitor
        .info()
        .unwrap()
        .clients
        .iter()
        .map(|it| (it.kind, it.sockets, it.counters.received))
        .collect();
    assert_eq!(
        clients,
        [
            (ClientKind::Normal, 0, 0),
            (ClientKind::Normal, 1, 8),
            (ClientKind::Monitor, 0, 0)
        ]
    );
    let [listed] = &monitor.sockets().unwrap()[..] else {
        panic!("there is one socket")
    };
    assert_eq!(listed.protocol.as_str(), "tcp");
    assert_eq!(listed.local, socket.local_addr().ok());
    assert_eq!(listed.peer, Some(GREETER));
    assert_eq!(
        error_kind(monitor.connect_tcp(GREETER)),
        ErrorKind::AccessDenied
    );
    assert_eq!(
        error_kind(Connection::open_clone(&rig.session, "connection-999")),
        ErrorKind::NotFound
    );
}

#[test]
fn a_failed_start_says_what_was_tried_and_can_be_made_again() {
    let rig = Rig::new("");
    rig.comms("iap set backup --device missing0");
    rig.primary().stop_dnsmasq();
    let connection = Connection::open(&rig.session).unwrap();
    rig.comms("iap set backup --rank 1");
    connection.set_start_timeout(Some(Duration::from_secs(1)));
    let cause = connection.start().unwrap_err();
    assert_eq!(cause.kind(), ErrorKind::TimedOut);
    assert!(
        cause
            .message()
            .starts_with("backup: there is no interface missing0; primary: timed out at"),
        "{cause}"
    );
    assert!(connection.progress().unwrap().is_final);
    assert!(links(&rig).is_empty());

    rig.primary().restart_dnsmasq(&[]);
    connection.set_start_timeout(None);
    connection.start().unwrap();
    rig.finish();
}

#[test]
fn every_rank_counts() {
    let rig = Rig::bare(Layout::default());
    for rank in 1..=6 {
        rig.comms(&format!(
            "iap add absent{rank} --device none{rank} --dhcp --rank {rank}"
        ));
    }
    rig.comms("iap add last --device wan1 --address 10.10.1.11/24 --gateway 10.10.1.1 --rank 9");
    assert_eq!(uplink_of(&rig.connect(None)), "uplink1");
    rig.finish();
}

#[test]
fn a_stop_fails_everyones_sockets_with_the_error_of_its_kind() {
    let rig = Rig::new("");
    for (stop, kind) in [
        (StopType::Normal, ErrorKind::Cancel),
        (StopType::Authoritative, ErrorKind::ConnectionTerminated),
    ] {
        let stopper = rig.connect(None);
        let user = rig.connect(None);
        let sockets = [
            user.connect_tcp(ECHO),
            Socket::connect_tcp(&rig.session, ECHO),
        ]
        .map(Result::unwrap);
        stopper.stop(stop).unwrap();
        assert!(links(&rig).is_empty());
        assert_eq!(
            sockets.each_ref().map(|socket| death(socket).kind()),
            [kind; 2]
        );
        let last = next_stage(&user, Stage::LINK_LAYER_CLOSED);
        assert!(last.is_final);
        assert_eq!(last.error.unwrap().kind(), kind);
        assert_eq!(error_kind(stopper.stop(stop)), ErrorKind::NotReady);
    }
    rig.finish();
}

#[test]
fn an_ordinary_user_may_connect_but_not_control_or_pry() {
    let rig = Rig::new("");
    rig.comms("iap set backup --only-uid 4242");
    let roots = rig.connect(None);
    let name = roots.name().unwrap();
    let session = as_user(NOBODY, &[], || rig.service.session());
    let connection = Connection::open(&session).unwrap();
    assert_eq!(
        error_kind(connection.start_with(&Preferences::new().iap("backup"))),
        ErrorKind::PermissionDenied
    );
    connection.start().unwrap();
    assert_eq!(uplink_of(&connection), "uplink0");
    let refusals = [
        error_kind(connection.stop(StopType::Normal)),
        error_kind(connection.set_timers_disabled(true)),
        error_kind(connection.sockets()),
        error_kind(connection.open_frames()),
        error_kind(Connection::open_clone(&session, &name)),
    ];
    assert_eq!(refusals, [ErrorKind::PermissionDenied; 5]);
    let info = connection.info().unwrap();
    assert_eq!(info.client_count, 2);
    assert_eq!(info.clients.len(), 1);
    assert_eq!(info.clients[0].uid, NOBODY);

    let owner = Connection::open(&as_user(4242, &[], || rig.service.session())).unwrap();
    owner.start_with(&Preferences::new().iap("backup")).unwrap();
    assert_eq!(
        error_kind(
            Connection::open(&session)
                .unwrap()
                .attach("backup", AttachType::Normal)
        ),
        ErrorKind::PermissionDenied
    );
}

#[test]
fn each_idle_timer_takes_the_link_down() {
    let rig = Rig::new("--linger 0");
    drop(rig.connect(None));
    wait_until("the short timer", || links(&rig).is_empty());

    rig.comms("iap set primary --linger never --idle-timeout 1");
    let ending = next_stage(&rig.connect(None), Stage::LINK_LAYER_CLOSED)
        .error
        .unwrap();
    assert_eq!(ending.kind(), ErrorKind::TimedOut, "{ending}");
    assert!(
        ending.message().contains("LastSocketClosedTimeout"),
        "{ending}"
    );

    let cause = death(&Socket::connect_tcp(&rig.session, ECHO).unwrap());
    assert_eq!(cause.kind(), ErrorKind::TimedOut, "{cause}");
    assert!(
        cause.message().contains("LastSocketActivityTimeout"),
        "{cause}"
    );
    rig.finish();
}

#[test]
fn prompts_go_to_an_agent_of_the_same_user_or_are_passed_over() {
    let rig = Rig::new("--dialog prompt");
    let stranger = Agent::open(&as_user(NOBODY, &[], || rig.service.session())).unwrap();
    assert_eq!(rig.connect(None).info().unwrap().iap, "primary");
    wait_until("the log line", || rig.service.log().contains("no agent"));
    assert!(!stranger.submit_next_prompt().is_done());

    let agent = Agent::open(&rig.service.session()).unwrap();
    let connection = Connection::open(&rig.session).unwrap();
    let start = connection.submit_start(&Preferences::new());
    let prompt = soon(agent.submit_next_prompt()).unwrap();
    assert_eq!(
        prompt.question,
        Question::Choose {
            choices: vec!["primary".into(), "backup".into()]
        }
    );
    assert_eq!(
        error_kind(agent.answer(prompt.id, Answer::Choice("other".into()))),
        ErrorKind::Argument
    );
    assert_eq!(
        error_kind(stranger.answer(prompt.id, Answer::Proceed)),
        ErrorKind::NotFound
    );
    agent
        .answer(prompt.id, Answer::Choice("backup".into()))
        .unwrap();
    soon(start).unwrap();
    assert_eq!(uplink_of(&connection), "uplink1");

    connection.stop(StopType::Normal).unwrap();
    let warned = Preferences::new().iap("backup").dialog(Dialog::Warn);
    let start = connection.submit_start(&warned);
    agent
        .answer(
            soon(agent.submit_next_prompt()).unwrap().id,
            Answer::Decline,
        )
        .unwrap();
    assert_eq!(error_kind(soon(start)), ErrorKind::Cancel);

    let start = connection.submit_start(&warned);
    soon(agent.submit_next_prompt()).unwrap();
    drop(agent);
    soon(start).unwrap();
}
