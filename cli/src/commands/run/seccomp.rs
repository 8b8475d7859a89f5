//! A seccomp filter that holds each call that names a destination until we have looked at it.
//!
//! Reads, writes and sends on a connected socket pass untouched.

use std::io::{self, IoSliceMut};
use std::mem::{self, offset_of};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};

use libc::{
    BPF_ABS, BPF_JEQ, BPF_JGE, BPF_JMP, BPF_LD, BPF_RET, BPF_W, SECCOMP_RET_ALLOW,
    SECCOMP_RET_ERRNO, SECCOMP_RET_KILL_PROCESS, SECCOMP_RET_USER_NOTIF, seccomp_data, sock_filter,
};
use nix::errno::Errno;
use nix::sys::uio::{RemoteIoVec, process_vm_readv};
use nix::unistd::Pid;

/// `AUDIT_ARCH_…`, for the architectures whose C libraries make each socket call by its own number.
const ARCHITECTURE: Option<u32> = if cfg!(all(target_arch = "x86_64", target_pointer_width = "64"))
{
    Some(0xc000_003e)
} else if cfg!(all(target_arch = "aarch64", target_endian = "little")) {
    Some(0xc000_00b7)
} else if cfg!(all(target_arch = "arm", target_endian = "little")) {
    Some(0x4000_0028)
} else if cfg!(target_arch = "riscv64") {
    Some(0xc000_00f3)
} else {
    None
};
/// Calls of the x32 ABI share the architecture and are numbered from here.
const X32_CALLS: u32 = 0x4000_0000;

nix::ioctl_readwrite!(receive_notification, b'!', 0, libc::seccomp_notif);
nix::ioctl_readwrite!(send_response, b'!', 1, libc::seccomp_notif_resp);
nix::ioctl_write_int_bad!(
    set_flags,
    nix::request_code_write!(b'!', 4, size_of::<u64>())
);
/// `SECCOMP_USER_NOTIF_FD_SYNC_WAKE_UP`, from Linux 6.6: the caller and we take turns on one processor.
const SYNCHRONOUS: libc::c_int = 1;

fn program(architecture: u32) -> Vec<sock_filter> {
    let step = |code: u32, jt, jf, k| sock_filter {
        code: code as u16,
        jt,
        jf,
        k,
    };
    let load = |offset: usize| step(BPF_LD | BPF_W | BPF_ABS, 0, 0, offset as u32);
    let finish = |action| step(BPF_RET, 0, 0, action);
    let when =
        |call: libc::c_long, action| [step(BPF_JMP | BPF_JEQ, 0, 1, call as u32), finish(action)];
    let unless = |value, action| [step(BPF_JMP | BPF_JEQ, 1, 0, value), finish(action)];
    let missing = SECCOMP_RET_ERRNO | libc::ENOSYS as u32;
    let destination = offset_of!(seccomp_data, args) + 4 * size_of::<u64>();
    [
        &[load(offset_of!(seccomp_data, arch))][..],
        &unless(architecture, SECCOMP_RET_KILL_PROCESS),
        &[
            load(offset_of!(seccomp_data, nr)),
            step(BPF_JMP | BPF_JGE, 0, 1, X32_CALLS),
            finish(missing),
        ],
        // Its requests would pass unseen. Programs fall back on ordinary calls.
        &when(libc::SYS_io_uring_setup, missing),
        &when(libc::SYS_connect, SECCOMP_RET_USER_NOTIF),
        &when(libc::SYS_sendmsg, SECCOMP_RET_USER_NOTIF),
        &when(libc::SYS_sendmmsg, SECCOMP_RET_USER_NOTIF),
        &unless(libc::SYS_sendto as u32, SECCOMP_RET_ALLOW),
        &[load(destination)],
        &unless(0, SECCOMP_RET_USER_NOTIF),
        &[load(destination + 4)],
        &unless(0, SECCOMP_RET_USER_NOTIF),
        &[finish(SECCOMP_RET_ALLOW)],
    ]
    .concat()
}

/// A system call that is waiting for our answer.
pub struct Call {
    id: u64,
    pub thread: Pid,
    pub number: libc::c_long,
    pub arguments: [usize; 6],
}

impl Call {
    /// Copies bytes out of the caller's memory.
    pub fn read(&self, address: usize, length: usize) -> Result<Vec<u8>, Errno> {
        let mut bytes = vec![0; length];
        let remote = RemoteIoVec {
            base: address,
            len: length,
        };
        let copied = process_vm_readv(self.thread, &mut [IoSliceMut::new(&mut bytes)], &[remote])?;
        if copied == length {
            Ok(bytes)
        } else {
            Err(Errno::EFAULT)
        }
    }
}

/// Our end of the filter. Once it is closed, the calls that it would have held fail.
pub struct Listener(OwnedFd);

impl Listener {
    /// Filters the calling thread, and every process that it starts, for good.
    pub fn install() -> io::Result<Self> {
        let mut program = program(ARCHITECTURE.ok_or(io::ErrorKind::Unsupported)?);
        let program = libc::sock_fprog {
            len: program.len() as u16,
            filter: program.as_mut_ptr(),
        };
        let install = |flags: libc::c_ulong| {
            // Without the last flag some kernels would slow the program down as if it were untrusted.
            let flags = flags
                | libc::SECCOMP_FILTER_FLAG_NEW_LISTENER
                | libc::SECCOMP_FILTER_FLAG_SPEC_ALLOW;
            // SAFETY: `program` and its instructions outlive the call, which copies them.
            Errno::result(unsafe {
                libc::syscall(
                    libc::SYS_seccomp,
                    libc::SECCOMP_SET_MODE_FILTER,
                    flags,
                    &program,
                )
            })
        };
        // From Linux 5.19, signals can be kept from interrupting a call that we are looking at.
        let listener =
            install(libc::SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV).or_else(|_| install(0));
        let listener = listener.map_err(|errno| match errno {
            Errno::EBUSY => {
                io::Error::other("this process is supervised already, perhaps by another comms run")
            }
            errno => errno.into(),
        })?;
        // SAFETY: the request takes a number. A kernel that lacks it is only slower.
        let _ = unsafe { set_flags(listener as i32, SYNCHRONOUS) };
        // SAFETY: the call returned a new descriptor, which nothing else owns.
        Ok(Self(unsafe { OwnedFd::from_raw_fd(listener as i32) }))
    }

    /// The next call, unless its thread has given up on it since the descriptor became readable.
    pub fn next(&self) -> Option<Call> {
        // SAFETY: the structure is plain numbers, and the kernel wants it zeroed.
        let mut notification: libc::seccomp_notif = unsafe { mem::zeroed() };
        // SAFETY: the request fills exactly this structure.
        unsafe { receive_notification(self.0.as_raw_fd(), &mut notification) }.ok()?;
        let libc::seccomp_notif { id, pid, data, .. } = notification;
        let arguments = data.args.map(|argument| argument as usize);
        Some(Call {
            id,
            thread: Pid::from_raw(pid as i32),
            number: data.nr.into(),
            arguments,
        })
    }

    /// Lets the call go on, or makes it fail.
    pub fn answer(&self, call: Call, verdict: Result<(), Errno>) {
        let (error, flags) = match verdict {
            Ok(()) => (0, libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32),
            Err(errno) => (-(errno as i32), 0),
        };
        let mut response = libc::seccomp_notif_resp {
            id: call.id,
            val: 0,
            error,
            flags,
        };
        // SAFETY: the request reads exactly this structure. It fails only if the caller has gone.
        let _ = unsafe { send_response(self.0.as_raw_fd(), &mut response) };
    }
}

impl AsFd for Listener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
