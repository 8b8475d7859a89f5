//! VLAN interfaces, which a link makes when it starts.
//!
//! The link then runs on the interface as on any other. It is removed when its claim is given back.

use comms_protocol::{Context, Result, error};

use super::host::Host;
use super::settings::{Settings, Vlan};
use crate::base::reactor::Reactor;

/// Makes the interface `name` unless it is there, once its parent is up. Returns whether the parent
/// is still being set up.
pub fn prepare(reactor: &mut Reactor, host: &mut Host, name: &str, vlan: &Vlan) -> Result<bool> {
    let parent = &host.interfaces.named(&vlan.parent)?.state;
    let index = parent.index;
    match host.claims.get(index) {
        Some(claim) if claim.preparing => return Ok(true),
        // A parent that is up may be somebody else's, so it is claimed only to set it up.
        None if !parent.enabled => return host.prepare(reactor, &Settings::new(&vlan.parent)),
        _ => {}
    }
    if host.interfaces.named(name).is_ok() {
        return Ok(false);
    }
    match host.kernel.add_vlan(name, index, vlan.id) {
        Ok(()) => {
            host.refresh(reactor);
            Ok(false)
        }
        Err(cause) if cause.raw_os_error() == Some(libc::EEXIST) => Err(error!(
            InUse,
            "{} has VLAN {} already, under another name than {name}", vlan.parent, vlan.id
        )),
        Err(cause) if cause.raw_os_error() == Some(libc::EOPNOTSUPP) => Err(error!(
            NotSupported,
            "cannot make {name}: the kernel lacks the module 8021q, or {} is not Ethernet",
            vlan.parent
        )),
        Err(cause) => Err(cause).context(format_args!("make the VLAN interface {name}")),
    }
}
