//! The starting point that most tests share.

use comms_testkit::lab::Lab;
use comms_testkit::{Service, ServiceBuilder, succeed};

/// A service in the lab's device with DHCP access points `wired` on `wan0` and, behind it, `backup`
/// on `wan1`.
pub fn two_access_points(lab: &Lab, builder: ServiceBuilder) -> Service {
    let service = lab.serve(builder);
    for (name, device, rank) in [("wired", "wan0", "1"), ("backup", "wan1", "2")] {
        succeed(&mut service.command(&[
            "iap", "add", name, "--device", device, "--dhcp", "--rank", rank,
        ]));
    }
    service
}
