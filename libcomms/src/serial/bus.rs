//! Sharing a port request by request.

use comms_protocol::Result;
use comms_protocol::serial::{BusMode, JoinBus};

use super::Port;

impl Port {
    /// Makes the port a bus for as long as this holder has it. Every holder's requests then go out
    /// whole and one at a time, and each holder reads only the answers to its own. It fails with
    /// `InUse` if the port is a bus of another mode.
    ///
    /// ```no_run
    /// # let session = comms::Session::connect()?;
    /// let port = comms::Port::open(&session, "COMM::0", comms::Access::Shared)?;
    /// port.join_bus(&"modbus-rtu,timeout=200".parse()?)?;
    /// # Ok::<(), comms::Error>(())
    /// ```
    pub fn join_bus(&self, mode: &BusMode) -> Result<()> {
        self.join(mode, false)
    }

    /// As [`join_bus`](Self::join_bus), but this holder writes and reads Modbus TCP frames, which
    /// the service translates.
    pub fn join_bus_as_modbus_tcp(&self, mode: &BusMode) -> Result<()> {
        self.join(mode, true)
    }

    fn join(&self, mode: &BusMode, modbus_tcp: bool) -> Result<()> {
        self.flush_writes()?;
        self.handle.call(&JoinBus {
            mode: mode.clone(),
            modbus_tcp,
        })
    }
}
