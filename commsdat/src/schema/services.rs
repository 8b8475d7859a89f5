//! The services that modems connect to: dial-up providers and packet networks.

use super::lan::{ADDRESS_FROM_SERVER, DNS_FROM_SERVER, GATEWAY, IP};
use super::words::{
    AIUR, AUTH_PROTOCOL, BEARER_CE, BEARER_NAME, BEARER_PROTOCOL, BEARER_SPEED, CALLBACK, CHANNEL_CODING, CIRCUIT, ISP_TYPE, PDP_TYPE,
};
use super::{Field as F, Table};

pub static DIAL_OUT_ISP: Table = Table::new("DialOutISP", "A provider to dial", &[DIAL_UP, PPP, IP, CIRCUIT_DATA]);
pub static DIAL_IN_ISP: Table = Table::new("DialInISP", "A caller to answer", &[DIAL_UP, PPP, IP, CIRCUIT_DATA]);
pub static OUTGOING_GPRS: Table = Table::new("OutgoingGPRS", "A cellular packet service", &[PACKET, PPP, IP]);
pub static INCOMING_GPRS: Table = Table::new("IncomingGPRS", "A packet service that the network starts", &[PACKET, PPP, IP]);

const PPP: &[F] = &[
    F::short("IfAuthName", "The user name").live(),
    F::short("IfAuthPass", "The password").secret().live(),
    F::choice("IfAuthProtocol", AUTH_PROTOCOL, "How the login is sent").live(),
    F::flag("IfPromptForAuth", "Whether the user is asked for those two").not_null().or_flag(false).live(),
    F::uint("AuthRetries", "How often the user is asked again after a refusal").live(),
    F::flag("DisablePlainTextAuth", "Whether PAP is refused").live(),
    F::flag("EnableLCPExtension", "The LCP extensions of RFC 1570").also(&["EnableLCPExtensions"]).or_flag(false),
    F::flag("EnableIPHeaderComp", "Whether PPP compresses headers").live(),
    F::flag("EnableSWComp", "Whether PPP compresses data").live(),
    F::flag("IfServerMode", "Whether we are the PPP server").live(),
    F::short("IfParams", "Parameters of Symbian's link protocol module"),
    F::short("IfName", "Symbian's link protocol module"),
];

const DIAL_UP: &[F] = &[
    F::short("Description", "A note about the provider"),
    F::choice("Type", ISP_TYPE, "What the provider offers"),
    F::short("DefaultTelNum", "The number to dial").also(&["DefaultTelNumber"]).live(),
    F::flag("DialResolution", "Whether the location's rules apply to it").not_null().or_flag(true).live(),
    F::link("Chargecard", "Chargecard", "The card that pays for the call").in_xml("ChargecardRef").live(),
    F::medium("InitString", "Sent to the modem before the call").live(),
    F::flag("UseLoginScript", "Whether the login script is run").not_null().or_flag(true).live(),
    F::long("LoginScript", "The login script").live(),
    F::flag("PromptForLogin", "Whether the user is asked for the script's name and password").not_null().or_flag(true).live(),
    F::short("LoginName", "The script's user name").live(),
    F::short("LoginPass", "The script's password").secret().live(),
    F::flag("DisplayPCT", "Whether a terminal is shown during login"),
    F::flag("RequirePeerAuth", "Whether the peer must authenticate against pppd's secrets files").or_flag(false).live(),
    F::uint("Authentication", "An older authentication setting"),
    F::flag("IfCallbackEnabled", "Whether the provider is asked to call back").live(),
    F::choice("IfCallbackType", CALLBACK, "How it is asked").or(0).live(),
    F::medium("IfCallbackInfo", "The number to call back").live(),
    F::uint("CallbackTimeout", "Microseconds to wait for the call").or(0).live(),
    ADDRESS_FROM_SERVER.not_null(),
    DNS_FROM_SERVER.not_null(),
    GATEWAY,
];

const CIRCUIT_DATA: &[F] = &[
    F::choice("BearerName", BEARER_NAME, "The circuit's data service").live(),
    F::up_to("BearerService", 8, "The same, as a number").live(),
    F::choice("BearerSpeed", BEARER_SPEED, "The circuit's bits per second").live(),
    F::choice("BearerProtocol", BEARER_PROTOCOL, "The circuit's protocol").live(),
    F::choice("BearerCE", BEARER_CE, "Whether the circuit is transparent").live(),
    F::choice("BearerType", CIRCUIT, "Ordinary or high-speed circuit").live(),
    F::choice("BearerTechnology", CIRCUIT, "The same, in later files").live(),
    F::choice("ChannelCoding", CHANNEL_CODING, "HSCSD channel coding, in hundreds of bits per second").live(),
    F::choice("AIUR", AIUR, "HSCSD air interface rate").live(),
    F::uint("RequestedTimeSlots", "HSCSD time slots to ask for").live(),
    F::uint("MaximumTimeSlots", "The most HSCSD time slots to ask for later").live(),
    F::up_to("Asymmetry", 2, "HSCSD bias: 0 none, 1 downlink, 2 uplink").also(&["Assymetry"]),
    F::flag("UserInitUpgrade", "Whether the user starts HSCSD upgrades"),
    F::flag("UseEdge", "Whether to use EDGE"),
    F::up_to("RlpVersion", 3, "The radio link protocol's version plus 1; 0 for any").live(),
    F::uint("IwfToMs", "RLP window from the network").live(),
    F::uint("MsToIwf", "RLP window to the network").live(),
    F::uint("AckTimer", "RLP acknowledgement time, in microseconds").live(),
    F::uint("RetransmissionAttempts", "RLP retransmissions").live(),
    F::uint("ResequencePeriod", "RLP resequencing time, in microseconds").or(0).live(),
    F::up_to("V42Compression", 3, "V.42 bis: 0 off, 1 sending, 2 receiving, 3 both").live(),
    F::uint("V42Codewords", "V.42 bis dictionary size").or(0).live(),
    F::uint("V42MaxLength", "V.42 bis longest string").live(),
];

// Quality-of-service classes are plain integers: files hold the specification's numbers, Symbian's
// bits or 3GPP's codes.
const PACKET: &[F] = &[
    F::medium("APN", "The access point name").live(),
    F::choice("PDPType", PDP_TYPE, "The packet protocol").live(),
    F::short("PDPAddress", "The address to ask for").live(),
    F::uint("ContextId", "The modem's context number; unset to have one chosen").live(),
    F::short("Operator", "The MCC and MNC of the only network to use").live(),
    F::flag("AllowRoaming", "Whether to connect on another operator's network").or_flag(false).live(),
    ADDRESS_FROM_SERVER,
    DNS_FROM_SERVER,
    GATEWAY.or_text("0.0.0.1"),
    F::uint("ReqPrecedence", "Requested precedence class").live(),
    F::uint("ReqDelay", "Requested delay class").live(),
    F::uint("ReqReliability", "Requested reliability class").live(),
    F::uint("ReqPeakThroughput", "Requested peak throughput class").live(),
    F::uint("ReqMeanThroughput", "Requested mean throughput class").live(),
    F::uint("MinPrecedence", "Least precedence class").also(&["MinPrecedenceDelay"]).live(),
    F::uint("MinDelay", "Least delay class").live(),
    F::uint("MinReliability", "Least reliability class").also(&["MinReliablility"]).live(),
    F::uint("MinPeakThroughput", "Least peak throughput class").live(),
    F::uint("MinMeanThroughput", "Least mean throughput class").live(),
    F::link("UmtsR99QoSAndOn", "UmtsR99QoSAndOn", "3G quality of service").in_xml("UmtsR99QoSAndOnRef").live(),
    F::uint("QosWarningTimeout", "Microseconds before a warning of poor service"),
    F::flag("DataCompression", "Whether the context compresses data").live(),
    F::flag("HeaderCompression", "Whether the context compresses headers").also(&["Header Compression"]).live(),
    F::short("R5DataCompression", "Release 5 data compression"),
    F::short("R5HeaderCompression", "Release 5 header compression"),
    F::short("PacketFlowIdentifier", "The packet flow"),
    F::short("UmtsGprsRelease", "The 3GPP release of the settings"),
    F::flag("AnonymousAccess", "Whether to connect without identifying the subscriber"),
    F::flag("GprsUseEdge", "Whether to use EDGE"),
    F::choice("GprsAccessPointType", ISP_TYPE, "What the provider offers"),
];

pub static UMTS_QOS: Table = Table::new("UmtsR99QoSAndOn", "The quality of service of a 3G context", &[&[
    F::uint("ReqTrafficClass", "Requested traffic class").live(),
    F::uint("MinTrafficClass", "Least traffic class").live(),
    F::uint("ReqDeliveryOrder", "Requested delivery in order").live(),
    F::uint("MinDeliveryOrder", "Least delivery in order").live(),
    F::uint("ReqDeliverErroneousSDU", "Requested delivery of damaged packets").also(&["ReqDeliveryErroneousSDU"]).live(),
    F::uint("MinDeliverErroneousSDU", "Least delivery of damaged packets").also(&["MinDeliveryErroneousSDU"]).live(),
    F::uint("ReqMaxSDUSize", "Requested largest packet").live(),
    F::uint("MinAcceptableMaxSDUSize", "Least largest packet").live(),
    F::uint("ReqMaxUplinkRate", "Requested top uplink rate").live(),
    F::uint("ReqMinUplinkRate", "Least top uplink rate").live(),
    F::uint("ReqMaxDownlinkRate", "Requested top downlink rate").live(),
    F::uint("ReqMinDownlinkRate", "Least top downlink rate").live(),
    F::uint("ReqBER", "Requested bit error ratio class").live(),
    F::uint("MaxBER", "Worst bit error ratio class").live(),
    F::uint("ReqSDUErrorRatio", "Requested packet error ratio class").live(),
    F::uint("MaxSDUErrorRatio", "Worst packet error ratio class").live(),
    F::uint("ReqTrafficHandlingPriority", "Requested handling priority").live(),
    F::uint("MinTrafficHandlingPriority", "Least handling priority").live(),
    F::uint("ReqTransferDelay", "Requested delay, in milliseconds").live(),
    F::uint("MaxTransferDelay", "Worst delay, in milliseconds").live(),
    F::uint("ReqGuaranteedUplinkRate", "Requested guaranteed uplink rate").live(),
    F::uint("MinGuaranteedUplinkRat", "Least guaranteed uplink rate").also(&["MinGuaranteedUplinkRate", "MinGuaranteedUplink"]).live(),
    F::uint("ReqGuaranteedDownlinkRate", "Requested guaranteed downlink rate").live(),
    F::uint("MinGuaranteedDownlinkRate", "Least guaranteed downlink rate").live(),
    F::flag("SignallingIndication", "Whether the context carries signalling").live(),
    F::flag("IMCNSignallingIndication", "Whether it carries IMS signalling"),
    F::up_to("SourceStatisticsDescriptor", 1, "1 if the source is speech").live(),
]]);
