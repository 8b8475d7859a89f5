//! The GPRS records, as the commands of 3GPP TS 27.007, 10.1.

use std::net::IpAddr;

use comms_protocol::connection::parse_apn;
use comms_protocol::{Result, error};
use commsdat::{Database, Record};

use super::fields::{command, parameter_list};
use super::ppp;
use super::qos::QualityOfService;
use crate::bearers::modem::at::{Command, quoted};

pub struct Packet {
    pub context_id: u32,
    pub pdp_type: &'static str,
    pub apn: String,
    pub define_context: Command,
    /// The modem need not know these.
    pub quality_of_service: Vec<Command>,
    /// The user's commands, which the modem must accept.
    pub before_call: Vec<Command>,
    pub dial: Command,
    pub device: Option<String>,
    pub start_device: Option<Command>,
    pub stop_device: Option<Command>,
    pub allow_roaming: bool,
    pub detach_afterwards: bool,
}

impl Packet {
    pub(super) fn read(
        database: &Database,
        modem: Record,
        service: Record,
        incoming: bool,
    ) -> Result<Self> {
        let globals = database.globals();
        let device = modem.text("Device").map(|name| name.trim().to_owned());
        if incoming && globals.bool("AcceptIncomingGprs") == Some(false) {
            return Err(error!(
                AccessDenied,
                "the global setting AcceptIncomingGprs is FALSE"
            ));
        }
        if incoming && device.is_some() {
            return Err(error!(
                NotSupported,
                "an incoming context runs over PPP, so its bearer can have no Device"
            ));
        }
        let context_id = service.uint("ContextId").unwrap_or(1);
        let pdp_type = match (service.word("PDPType"), ppp::families(service)?) {
            (Some(other @ ("X25" | "CDPD")), _) => {
                return Err(error!(NotSupported, "PDPType {other} carries no IP"));
            }
            (Some("PPP"), _) => "PPP",
            (_, (true, true)) => "IPV4V6",
            (_, (false, _)) => "IPV6",
            _ => "IP",
        };
        let apn = parse_apn(service.text("APN").unwrap_or_default())?;
        let address = service.text("PDPAddress").map(str::trim);
        let address = address.filter(|text| {
            !text
                .parse()
                .is_ok_and(|address: IpAddr| address.is_unspecified())
        });
        let compression = |field| (service.bool(field) == Some(true)).then(|| 1.to_string());
        let definition = [
            Some(quoted(pdp_type)),
            Some(quoted(&apn)),
            address.map(quoted),
            compression("DataCompression"),
            compression("HeaderCompression"),
        ];

        // Symbian's own files keep the packet dial string in IspInitString.
        let own_dial = modem
            .text("IspInitString")
            .filter(|text| text.trim_start().starts_with('*'));
        let isp_init = if own_dial.is_some() {
            None
        } else {
            command(modem, "IspInitString")?
        };
        let dial = own_dial.map_or_else(
            || Ok(Command::new(format!("D*99***{context_id}#"))),
            Command::dial,
        )?;
        Ok(Self {
            context_id,
            pdp_type,
            define_context: Command::new(format!(
                "+CGDCONT={context_id},{}",
                parameter_list(&definition)
            )),
            apn,
            quality_of_service: QualityOfService::read(service).commands(context_id),
            before_call: command(modem, "DataInitString")?
                .into_iter()
                .chain(isp_init)
                .collect(),
            dial,
            device,
            start_device: command(modem, "DeviceStartString")?,
            stop_device: command(modem, "DeviceStopString")?,
            allow_roaming: service.bool("AllowRoaming") == Some(true),
            detach_afterwards: globals.uint("GPRSAttachMode") == Some(1),
        })
    }
}
