//! Each rule of docs/security.md, tried by an ordinary user and by a member of the admin group.

use std::os::unix::process::CommandExt;
use std::process::Command;

use comms::connection::StopType;
use comms::database::{Format, ImportMode};
use comms::resolver::{NetDatabase, ServiceResolver};
use comms::{Access, Capture, Connection, Database, ErrorKind, Log, Port, Result, Session, Socket};
use comms_testkit::lab::{Lab, SERVER, SERVER_NAME};
use comms_testkit::pty::Pty;
use comms_testkit::{NOBODY, Service, as_user, built_path, error_kind, run, succeed};

const ADMIN: u32 = 4001;
const ADMIN_GROUP: u32 = 4242;
const PIN: &str = "90817263";

struct Device {
    service: Service,
    /// Root's, on the access point `wired`.
    connection: Connection,
    _lab: Lab,
}

impl Device {
    fn start() -> Self {
        let lab = Lab::new();
        let service = lab.serve(Service::builder().config(format!("AdminGroup = {ADMIN_GROUP}")));
        for line in [
            "iap add wired --device wan0 --dhcp --rank 1",
            &format!("iap add lte --port /nonexistent --apn internet --pin {PIN} --rank 0"),
        ] {
            succeed(service.command(&[]).args(line.split(' ')));
        }
        let connection = Connection::open(&service.session()).unwrap();
        connection.start().unwrap();
        Self {
            service,
            connection,
            _lab: lab,
        }
    }

    fn ordinary_and_admin(&self) -> [Session; 2] {
        [(NOBODY, NOBODY), (ADMIN, ADMIN_GROUP)]
            .map(|(uid, group)| as_user(uid, &[group], || self.service.session()))
    }
}

fn started(session: &Session) -> Result<Connection> {
    let connection = Connection::open(session)?;
    connection.start()?;
    Ok(connection)
}

fn with_secrets(session: &Session) -> Result<Database> {
    Database::open(session).inspect(|database| database.show_secrets(true))
}

#[test]
fn privileged_calls_are_for_the_admin_group_only() {
    type Call<'a> = &'a dyn Fn(&Session) -> Result<()>;
    let device = Device::start();
    let roots = device.connection.name().unwrap();
    let file = b"[Network]\nADD_SECTION\nName=n\nEND_ADD\n";
    let calls: &[(&str, Call)] = &[
        ("read a secret", &|it| {
            Database::open(it)?
                .get("ModemBearer", 1, "SimPin")
                .map(drop)
        }),
        ("list secrets", &|it| {
            with_secrets(it)?.view("ModemBearer").map(drop)
        }),
        ("export secrets", &|it| {
            with_secrets(it)?.export(Format::Cfg).map(drop)
        }),
        ("take the write lock", &|it| {
            Database::open(it)?.begin().map(drop)
        }),
        ("add a record", &|it| {
            Database::open(it)?
                .add("Network", [("Name", "n".into())])
                .map(drop)
        }),
        ("import", &|it| {
            Database::open(it)?
                .import(file, ImportMode::Append)
                .map(drop)
        }),
        ("add a host", &|it| {
            NetDatabase::new(it).add("plc", SERVER.into())
        }),
        ("register a service", &|it| {
            ServiceResolver::new(it, "tcp").register("plc", 5020)
        }),
        ("rename the host", &|it| it.set_host_name("gateway-7")),
        ("bind a low TCP port", &|it| {
            Socket::listen_tcp(it, ([127, 0, 0, 1], 1023).into()).map(drop)
        }),
        ("bind a low UDP port", &|it| {
            Socket::bind_udp(it, ([127, 0, 0, 1], 1023).into()).map(drop)
        }),
        ("open raw frames", &|it| {
            started(it)?.open_frames().map(drop)
        }),
        ("capture a link", &|it| {
            Capture::connection(it, "wired").map(drop)
        }),
        ("capture a port", &|it| {
            Capture::port(it, "LOOPBACK::0").map(drop)
        }),
        ("switch a log tag", &|it| {
            Log::new(it, "app", "main").set_enabled(true)
        }),
        ("read recent events", &|it| it.recent_events().map(drop)),
        ("use a debug control", &|it| it.debug().limit_pond(None)),
        ("count resources", &|it| it.debug().resources().map(drop)),
        ("disable timers", &|it| {
            started(it)?.set_timers_disabled(true)
        }),
        ("list a link's sockets", &|it| {
            started(it)?.sockets().map(drop)
        }),
        ("clone root's connection", &|it| {
            Connection::open_clone(it, &roots).map(drop)
        }),
        ("stop a connection", &|it| {
            started(it)?.stop(StopType::Normal)
        }),
    ];
    let [ordinary, admin] = device.ordinary_and_admin();
    for (what, call) in calls {
        assert_eq!(
            call(&ordinary).map_err(|error| error.kind()),
            Err(ErrorKind::PermissionDenied),
            "{what}"
        );
        assert_eq!(call(&admin), Ok(()), "{what}");
    }
}

#[test]
fn the_admin_group_gives_no_right_to_a_port() {
    let service = Service::with_config(format!("AdminGroup = {ADMIN_GROUP}"));
    let pty = Pty::open();
    let admin = as_user(ADMIN, &[ADMIN_GROUP], || service.session());
    assert_eq!(
        error_kind(Port::open(&admin, &pty.path, Access::Shared)),
        ErrorKind::PermissionDenied
    );
}

#[test]
fn commands_say_when_they_need_privilege() {
    let device = Device::start();
    let folder = device.service.dir();
    // The build folder may be closed to other users.
    succeed(Command::new("install").arg(built_path("comms")).arg(folder));
    let comms = |uid, gid, line: &str| {
        run(device
            .service
            .client(folder.join("comms"))
            .args(line.split(' '))
            .uid(uid)
            .gid(gid)
            .current_dir(folder))
    };

    let resolve = format!("resolve {SERVER_NAME}");
    let cat = format!("cat tcp://{SERVER_NAME}:13 --iap wired");
    let for_all = [
        "status",
        "pond",
        "iap list",
        "iap show lte",
        "db list ModemBearer",
        "db export",
        "db check",
        "hosts list",
        "config show",
        "log status",
        "port list",
        "port cat LOOPBACK::0 --wait 0",
    ];
    for line in for_all.into_iter().chain([&*resolve, &*cat]) {
        let (code, output, message) = comms(NOBODY, NOBODY, line);
        assert_eq!(code, 0, "{line}: {output}{message}");
        assert!(!output.contains(PIN), "{line}: {output}{message}");
    }

    std::fs::write(
        folder.join("more.cfg"),
        "[Network]\nADD_SECTION\nName=more\nEND_ADD\n",
    )
    .unwrap();
    succeed(
        Command::new("chmod")
            .arg("644")
            .arg(folder.join("more.cfg")),
    );
    let for_admins = [
        "db get ModemBearer lte SimPin --secrets",
        "db list ModemBearer --secrets",
        "db export --secrets",
        "iap add spare --device wan1 --dhcp",
        "iap set spare --linger 1",
        "iap remove spare",
        "db add Network Name=n",
        "db set Network n HostName=h",
        "db delete Network n",
        "db template ModemBearer Rate=9600",
        "db import more.cfg --append",
        "hosts add plc 192.0.2.7",
        "hosts remove plc",
        "reload",
        "try 3600",
        "confirm",
        "log enable net",
        "log disable net",
        "log recent",
        "disconnect wired",
    ];
    let refuse = |line: &str| {
        let (code, output, message) = comms(NOBODY, NOBODY, line);
        assert_eq!(code, 1, "{line}: {output}{message}");
        assert!(output.is_empty(), "{line}: {output}{message}");
        assert!(message.contains("needs root"), "{line}: {output}{message}");
    };
    // These two would run until signalled.
    refuse("capture --iap wired");
    refuse("capture wired");
    refuse("port serve LOOPBACK::0 127.0.0.1:23");
    for line in for_admins {
        refuse(line);
        let (code, output, message) = comms(ADMIN, ADMIN_GROUP, line);
        assert_eq!(code, 0, "{line}: {output}{message}");
        assert_eq!(
            output.contains(PIN),
            line.contains("--secrets"),
            "{line}: {output}{message}"
        );
    }
}
