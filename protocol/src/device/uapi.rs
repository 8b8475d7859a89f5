//! `comms_ioctl.h` in Rust. The header documents every field, and a test compares the two.

/// The most descriptors that travel with one frame.
pub const MAX_DESCRIPTORS: usize = 8;
/// In [`Call::flags`]: the request has gone.
pub const CALL_SENT: u32 = 1;
/// In [`Open::flags`]: frames have no link-level header.
pub const OPEN_COOKED: u32 = 1;

const TYPE: u8 = 0xC5;

/// A structure's name in C and its size, and the name, offset and size of each field.
pub type Layout = (&'static str, usize, Vec<(&'static str, usize, usize)>);

macro_rules! structures {
    ($($name:ident = $c_name:literal { $($field:ident: $type:ty),* })*) => {
        $(
            #[doc = concat!("`struct ", $c_name, "`.")]
            #[derive(Clone, Copy, Debug, Default)]
            #[repr(C)]
            pub struct $name {
                $(pub $field: $type,)*
            }
        )*

        /// The layout of every structure.
        pub fn layouts() -> Vec<Layout> {
            vec![$(($c_name, size_of::<$name>(), vec![
                $((stringify!($field), std::mem::offset_of!($name, $field), size_of::<$type>()),)*
            ]),)*]
        }
    };
}

structures! {
    Frame = "comms_frame" {
        data: u64, size: u32, length: u32, flags: u32,
        descriptor_count: u32, descriptors: [i32; MAX_DESCRIPTORS]
    }
    Call = "comms_call" { request: u64, request_size: u32, flags: u32, reply: Frame }
    Connect = "comms_connect" { timeout_ms: u32, flags: u32 }
    Listed = "comms_device" { id: u32, reserved: [u32; 3], name: [u8; 32] }
    List = "comms_list" {
        devices: u64, capacity: u32, count: u32, flags: u32, reserved: u32
    }
    Open = "comms_open" { id: u32, flags: u32, protocol: u16, reserved: [u16; 3] }
    Peer = "comms_peer" {
        groups: u64, group_capacity: u32, group_count: u32,
        pid: u32, uid: u32, gid: u32, reserved: u32
    }
    Share = "comms_share" { memory: i32, doorbell: i32, flags: u32, reserved: u32 }
}

/// The number of an ioctl.
pub type Command = nix::sys::ioctl::ioctl_num_type;

macro_rules! commands {
    ($($name:ident = $code:ident($number:literal $(, $argument:ty)?);)*) => {
        $(
            #[doc = concat!("`COMMS_IOC_", stringify!($name), "`.")]
            pub const $name: Command = nix::$code!(TYPE, $number $(, size_of::<$argument>())?);
        )*

        /// Every command, by its name after `COMMS_IOC_`.
        pub const COMMANDS: &[(&str, Command)] = &[$((stringify!($name), $name),)*];
    };
}

commands! {
    CONNECT = request_code_write(0x00, Connect);
    CALL = request_code_readwrite(0x01, Call);
    SEND = request_code_write(0x02, Frame);
    RECEIVE = request_code_readwrite(0x03, Frame);
    LIST_UARTS = request_code_readwrite(0x10, List);
    LIST_NETDEVS = request_code_readwrite(0x11, List);
    OPEN_UART = request_code_write(0x12, Open);
    OPEN_NETDEV = request_code_write(0x13, Open);
    REGISTER = request_code_none(0x20);
    ACCEPT = request_code_none(0x21);
    PEER = request_code_readwrite(0x22, Peer);
    SHARE = request_code_write(0x23, Share);
}
