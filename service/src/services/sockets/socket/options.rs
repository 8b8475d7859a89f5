//! Socket options. Only those that need no privilege and cannot make the service block are
//! offered. The service keeps a few itself, and passes the rest to the kernel.

use std::net::{IpAddr, Ipv4Addr};

use comms_protocol::socket::{SetMembership, SocketOption};
use comms_protocol::{Context, Result, error};
use libc::{IPPROTO_IP, IPPROTO_IPV6, IPPROTO_TCP, SOL_SOCKET, c_int};
use socket2::InterfaceIndexOrAddress;

use super::Socket;
use crate::base::sys::socket::{get_int, set_int};
use crate::base::sys::transfer::{self, Query};

/// The value of `TransferTo` that offers the socket to no user.
const NOBODY: i64 = -1;

impl Socket {
    pub fn set_option(&mut self, option: SocketOption, value: i64) -> Result<()> {
        let out_of_range = |_| error!(Argument, "{value} is out of range for {option:?}");
        match option {
            SocketOption::NonBlocking => self.non_blocking = value != 0,
            SocketOption::TransferTo if value == NOBODY => self.transfer_to = None,
            SocketOption::TransferTo => {
                self.transfer_to = Some(value.try_into().map_err(out_of_range)?)
            }
            _ => {
                let (level, name) = self.kernel_option(option)?;
                let value = value.try_into().map_err(out_of_range)?;
                set_int(&self.inner, level, name, value)
                    .context(format_args!("cannot set {option:?} to {value}"))?;
            }
        }
        Ok(())
    }

    pub fn option(&self, option: SocketOption) -> Result<i64> {
        let from_kernel = match option {
            SocketOption::NonBlocking => return Ok(self.non_blocking.into()),
            SocketOption::TransferTo => return Ok(self.transfer_to.map_or(NOBODY, i64::from)),
            SocketOption::SelectPoll => return Ok(self.poll().into()),
            SocketOption::LastError => return Ok(self.last_error.into()),
            SocketOption::AtUrgentMark => transfer::query(&self.inner, Query::AtUrgentMark),
            SocketOption::BytesPending => {
                let undelivered = if self.kind.is_stream() {
                    self.input.rest.len() as c_int
                } else {
                    0
                };
                transfer::query(&self.inner, Query::BytesPending).map(|count| count + undelivered)
            }
            _ => {
                let (level, name) = self.kernel_option(option)?;
                get_int(&self.inner, level, name)
            }
        };
        from_kernel
            .map(i64::from)
            .context(format_args!("cannot read {option:?}"))
    }

    /// The kernel's level and name for an option.
    fn kernel_option(&self, option: SocketOption) -> Result<(c_int, c_int)> {
        let tcp = self.kind.is_stream();
        let v6 = self.kind.is_v6();
        let ip = |v4_name, v6_name| {
            if v6 {
                (IPPROTO_IPV6, v6_name)
            } else {
                (IPPROTO_IP, v4_name)
            }
        };
        Ok(match option {
            SocketOption::ReceiveBuffer => (SOL_SOCKET, libc::SO_RCVBUF),
            SocketOption::SendBuffer => (SOL_SOCKET, libc::SO_SNDBUF),
            SocketOption::ReuseAddress => (SOL_SOCKET, libc::SO_REUSEADDR),
            SocketOption::Broadcast if !tcp => (SOL_SOCKET, libc::SO_BROADCAST),
            SocketOption::KeepAlive if tcp => (SOL_SOCKET, libc::SO_KEEPALIVE),
            SocketOption::UrgentInline if tcp => (SOL_SOCKET, libc::SO_OOBINLINE),
            SocketOption::KeepAliveIdle if tcp => (IPPROTO_TCP, libc::TCP_KEEPIDLE),
            SocketOption::KeepAliveInterval if tcp => (IPPROTO_TCP, libc::TCP_KEEPINTVL),
            SocketOption::KeepAliveCount if tcp => (IPPROTO_TCP, libc::TCP_KEEPCNT),
            SocketOption::NoDelay if tcp => (IPPROTO_TCP, libc::TCP_NODELAY),
            SocketOption::UserTimeout if tcp => (IPPROTO_TCP, libc::TCP_USER_TIMEOUT),
            SocketOption::HopLimit => ip(libc::IP_TTL, libc::IPV6_UNICAST_HOPS),
            SocketOption::TrafficClass => ip(libc::IP_TOS, libc::IPV6_TCLASS),
            SocketOption::V6Only if v6 => (IPPROTO_IPV6, libc::IPV6_V6ONLY),
            SocketOption::MulticastHopLimit if !tcp => {
                ip(libc::IP_MULTICAST_TTL, libc::IPV6_MULTICAST_HOPS)
            }
            SocketOption::MulticastLoop if !tcp => {
                ip(libc::IP_MULTICAST_LOOP, libc::IPV6_MULTICAST_LOOP)
            }
            SocketOption::SelectPoll
            | SocketOption::BytesPending
            | SocketOption::AtUrgentMark
            | SocketOption::LastError => {
                return Err(error!(NotSupported, "{option:?} is read-only"));
            }
            _ => {
                return Err(error!(
                    NoProtocolOpt,
                    "a {} socket has no option {option:?}", self.kind.name
                ));
            }
        })
    }

    pub fn set_membership(&self, change: SetMembership) -> Result<()> {
        let SetMembership {
            group,
            interface,
            member,
        } = change;
        let v4_interface = match interface {
            0 => InterfaceIndexOrAddress::Address(Ipv4Addr::UNSPECIFIED),
            index => InterfaceIndexOrAddress::Index(index),
        };
        let changed = match (group, member) {
            (IpAddr::V4(group), true) => self.inner.join_multicast_v4_n(&group, &v4_interface),
            (IpAddr::V4(group), false) => self.inner.leave_multicast_v4_n(&group, &v4_interface),
            (IpAddr::V6(group), true) => self.inner.join_multicast_v6(&group, interface),
            (IpAddr::V6(group), false) => self.inner.leave_multicast_v6(&group, interface),
        };
        changed.context(format_args!(
            "cannot {} group {group}",
            if member { "join" } else { "leave" }
        ))
    }
}
