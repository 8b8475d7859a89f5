//! A seccomp filter that holds each call that names a destination until we have looked at it.
//!
//! Reads, writes and sends on a connected socket pass untouched. The opening of a raw socket is
//! held too, so that we can say why it will fail.

use std::io::{self, IoSliceMut};
use std::mem::{self, offset_of};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};

use libc::{
    BPF_ABS, BPF_ALU, BPF_AND, BPF_JEQ, BPF_JGE, BPF_JMP, BPF_LD, BPF_RET, BPF_W,
    SECCOMP_RET_ALLOW, SECCOMP_RET_ERRNO, SECCOMP_RET_KILL_PROCESS, SECCOMP_RET_USER_NOTIF,
    seccomp_data, sock_filter,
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
/// `SECCOMP_USER_NOTIF_FD_SYNC_WAKE_UP`, from Linux 6.6: the caller and we take turns on one
/// processor.
const SYNCHRONOUS: libc::c_int = 1;

/// The part of a socket's type argument that is not flags.
const SOCKET_TYPE_MASK: u32 = 0xf;

/// A classic BPF program, which has one register and jumps only forward.
#[derive(Default)]
struct Filter(Vec<sock_filter>);

impl Filter {
    /// A jump skips `if_true` or `if_false` instructions.
    fn push(&mut self, code: u32, operand: u32, if_true: u8, if_false: u8) {
        self.0.push(sock_filter {
            code: code as u16,
            jt: if_true,
            jf: if_false,
            k: operand,
        });
    }

    fn load(&mut self, offset: usize) {
        self.push(BPF_LD | BPF_W | BPF_ABS, offset as u32, 0, 0);
    }

    fn finish(&mut self, action: u32) {
        self.push(BPF_RET, action, 0, 0);
    }

    fn finish_if(&mut self, value: u32, action: u32) {
        self.push(BPF_JMP | BPF_JEQ, value, 0, 1);
        self.finish(action);
    }

    fn finish_unless(&mut self, value: u32, action: u32) {
        self.push(BPF_JMP | BPF_JEQ, value, 1, 0);
        self.finish(action);
    }

    /// Runs `branch`, which must finish on every path, if the register holds `value`.
    fn branch_if(&mut self, value: u32, branch: Self) {
        self.push(BPF_JMP | BPF_JEQ, value, 0, branch.0.len() as u8);
        self.0.extend(branch.0);
    }
}

/// Where an argument's low word is. Every architecture that we know is little-endian.
fn argument(index: usize) -> usize {
    offset_of!(seccomp_data, args) + index * size_of::<u64>()
}

fn program(architecture: u32) -> Vec<sock_filter> {
    let missing = SECCOMP_RET_ERRNO | libc::ENOSYS as u32;
    let mut filter = Filter::default();
    filter.load(offset_of!(seccomp_data, arch));
    filter.finish_unless(architecture, SECCOMP_RET_KILL_PROCESS);
    filter.load(offset_of!(seccomp_data, nr));
    filter.push(BPF_JMP | BPF_JGE, X32_CALLS, 0, 1);
    filter.finish(missing);
    // Its requests would pass unseen. Programs fall back on ordinary calls.
    filter.finish_if(libc::SYS_io_uring_setup as u32, missing);
    for call in [libc::SYS_connect, libc::SYS_sendmsg, libc::SYS_sendmmsg] {
        filter.finish_if(call as u32, SECCOMP_RET_USER_NOTIF);
    }
    filter.branch_if(libc::SYS_sendto as u32, hold_if_addressed());
    filter.branch_if(libc::SYS_socket as u32, hold_if_raw());
    filter.finish(SECCOMP_RET_ALLOW);
    filter.0
}

/// For `sendto`, whose fifth argument points to the destination.
fn hold_if_addressed() -> Filter {
    let mut filter = Filter::default();
    for word in [argument(4), argument(4) + size_of::<u32>()] {
        filter.load(word);
        filter.finish_unless(0, SECCOMP_RET_USER_NOTIF);
    }
    filter.finish(SECCOMP_RET_ALLOW);
    filter
}

/// For `socket`. The C library opens raw netlink sockets for its look-ups, and those need no
/// privilege.
fn hold_if_raw() -> Filter {
    let mut filter = Filter::default();
    filter.load(argument(0));
    filter.finish_if(libc::AF_NETLINK as u32, SECCOMP_RET_ALLOW);
    filter.load(argument(1));
    filter.push(BPF_ALU | BPF_AND, SOCKET_TYPE_MASK, 0, 0);
    filter.finish_if(libc::SOCK_RAW as u32, SECCOMP_RET_USER_NOTIF);
    filter.finish(SECCOMP_RET_ALLOW);
    filter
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
            // Without the last flag some kernels would slow the program down as if it were
            // untrusted.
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
        let data = notification.data;
        let arguments = data.args.map(|argument| argument as usize);
        Some(Call {
            id: notification.id,
            thread: Pid::from_raw(notification.pid as i32),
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
