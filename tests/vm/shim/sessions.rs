//! Frames, descriptors, shared memory, and either side going away.

use std::io::{Read, Write};
use std::os::unix::fs::FileExt;
use std::os::unix::net::UnixStream;
use std::os::unix::thread::JoinHandleExt;
use std::thread;

use comms_protocol::Credentials;
use comms_testkit::wait_until;
use memmap2::MmapOptions;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::{self, SaFlags, SigAction, SigHandler, SigSet, Signal};
use nix::sys::wait::waitpid;
use nix::unistd::{ForkResult, Pid, fork};

use super::*;
use crate::guest::in_guest;

#[test]
fn sessions_carry_frames_descriptors_and_memory() {
    in_guest(|| {
        let _module = Module::load();
        let service = service();
        the_kernel_names_the_client(&service);
        a_call_takes_only_its_own_completion(&service);
        descriptors_arrive_with_their_frame(&service);
        queues_are_bounded(&service);
        mmap_and_poll_follow_what_is_shared(&service);
        a_refused_mapping_leaves_the_session_whole(&service);
        an_interrupted_call_is_sent_once(&service);
    });
}

#[test]
fn either_side_can_die_and_the_module_can_be_reloaded() {
    in_guest(|| {
        let _module = Module::load();
        a_client_waits_for_a_late_service();
        a_killed_client_closes_its_session();
        a_killed_service_fails_its_callers();

        let service = service();
        let (client, accepted) = session(&service);
        drop((client, service));
        assert!(sh("! rmmod comms_shim 2>&1").contains("in use"));
        drop(accepted);

        let image = File::open(MODULE).unwrap();
        for cycle in 0..100 {
            // Each cycle ends with frames and descriptors queued, and a session not yet accepted.
            let service = self::service();
            let (client, accepted) = session(&service);
            client.send(&frame(cycle, 5000), &[]).unwrap();
            accepted
                .send(&frame(cycle, 24), &[shared_memory().as_fd()])
                .unwrap();
            open().send(&frame(cycle, 24), &[]).unwrap();
            drop((service, client, accepted));
            reload(&image);
        }
    });
}

/// Much quicker than running rmmod and insmod.
fn reload(image: &File) {
    // SAFETY: the strings end in NUL.
    unsafe {
        Errno::result(libc::syscall(
            libc::SYS_delete_module,
            c"comms_shim".as_ptr(),
            libc::O_NONBLOCK,
        ))
        .unwrap();
        Errno::result(libc::syscall(
            libc::SYS_finit_module,
            image.as_raw_fd(),
            c"".as_ptr(),
            0,
        ))
        .unwrap();
    }
}

fn out_of_descriptors<T>(work: impl FnOnce() -> T) -> T {
    let (soft, hard) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, 3, hard).unwrap();
    let outcome = work();
    setrlimit(Resource::RLIMIT_NOFILE, soft, hard).unwrap();
    outcome
}

fn the_kernel_names_the_client(service: &Device) {
    let groups: Vec<u32> = (2000..2100).collect();
    let client = as_user(NOBODY, &groups, open);
    // Root's use of the descriptor does not change whose session it is.
    client.connect(Duration::ZERO).unwrap();
    wait_for(service, PollFlags::POLLIN);
    assert_eq!(
        errno(out_of_descriptors(|| service.accept())),
        Errno::EMFILE,
        "and the client keeps its place"
    );
    let peer = service.accept().unwrap().peer().unwrap();
    assert_eq!(
        peer,
        Credentials {
            pid: std::process::id(),
            uid: NOBODY,
            gid: NOBODY,
            groups
        }
    );
    assert_eq!(errno(service.accept()), Errno::EAGAIN);
}

fn a_call_takes_only_its_own_completion(service: &Device) {
    let (client, accepted) = session(service);
    let request = frame(7, 1 << 20);
    let completion = frame(7, 16 << 20);
    let mut room = vec![0; completion.len()];
    let mut call = call_for(&request, &mut room[..100]);
    assert_eq!(control(&client, uapi::CALL, &mut call), Err(Errno::EAGAIN));
    assert!(receive(&accepted) == request);

    accepted.send(&frame(8, 24), &[]).unwrap();
    accepted.send(&completion, &[]).unwrap();
    assert_eq!(
        control(&client, uapi::CALL, &mut call),
        Err(Errno::EMSGSIZE)
    );
    assert_eq!(call.flags, uapi::CALL_SENT);
    assert_eq!(call.reply.length, 16 << 20);
    call.reply = describe(&mut room);
    assert_eq!(control(&client, uapi::CALL, &mut call), Ok(0));
    assert_eq!(call.flags, 0);
    assert!(room == completion);
    assert_eq!(receive(&client), frame(8, 24));
    assert_eq!(errno(accepted.receive(&mut Vec::new())), Errno::EAGAIN);
}

fn descriptors_arrive_with_their_frame(service: &Device) {
    let (client, accepted) = session(service);
    let (sent, mut kept) = UnixStream::pair().unwrap();
    accepted.send(&frame(1, 24), &[sent.as_fd(); 8]).unwrap();
    let mut received = client.receive(&mut Vec::new()).unwrap();
    assert_eq!(received.len(), 8);
    assert_eq!(fcntl(&received[0], FcntlArg::F_GETFD), Ok(libc::FD_CLOEXEC));
    UnixStream::from(received.pop().unwrap())
        .write_all(b"through")
        .unwrap();

    // A client with no descriptor to spare still gets the frame.
    accepted.send(&frame(2, 24), &[sent.as_fd()]).unwrap();
    assert!(
        out_of_descriptors(|| client.receive(&mut Vec::new()))
            .unwrap()
            .is_empty()
    );

    // The end of file shows that an unread descriptor is closed with its session.
    accepted.send(&frame(3, 24), &[sent.as_fd()]).unwrap();
    drop((sent, received, client));
    let mut text = String::new();
    kept.read_to_string(&mut text).unwrap();
    assert_eq!(text, "through");
}

fn queues_are_bounded(service: &Device) {
    for (size, limit) in [(24, 64), (100 << 10, 3)] {
        let (client, accepted) = session(service);
        let accepts = |&tag: &u32| client.send(&frame(tag, size), &[]).is_ok();
        assert_eq!((0..1000).take_while(accepts).count(), limit);
        assert!(events(&client, PollFlags::POLLOUT, PollTimeout::ZERO).is_empty());
        assert!(receive(&accepted) == frame(0, size));
        wait_for(&client, PollFlags::POLLOUT);
    }

    let (client, accepted) = session(service);
    let unread = || {
        let mut bytes: libc::c_int = -1;
        control(&accepted, libc::TIOCOUTQ, &mut bytes).unwrap();
        bytes
    };
    accepted.send(&frame(1, 5000), &[]).unwrap();
    assert!((5000..5200).contains(&unread()));
    receive(&client);
    assert_eq!(unread(), 0);
}

fn a_refused_mapping_leaves_the_session_whole(service: &Device) {
    let (client, accepted) = session(service);
    let memory = File::from(memfd_create("sealed", MFdFlags::MFD_ALLOW_SEALING).unwrap());
    memory.set_len(4096).unwrap();
    let seal = nix::fcntl::SealFlag::F_SEAL_FUTURE_WRITE;
    fcntl(&memory, FcntlArg::F_ADD_SEALS(seal)).unwrap();
    let (_ringer, doorbell) = UnixStream::pair().unwrap();
    accepted.share(memory.as_fd(), doorbell.as_fd()).unwrap();

    let mapping = MmapOptions::new().len(4096).map_raw(&client.as_fd());
    assert_eq!(errno(mapping), Errno::EPERM);
    // A reference that was dropped twice would have closed the client's end.
    client.send(&frame(1, 24), &[]).unwrap();
    assert_eq!(receive(&accepted), frame(1, 24));
}

fn mmap_and_poll_follow_what_is_shared(service: &Device) {
    let (client, accepted) = session(service);
    let map = |length| MmapOptions::new().len(length).map_raw(&client.as_fd());
    assert_eq!(errno(map(4096)), Errno::ENXIO);
    let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC).unwrap();
    epoll
        .add(&client, EpollEvent::new(EpollFlags::EPOLLIN, 0))
        .unwrap();
    let ready = || {
        epoll
            .wait(&mut [EpollEvent::empty()], PollTimeout::ZERO)
            .unwrap()
            == 1
    };

    let memory = shared_memory();
    memory.set_len(8192).unwrap();
    let (mut ringer, mut doorbell) = UnixStream::pair().unwrap();
    assert_eq!(
        errno(accepted.share(doorbell.as_fd(), doorbell.as_fd())),
        Errno::EINVAL
    );
    assert_eq!(
        errno(accepted.share(memory.as_fd(), client.as_fd())),
        Errno::EINVAL
    );
    accepted.share(memory.as_fd(), doorbell.as_fd()).unwrap();
    assert_eq!(
        errno(accepted.share(memory.as_fd(), doorbell.as_fd())),
        Errno::EBUSY
    );

    assert!(!ready());
    ringer.write_all(b"!").unwrap();
    assert!(ready());
    let kinds = PollFlags::POLLRDNORM | PollFlags::POLLRDBAND;
    assert_eq!(
        events(&client, kinds, PollTimeout::ZERO),
        PollFlags::POLLRDBAND
    );
    doorbell.read_exact(&mut [0]).unwrap();
    assert!(!ready());

    assert_eq!(errno(map(3 * 4096)), Errno::EINVAL);
    let mapping = map(8192).unwrap();
    drop((epoll, client, accepted));
    memory.write_all_at(&[42], 5000).unwrap();
    // SAFETY: the offset is inside the mapping.
    assert_eq!(unsafe { mapping.as_ptr().add(5000).read_volatile() }, 42);
}

fn an_interrupted_call_is_sent_once(service: &Device) {
    extern "C" fn ignore(_: i32) {}
    let action = SigAction::new(
        SigHandler::Handler(ignore),
        SaFlags::empty(),
        SigSet::empty(),
    );
    // SAFETY: the handler does nothing.
    unsafe { signal::sigaction(Signal::SIGUSR1, &action) }.unwrap();

    let (client, accepted) = session(service);
    set_blocking(&client);
    let (interrupted, interruption) = std::sync::mpsc::channel();
    let caller = thread::spawn(move || {
        let request = frame(9, 24);
        let mut room = [0; 64];
        let mut call = call_for(&request, &mut room);
        while control(&client, uapi::CALL, &mut call) == Err(Errno::EINTR) {
            interrupted.send(()).unwrap();
        }
        (call.reply.length, client)
    });
    receive(&accepted);
    wait_until("the call to be interrupted", || {
        // SAFETY: the thread has not been joined.
        unsafe { libc::pthread_kill(caller.as_pthread_t(), libc::SIGUSR1) };
        interruption.try_recv().is_ok()
    });
    accepted.send(&frame(9, 40), &[]).unwrap();
    let (length, _client) = caller.join().unwrap();
    assert_eq!(length, 40);
    assert_eq!(errno(accepted.receive(&mut Vec::new())), Errno::EAGAIN);
}

fn a_client_waits_for_a_late_service() {
    let client = open();
    assert_eq!(
        errno(client.connect(Duration::from_millis(20))),
        Errno::ECONNREFUSED
    );
    thread::scope(|scope| {
        let waiter = scope.spawn(|| client.connect(Duration::from_secs(60)));
        // A sleeping thread shows its system call and the arguments.
        let call = format!("{} {:#x} ", libc::SYS_ioctl, client.as_fd().as_raw_fd());
        wait_until("the client to wait", || {
            let calls = sh(&format!("cat /proc/{}/task/*/syscall", Pid::this()));
            calls.lines().any(|line| line.starts_with(&call))
        });
        let _service = service();
        waiter.join().unwrap().unwrap();
    });
    // The service went without accepting it.
    assert_eq!(errno(client.receive(&mut Vec::new())), Errno::ECONNRESET);
}

/// Starts a process that has copies of our descriptors, does `work` and then waits to be killed.
fn forked(work: impl FnOnce()) -> Pid {
    // SAFETY: the child only makes system calls.
    match unsafe { fork() }.unwrap() {
        ForkResult::Parent { child } => child,
        ForkResult::Child => {
            work();
            loop {
                nix::unistd::pause();
            }
        }
    }
}

fn kill(process: Pid) {
    signal::kill(process, Signal::SIGKILL).unwrap();
    waitpid(process, None).unwrap();
}

fn a_killed_client_closes_its_session() {
    let service = service();
    let (client, accepted) = session(&service);
    set_blocking(&client);
    let request = frame(1, 24);
    let mut room = [0; 64];
    let process = forked(|| _ = control(&client, uapi::CALL, &mut call_for(&request, &mut room)));
    drop(client);
    assert_eq!(receive(&accepted), request);
    kill(process);
    wait_for(&accepted, PollFlags::POLLHUP);
    assert_eq!(errno(accepted.send(&frame(1, 24), &[])), Errno::ECONNRESET);
}

fn a_killed_service_fails_its_callers() {
    let service = service();
    let (client, accepted) = session(&service);
    set_blocking(&client);
    accepted.send(&frame(2, 24), &[]).unwrap();
    let process = forked(|| ());
    assert_eq!(errno(open().register()), Errno::EBUSY);
    thread::scope(|scope| {
        let caller = scope.spawn(|| {
            control(
                &client,
                uapi::CALL,
                &mut call_for(&frame(1, 24), &mut [0; 64]),
            )
        });
        receive(&accepted);
        drop((service, accepted));
        kill(process);
        assert_eq!(caller.join().unwrap(), Err(Errno::ECONNRESET));
    });
    assert_eq!(
        receive(&client),
        frame(2, 24),
        "what was sent before is not lost"
    );
    assert_eq!(errno(client.send(&frame(3, 24), &[])), Errno::ECONNRESET);
}
