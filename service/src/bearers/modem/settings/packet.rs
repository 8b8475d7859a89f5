//! The GPRS records, as the commands of 3GPP TS 27.007, 10.1.

use std::net::IpAddr;

use comms_protocol::connection::parse_apn;
use comms_protocol::{Result, error};
use commsdat::iap::parse;
use commsdat::{Database, Record};

use super::fields::{command, parameter_list};
use super::ppp;
use super::qos::QualityOfService;
use crate::bearers::modem::at::{Command, Template, quoted};

/// The value of the global `GPRSAttachMode` that detaches after each link.
const ATTACH_WHEN_NEEDED: u32 = 1;

pub enum Apn {
    /// An empty name leaves the choice to the network.
    Named(String),
    /// From the list of providers, by the SIM's operator.
    Automatic,
}

pub struct Packet {
    /// The user's choice, if there is one.
    pub context_id: Option<u32>,
    pub pdp_type: &'static str,
    /// The same for MBIM and QMI, which ask for both IP versions unless the records choose.
    pub wwan_pdp_type: &'static str,
    pub apn: Apn,
    /// The parameters of `+CGDCONT` that follow the APN.
    context_options: [Option<String>; 3],
    /// The MCC and MNC of the only network to use.
    pub operator: Option<String>,
    /// The modem need not know these commands.
    pub quality_of_service: QualityOfService,
    /// The user's commands, which the modem must accept.
    pub before_call: Vec<Command>,
    /// In place of the standard dial string.
    pub dial: Option<Command>,
    pub start_device: Option<Template>,
    pub stop_device: Option<Template>,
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
        if incoming && globals.bool("AcceptIncomingGprs") == Some(false) {
            return Err(error!(
                AccessDenied,
                "the global setting AcceptIncomingGprs is FALSE"
            ));
        }
        if incoming && modem.text("Device").is_some() {
            return Err(error!(
                NotSupported,
                "an incoming context runs over PPP, so its bearer can have no Device"
            ));
        }
        let pdp_type = match (service.word("PDPType"), ppp::families(service)?) {
            (Some(other @ ("X25" | "CDPD")), _) => {
                return Err(error!(NotSupported, "PDPType {other} carries no IP"));
            }
            (Some("PPP"), _) => "PPP",
            (_, (true, true)) => "IPV4V6",
            (_, (false, _)) => "IPV6",
            _ => "IP",
        };
        let apn = match parse_apn(service.text("APN").unwrap_or_default())? {
            apn if apn.eq_ignore_ascii_case(parse::AUTO) => Apn::Automatic,
            apn => Apn::Named(apn),
        };
        let is_unspecified = |text: &str| text.parse().is_ok_and(|it: IpAddr| it.is_unspecified());
        let address = service.text("PDPAddress").map(str::trim);
        let compression = |field| (service.bool(field) == Some(true)).then(|| "1".to_owned());
        let template = |field| {
            let text = modem.text(field);
            text.map(|it| Template::from_setting(field, it)).transpose()
        };

        let mut before_call = Vec::from_iter(command(modem, "DataInitString")?);
        let mut dial = None;
        match modem.text("IspInitString") {
            // Symbian's own files keep the packet dial string in this field.
            Some(text) if text.trim_start().starts_with('*') => dial = Some(Command::dial(text)?),
            _ => before_call.extend(command(modem, "IspInitString")?),
        }
        Ok(Self {
            context_id: service.uint("ContextId"),
            pdp_type,
            wwan_pdp_type: if ppp::names_families(service) {
                pdp_type
            } else {
                "IPV4V6"
            },
            apn,
            context_options: [
                address.filter(|text| !is_unspecified(text)).map(quoted),
                compression("DataCompression"),
                compression("HeaderCompression"),
            ],
            operator: service.text("Operator").map(parse::operator).transpose()?,
            quality_of_service: QualityOfService::read(service),
            before_call,
            dial,
            start_device: template("DeviceStartString")?,
            stop_device: template("DeviceStopString")?,
            allow_roaming: service.bool("AllowRoaming") == Some(true),
            detach_afterwards: globals.uint("GPRSAttachMode") == Some(ATTACH_WHEN_NEEDED),
        })
    }

    /// Whether the records ask more of a context than its type and APN.
    pub fn has_context_options(&self) -> bool {
        self.context_options.iter().any(Option::is_some)
    }

    pub fn definition(&self, context: u32, pdp_type: &str, apn: &str) -> Command {
        let mut parameters = vec![Some(quoted(pdp_type)), Some(quoted(apn))];
        parameters.extend(self.context_options.clone());
        Command::new(format!(
            "+CGDCONT={context},{}",
            parameter_list(&parameters)
        ))
    }
}
