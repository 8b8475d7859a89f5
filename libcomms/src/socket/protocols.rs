//! Listing, starting and stopping the protocols that sockets can use. These are calls of the
//! session.

use comms_protocol::socket::{
    Family, ListProtocols, Protocol, ProtocolInfo, StartProtocol, StopProtocol,
};
use comms_protocol::{Result, error};

use crate::Session;

impl Session {
    /// The protocols that sockets can use.
    pub fn protocols(&self) -> Result<Vec<ProtocolInfo>> {
        self.call(&ListProtocols {})
    }

    /// The protocol with this name, such as `tcp` or `udp6`, in any letter case.
    pub fn find_protocol(&self, name: &str) -> Result<ProtocolInfo> {
        let found = self
            .protocols()?
            .into_iter()
            .find(|protocol| protocol.name.eq_ignore_ascii_case(name));
        found.ok_or_else(|| error!(NotFound, "there is no protocol named {name:?}"))
    }

    /// Checks that a protocol works on this device, and keeps it loaded. Opening a socket does not
    /// need this.
    pub fn start_protocol(&self, family: Family, protocol: Protocol) -> Result<()> {
        self.call(&StartProtocol { family, protocol })
    }

    /// Unloads a protocol. It fails with `InUse` while any client has a socket of it.
    pub fn stop_protocol(&self, family: Family, protocol: Protocol) -> Result<()> {
        self.call(&StopProtocol { family, protocol })
    }
}
