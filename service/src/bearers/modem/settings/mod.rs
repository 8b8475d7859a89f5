//! An access point's records, checked and turned into commands before its port is touched.

mod bearer;
mod circuit;
mod fields;
mod packet;
mod ppp;
mod qos;

use std::time::Duration;

use comms_protocol::{Context, Result, error};
use commsdat::Database;

pub use self::bearer::{BearerSettings, usual_line};
pub use self::circuit::{Callback, Circuit};
pub use self::packet::{Apn, Packet};
pub use self::ppp::{AuthProtocol, Authentication};
use super::ppp::PppSettings;
use super::vendors::Mode;
use crate::bearers::Records;
use crate::bearers::ip_settings::{find, for_interface};
use crate::devices::net::{self, Ipv4};

/// How long a module may take to raise its device's carrier once the context is active.
const DEVICE_PATIENCE: Duration = Duration::from_secs(20);

pub struct Settings {
    pub bearer: BearerSettings,
    pub service: Service,
    /// The other side makes the call.
    pub incoming: bool,
    pub ppp: PppSettings,
    pub authentication: Authentication,
    /// For the modem's own device. Its name may come later, and with PPP its addresses too.
    pub interface: net::Settings,
    /// The same for MBIM and QMI, which run both IP versions unless the records choose.
    pub wwan_interface: net::Settings,
}

pub enum Service {
    Packet(Packet),
    Circuit(Circuit),
}

impl Settings {
    pub fn read(database: &Database, records: &Records) -> Result<Self> {
        let modem = find(database, &records.bearer)?;
        let record = find(database, &records.service)?;
        let bearer = BearerSettings::read(modem, record).context(modem)?;
        let incoming = matches!(record.table(), "IncomingGPRS" | "DialInISP");
        let service = match record.table() {
            "OutgoingGPRS" | "IncomingGPRS" => {
                Packet::read(database, modem, record, incoming).map(Service::Packet)
            }
            "DialOutISP" | "DialInISP" => Circuit::read(
                database,
                records,
                modem,
                record,
                !incoming && !bearer.direct,
            )
            .map(Service::Circuit),
            _ => Err(error!(
                NetDialDatabaseTypeUnknown,
                "a modem cannot connect to this kind of service"
            )),
        };
        let service = service.context(record)?;
        let ppp = ppp::read(modem, &bearer, record, incoming)?;
        let interface_with = |families| -> Result<net::Settings> {
            let device = bearer.device.as_deref().unwrap_or_default();
            let mut interface = for_interface(&record, device, families)?;
            interface.wait_for_interface = DEVICE_PATIENCE;
            interface.mtu = commsdat::iap::fields::mtu(modem);
            if let Ipv4::Static { gateway, .. } = &mut interface.ipv4 {
                *gateway = gateway.and(ppp.peer_address);
            }
            Ok(interface)
        };
        let interface = interface_with((ppp.ipv4, ppp.ipv6))?;
        let wwan_interface = match &service {
            Service::Packet(packet) if packet.wwan_pdp_type != packet.pdp_type => {
                interface_with((true, true))?
            }
            _ => interface.clone(),
        };
        Ok(Self {
            bearer,
            service,
            incoming,
            ppp,
            authentication: Authentication::read(record).context(record)?,
            interface,
            wwan_interface,
        })
    }

    /// The settings that have no effect when the modem is controlled over the protocol of `mode`.
    pub fn ignored_by(&self, mode: Mode) -> Vec<&'static str> {
        let Service::Packet(packet) = &self.service else {
            return Vec::new();
        };
        let has_quality = !packet.quality_of_service.commands(0).is_empty();
        let settings = [
            (
                "--context",
                mode == Mode::Mbim && packet.context_id.is_some(),
            ),
            ("the quality of service", has_quality),
            (
                "the context's address and compression",
                packet.has_context_options(),
            ),
            ("EnableIPHeaderComp", self.ppp.header_compression),
            ("EnableSWComp", self.ppp.payload_compression),
            ("IfServerMode", self.ppp.server),
            ("RequirePeerAuth", self.ppp.require_peer_authentication),
        ];
        let mut ignored = Vec::new();
        for (name, is_set) in settings {
            if is_set {
                ignored.push(name);
            }
        }
        ignored
    }
}
