//! Access points, and the tables that choose between them.

use super::words::{CLASS_C, DIALOG, DIRECTION, KEEP};
use super::{Field as F, Kind, Table};

pub static NETWORK: Table = Table::new("Network", "A network that access points lead to", &[&[
    F::medium("HostName", "The host name that DHCP sends on this network").live(),
]]);

pub static IAP: Table = Table::new("IAP", "An internet access point: a service reached over a bearer", &[&[
    F::new("IAPServiceType", Kind::TableName, "The table of the service").live(),
    F::new("IAPService", Kind::TypedLink("IAPServiceType"), "The service").not_null().live(),
    F::new("IAPBearerType", Kind::TableName, "The table of the bearer").live(),
    F::new("IAPBearer", Kind::TypedLink("IAPBearerType"), "The bearer").live(),
    F::link("IAPNetwork", "Network", "The network that it leads to").live(),
    F::uint("IAPNetworkWeighting", "Where there are no ranks, the highest weighting is tried first").live(),
    F::link("Location", "Location", "The dialling rules for its number").in_xml("LocationRef").live(),
    F::link("Chargecard", "Chargecard", "The card that pays for the call").in_xml("ChargecardRef").live(),
    F::uint("IAPAppSid", "The only user id that may use it; 0 for anyone").live(),
    F::medium("Probe", "Probe targets, separated by spaces: `icmp://IP`, `tcp://IP:PORT`").live(),
    F::uint("ProbeInterval", "Milliseconds between probes").live(),
    F::uint("ProbeTimeout", "Milliseconds to wait for an answer").live(),
    F::uint("ProbeAttempts", "Failed probes in a row that mean the link is lost").live(),
    F::uint("FailbackDelay", "Seconds for which the link must be stable before clients move back").live(),
    F::medium("ProbeNames", "The names that `dns://` probes look up, separated by spaces").live(),
    F::up_to("MaxLoss", 100, "The percentage of lost probes at which a better link is preferred").live(),
    F::flag("RequireProbe", "Whether it is never used while its probes fail").live(),
    F::choice("Keep", KEEP, "When the link is up although no client uses it").live(),
    F::uint("CheckEvery", "Seconds between trial starts of a link that is down").live(),
]]).no_template();

pub static CONNECTION_PREFERENCES: Table = Table::new("ConnectionPreferences", "The order of access points", &[&[
    F::uint("Ranking", "1 is tried first, 0 never; unique within a direction").live(),
    F::choice("Direction", DIRECTION, "Whether it is for outgoing or incoming connections").live(),
    F::new("BearerSet", Kind::Bearers, "The bearers that may be used").live(),
    F::choice("DialogPref", DIALOG, "Whether the user is asked first").live(),
    F::link("IAP", "IAP", "The access point").in_xml("IAPRef").live(),
]]).no_template();

pub static PROXIES: Table = Table::new("Proxies", "A service's proxy, for programs to read and use", &[&[
    F::new("ProxyServiceType", Kind::TableName, "The table of the service").live(),
    F::new("ISP", Kind::TypedLink("ProxyServiceType"), "The service").in_xml("ISPRef").live(),
    F::flag("UseProxyServer", "Whether programs should use the proxy").live(),
    F::short("ProtocolName", "The protocol that it carries, such as `http`"),
    F::long("ProxyServerName", "Its host name"),
    F::up_to("PortNumber", 65_535, "Its port"),
    F::long("Exceptions", "Hosts to reach directly, separated by semicolons"),
]]).no_template().in_xml("Proxy");

pub static GLOBAL_SETTINGS: Table = Table::new("GlobalSettings", "Settings of the whole device, in one record", &[&[
    F::uint("ConnectionAttempts", "The last rank that is tried").or(2).live(),
    F::uint("RedialAttempts", "How often a busy number is dialled again").not_null().or(0).live(),
    F::link("DefaultNetwork", "Network", "The network used when a client names none").live(),
    F::link("DefaultTier", "TierTable", "The tier whose default access point is used").live(),
    F::link("DefaultSnap", "AccessPointTable", "The access point record used when a client names none").live(),
    F::flag("PromptForSnap", "Whether the user chooses the access point record"),
    F::flag("PromptUser", "Whether the user is asked before connecting"),
    F::up_to("GPRSAttachMode", 1, "Attach to the packet network: 0 when possible, 1 when needed").live(),
    F::flag("AcceptIncomingGprs", "Whether incoming packet connections are accepted").live(),
    F::choice("GPRSClassCBearer", CLASS_C, "The bearer that a class C modem prefers"),
    F::link("ModemForDataAndFax", "ModemBearer", "The default modem"),
    F::link("LocationForDataAndFax", "Location", "The default location for dialling").live(),
    F::link("DefaultDialOutISP", "DialOutISP", "The default dial-out service"),
    F::link("DefaultDialInISP", "DialInISP", "The default dial-in service"),
    F::uint("ClientTimeout", "The client time-out of older programs, in seconds"),
    F::uint("RouteTimeout", "The route time-out of older programs, in seconds"),
    F::link("ModemForPhoneServicesAndSMS", "ModemBearer", "The modem for voice and SMS"),
    F::link("LocationForPhoneServicesAndSMS", "Location", "The location for voice and SMS"),
    F::up_to("SmsBearer", 3, "SMS by 0 packet, 1 circuit, 2 packet if possible, 3 circuit if possible"),
    F::up_to("SmsReceiveMode", 4, "Who stores and acknowledges an incoming SMS"),
    F::short("BearerAvailabilityCheckTSY", "A Symbian telephony module").also(&["BearerAvailablityCheckTSY"]),
    F::uint("MaxMBufHeap", "Symbian's MBuf heap size; c32start.ini sets ours"),
    F::link("DefaultAgent", "AgentLookup", "A Symbian connection agent"),
    F::link("WAPAccessPoint", "WAPAccessPoint", "The default WAP settings").in_xml("WAPAccess"),
    F::short("RegulatoryDomain", "Wi-Fi regulatory domain"),
    F::short("DefaultRegulatoryDomain", "Wi-Fi regulatory domain to start in"),
    F::flag("WmmEnabled", "Wi-Fi multimedia"),
    F::flag("EnableCountryCode", "Wi-Fi country information"),
    F::uint("CDMAOperationCapability", "CDMA2000 capability"),
    F::uint("CDMASimpleIpMaxNumNai", "CDMA2000 capability"),
    F::uint("CDMASimpleIpMaxNaiLength", "CDMA2000 capability"),
    F::uint("CDMASimpleIpMaxSsLength", "CDMA2000 capability"),
    F::uint("CDMASimpleIpAuthSupported", "CDMA2000 capability"),
    F::uint("CDMAMobileIpMaxNumNai", "CDMA2000 capability"),
    F::uint("CDMAMobileIpMaxNAILength", "CDMA2000 capability"),
    F::uint("CDMAMobileIpMaxMnAaaSsLength", "CDMA2000 capability"),
    F::uint("CDMAMobileIpMnAaaAuthAlgorithm", "CDMA2000 capability"),
    F::uint("CDMAMobileIpMaxMnHaSsLength", "CDMA2000 capability"),
    F::uint("CDMAMobileIpMnHaAuthAlgorithm", "CDMA2000 capability"),
]]).no_template();

pub static ACCESS_POINT: Table = Table::new("AccessPointTable", "An access point that selects among others", &[&[ITS_TIER.live()], PROVIDERS, &[
    F::link("AccessPointSelectionPolicy", "APPrioritySelectionPolicyTable", "Its policy, in either policy table")
        .also(&["SelectionPolicy", "IAPSelectionPolicy"]).any_table().live(),
    F::uint("CustomSelectionPolicy", "The IAP that it stands for, if it has no policy").live(),
    F::uint("CprConfig", "The IAP that it stands for, in the link tier").live(),
    F::uint("AppSID", "The only user id that may use it; 0 for anyone").live(),
    F::uint("Priority", "Its priority among access points"),
    F::uint("AccessPointGID", "Its group"),
    F::short("ConfigAPIdList", "Its configuration access points"),
]]);

pub const ITS_TIER: F = F::link("Tier", "TierTable", "The tier that it belongs to");

pub const PROVIDERS: &[F] = &[
    F::link("MCpr", "MCprTable", "Symbian's meta connection provider"),
    F::link("Cpr", "CprTable", "Symbian's connection provider"),
    F::link("SCpr", "SCprTable", "Symbian's sub-connection provider"),
    F::link("Protocol", "ProtocolTable", "Symbian's flow"),
];

/// Declares the fifteen numbered links of a selection policy.
macro_rules! choices {
    ($prefix:literal, $table:literal) => { choices!($prefix, $table, 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15) };
    ($prefix:literal, $table:literal, $($n:literal)*) => {
        &[$(F::link(concat!($prefix, $n), $table, concat!("Choice ", $n)).live()),*]
    };
}

pub static AP_POLICY: Table = Table::new("APPrioritySelectionPolicyTable", "Access point records in order", &[
    choices!("AP", "AccessPointTable"),
    &[F::up_to("APCOUNT", 15, "The number of choices")],
]);

pub static IAP_POLICY: Table = Table::new("IAPPrioritySelectionPolicyTable", "IAPs in order", &[
    choices!("IAP", "IAP"),
    &[F::up_to("IAPCOUNT", 15, "The number of choices")],
]);

pub static TIER: Table = Table::new("TierTable", "A layer of access point records", &[&[
    F::link("DefaultAccessPoint", "AccessPointTable", "The access point used when a client names none").live(),
    F::flag("PromptUser", "Whether the user chooses the access point").live(),
    F::uint("TierImplUid", "Symbian's plug-in"),
    F::medium("TierThreadName", "Symbian's thread"),
    F::medium("TierManagerName", "Symbian's tier manager"),
]]);
