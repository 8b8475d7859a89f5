//! Socket, serial, database and connection work at once, under every kind of fault.
//!
//! `SOAK_FAULTS=1000 SOAK_SEED=7` runs it for longer, and with other random choices.

use std::io::{Read, Write};
use std::net::SocketAddr;
use std::process::Stdio;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use comms::connection::Preferences;
use comms::database::ImportMode;
use comms::{Access, Connection, Database, ErrorKind, Port, Result, Session, Socket};
use comms_testkit::lab::{ECHO_PORT, Lab, SERVER};
use comms_testkit::peers::ANY_V4;
use comms_testkit::{
    Dice, PATIENCE, Process, Service, error_kind, noise, setting, succeed, wait_for, wait_until,
};
use nix::sys::signal::Signal;

/// What the allocator keeps in part-used pages. It does not depend on how long the soak runs.
const HEAP_SLACK_KIB: u64 = 3072;

/// One round of a kind of work. It panics on a wrong byte, and returns the error if the service
/// refuses.
type Work = fn(&Session, &mut Dice) -> Result<()>;

/// Each kind of work, and the refusals that the faults may cause it.
const WORK: [(&str, Work, &[ErrorKind]); 4] = [
    ("loopback sockets", loopback, &[ErrorKind::NoMemory]),
    ("serial", serial, &[ErrorKind::NoMemory]),
    (
        "database",
        database,
        &[ErrorKind::NoMemory, ErrorKind::DiskFull],
    ),
    (
        "connection",
        uplink,
        &[
            ErrorKind::NoMemory,
            ErrorKind::Disconnected,
            ErrorKind::NetUnreach,
            ErrorKind::NotReady,
        ],
    ),
];

#[derive(Clone, Copy)]
enum Fault {
    KilledClient,
    PulledCable,
    EmptyPond,
    NoDescriptors,
    FullDisk,
}

const FAULTS: [Fault; 5] = [
    Fault::KilledClient,
    Fault::PulledCable,
    Fault::EmptyPond,
    Fault::NoDescriptors,
    Fault::FullDisk,
];

/// Sends random data, and checks that it arrives whole.
fn pass(dice: &mut Dice, mut writer: impl Write + Send, mut reader: impl Read) -> Result<()> {
    let data = noise(dice.roll(), 1 + dice.below(150_000));
    std::thread::scope(|scope| {
        let sending = scope.spawn(|| writer.write_all(&data).and_then(|()| writer.flush()));
        let mut received = vec![0; data.len()];
        reader.read_exact(&mut received)?;
        assert!(received == data, "the data was damaged");
        Ok(sending.join().unwrap()?)
    })
}

fn loopback(session: &Session, dice: &mut Dice) -> Result<()> {
    let listener = Socket::listen_tcp(session, ANY_V4)?;
    let sender = Socket::connect_tcp(session, listener.local_addr()?)?;
    let (receiver, _) = listener.accept()?;
    receiver.set_read_timeout(Some(PATIENCE));
    pass(dice, &sender, &receiver)
}

fn serial(session: &Session, dice: &mut Dice) -> Result<()> {
    let open = |name| Port::open(session, name, Access::Exclusive);
    let sender = open("LOOPBACK::0")?;
    let receiver = open("LOOPBACK::1")?;
    receiver.set_read_timeout(Some(PATIENCE));
    pass(dice, &sender, &receiver)
}

fn database(session: &Session, dice: &mut Dice) -> Result<()> {
    let database = Database::open(session)?;
    let names = || {
        Ok::<_, comms::Error>([
            database.get("Network", 1, "HostName")?,
            database.get("Network", 2, "HostName")?,
        ])
    };
    let before = names()?;
    let name = format!("host-{}", dice.roll());
    let transaction = database.begin()?;
    for id in [1, 2] {
        transaction.set("Network", id, [("HostName", name.as_str().into())])?;
    }
    let outcome = transaction.commit();
    if outcome.is_ok() {
        assert_eq!(names()?, [name.as_str().into(), name.as_str().into()]);
    } else {
        assert_eq!(names()?, before);
    }
    outcome
}

fn uplink(session: &Session, dice: &mut Dice) -> Result<()> {
    let connection = Connection::open(session)?;
    connection.start()?;
    let socket = connection.connect_tcp(SocketAddr::from((SERVER, ECHO_PORT)))?;
    socket.set_read_timeout(Some(PATIENCE));
    pass(dice, &socket, &socket)
}

struct Soak<'a> {
    lab: &'a Lab,
    service: &'a Service,
    admin: Session,
    attempts: [AtomicU64; WORK.len()],
    successes: [AtomicU64; WORK.len()],
    done: AtomicBool,
}

impl Soak<'_> {
    fn work(&self, kind: usize, session: &Session, mut dice: Dice) {
        let (name, work, allowed) = WORK[kind];
        while !self.done.load(Ordering::Relaxed) {
            match work(session, &mut dice) {
                Ok(()) => {
                    self.successes[kind].fetch_add(1, Ordering::Relaxed);
                }
                Err(error) => assert!(
                    allowed.contains(&error.kind()),
                    "{name}: {:?}: {error}",
                    error.kind()
                ),
            }
            self.attempts[kind].fetch_add(1, Ordering::Relaxed);
        }
    }

    /// Waits until every kind of work has added a whole round to its count.
    fn await_all(&self, counts: &[AtomicU64]) {
        let before: Vec<_> = counts
            .iter()
            .map(|count| count.load(Ordering::Relaxed))
            .collect();
        for ((count, before), (name, ..)) in counts.iter().zip(before).zip(WORK) {
            wait_until(name, || count.load(Ordering::Relaxed) > before + 1);
        }
    }

    /// Holds a fault until all the work has met it.
    fn fault(&self, fault: Fault, dice: &mut Dice) {
        let debug = self.admin.debug();
        match fault {
            Fault::KilledClient => {
                let mut cat = self
                    .service
                    .command(&["cat", &format!("tcp://{SERVER}:{ECHO_PORT}")]);
                let _killed = Process::spawn(
                    cat.stdin(std::fs::File::open("/dev/zero").unwrap())
                        .stdout(Stdio::piped()),
                );
                self.await_all(&self.attempts);
            }
            Fault::PulledCable => {
                let uplink = &self.lab.uplinks[dice.below(2)];
                uplink.pull_cable();
                self.await_all(&self.attempts);
                uplink.plug_cable();
            }
            Fault::EmptyPond => {
                // Sessions of one process have one share, so this leaves the work with no buffers.
                let _hoard: Vec<_> = std::iter::from_fn(|| self.admin.alloc(1).ok()).collect();
                debug
                    .fail_mbuf_allocation_after(dice.below(3) as u32)
                    .unwrap();
                self.await_all(&self.attempts);
            }
            Fault::NoDescriptors => {
                let _hoard: Vec<_> =
                    std::iter::from_fn(|| Socket::bind_udp(&self.admin, ANY_V4).ok()).collect();
                self.await_all(&self.attempts);
            }
            Fault::FullDisk => {
                self.lab
                    .device
                    .sh("cat /dev/zero > /run/disk/filler 2> /dev/null || true");
                let record = |n| {
                    format!("ADD_SECTION\n Name=record number {n} of a large import\nEND_ADD\n")
                };
                let large = format!("[Network]\n{}", (0..5000).map(record).collect::<String>());
                let refused = Database::open(&self.admin)
                    .unwrap()
                    .import(large.as_bytes(), ImportMode::Append);
                assert_eq!(error_kind(refused), ErrorKind::DiskFull);
                self.await_all(&self.attempts);
                self.lab.device.sh("rm /run/disk/filler");
            }
        }
        self.await_all(&self.successes);
    }
}

#[test]
fn mixed_work_survives_faults_and_everything_comes_back() {
    let lab = Lab::new();
    let untouched = lab.device.network_state();
    lab.device
        .sh("mkdir /run/disk && mount -t tmpfs -o size=2m small /run/disk");
    let wrapper = lab
        .device
        .wrapper()
        .into_iter()
        .chain(["prlimit".into(), "--nofile=300:300".into()]);
    let pond = "MBufPoolSize=524288,524288\n\
                MBufSizeAllocInfo1=128,128,64,48\n\
                MBufSizeAllocInfo2=1600,64,16,12";
    let builder = Service::builder()
        .wrapper(wrapper)
        .config(pond)
        .state_dir("/run/disk/state");
    // glibc cannot trim the top of a thread's own arena, and how much is stranded there is a matter
    // of chance.
    let mut service = builder.env("MALLOC_ARENA_MAX", "1").start();
    for uplink in &lab.uplinks {
        succeed(&mut service.command(&[
            "iap",
            "add",
            &uplink.name,
            "--device",
            &uplink.interface,
            "--dhcp",
        ]));
        succeed(&mut service.command(&[
            "db",
            "add",
            "Network",
            &format!("Name=soak-{}", uplink.name),
        ]));
    }
    let admin = service.session();
    let mut dice = Dice::new(setting("SOAK_SEED", 1));
    let mut run = |faults: u64| {
        let soak = Soak {
            lab: &lab,
            service: &service,
            admin: admin.clone(),
            attempts: Default::default(),
            successes: Default::default(),
            done: false.into(),
        };
        std::thread::scope(|scope| {
            for kind in 0..WORK.len() {
                let soak = &soak;
                let session = service.session();
                let dice = Dice::new(dice.roll());
                scope.spawn(move || soak.work(kind, &session, dice));
            }
            let injector = scope.spawn(|| {
                for fault in FAULTS.into_iter().cycle().take(faults as usize) {
                    soak.fault(fault, &mut dice);
                }
            });
            let outcome = injector.join();
            soak.done.store(true, Ordering::Relaxed);
            outcome.unwrap();
        });
        println!(
            "rounds that succeeded: {:?} of {:?}",
            soak.successes, soak.attempts
        );
        for link in admin.connections().unwrap() {
            service
                .command(&["disconnect", &link.iap])
                .output()
                .unwrap();
        }
        wait_until("the links to go down", || {
            admin.connections().unwrap().is_empty()
        });
    };
    let mark = admin.debug().mark().unwrap();
    let pools = admin.pond().unwrap();
    let settle = || {
        wait_until("the MBufs to come back", || {
            mark.check().is_ok() && service.session().pond() == Ok(pools.clone())
        });
        wait_until("the session that asked to end", || mark.check().is_ok());
    };

    let memory = service.status("RssAnon");

    // The service keeps some things for good once it has used them: its netlink sockets, its claim
    // on each interface and the database's writer.
    for uplink in &lab.uplinks {
        Connection::open(&admin)
            .unwrap()
            .start_with(&Preferences::new().iap(uplink.name.as_str()))
            .unwrap();
    }
    run(5);
    settle();
    let descriptors = service.settled_descriptors();
    run(setting("SOAK_FAULTS", 25));
    settle();
    wait_until("the descriptors to come back", || {
        service.descriptors() <= descriptors
    });
    let after = wait_for("the memory to come back", || {
        Some(service.status("RssAnon")).filter(|&kib| kib < memory + HEAP_SLACK_KIB)
    });
    println!("private memory: {memory} KiB before, {after} KiB after");

    assert!(service.stop(Signal::SIGTERM).success());
    assert_eq!(lab.device.network_state(), untouched);
}
