//! The commands, each of which is a service's UUID and a number.

pub type Uuid = [u8; 16];

const BASIC_CONNECT: Uuid = 0xa289cc33_bcbb_8b4f_b6b0_133ec2aae6df_u128.to_be_bytes();
const MICROSOFT_EXTENSIONS: Uuid = 0x3d01dcc5_fef5_4d05_0d3a_bef7058e9aaf_u128.to_be_bytes();

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command {
    DeviceCaps,
    SubscriberStatus,
    RadioState,
    Pin,
    RegisterState,
    PacketService,
    SignalState,
    Connect,
    IpConfiguration,
    /// The APN and login of an LTE attach. Older modems lack it.
    AttachConfiguration,
    /// Reboots the modem. Older modems lack it.
    DeviceReset,
}

impl Command {
    pub(super) const ALL: [Self; 11] = [
        Self::DeviceCaps,
        Self::SubscriberStatus,
        Self::RadioState,
        Self::Pin,
        Self::RegisterState,
        Self::PacketService,
        Self::SignalState,
        Self::Connect,
        Self::IpConfiguration,
        Self::AttachConfiguration,
        Self::DeviceReset,
    ];

    /// `None` for one that we do not use.
    pub(super) fn find(service: &Uuid, number: u32) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|command| command.id() == (service, number))
    }

    pub(super) fn id(self) -> (&'static Uuid, u32) {
        match self {
            Self::DeviceCaps => (&BASIC_CONNECT, 1),
            Self::SubscriberStatus => (&BASIC_CONNECT, 2),
            Self::RadioState => (&BASIC_CONNECT, 3),
            Self::Pin => (&BASIC_CONNECT, 4),
            Self::RegisterState => (&BASIC_CONNECT, 9),
            Self::PacketService => (&BASIC_CONNECT, 10),
            Self::SignalState => (&BASIC_CONNECT, 11),
            Self::Connect => (&BASIC_CONNECT, 12),
            Self::IpConfiguration => (&BASIC_CONNECT, 15),
            Self::AttachConfiguration => (&MICROSOFT_EXTENSIONS, 3),
            Self::DeviceReset => (&MICROSOFT_EXTENSIONS, 10),
        }
    }

    /// As the specifications spell it.
    pub fn name(self) -> &'static str {
        match self {
            Self::DeviceCaps => "DEVICE_CAPS",
            Self::SubscriberStatus => "SUBSCRIBER_READY_STATUS",
            Self::RadioState => "RADIO_STATE",
            Self::Pin => "PIN",
            Self::RegisterState => "REGISTER_STATE",
            Self::PacketService => "PACKET_SERVICE",
            Self::SignalState => "SIGNAL_STATE",
            Self::Connect => "CONNECT",
            Self::IpConfiguration => "IP_CONFIGURATION",
            Self::AttachConfiguration => "LTE_ATTACH_CONFIG",
            Self::DeviceReset => "DEVICE_RESET",
        }
    }
}
