//! Tables of real files that have no meaning on Linux. They are declared only so that their links
//! are followed and their XML names are known; any other field is kept as text.

use super::access::{ITS_TIER, PROVIDERS};
use super::{Field as F, Table};

const fn stored(name: &'static str, about: &'static str, groups: &'static [&'static [F]]) -> Table {
    Table::new(name, about, groups).partial()
}

const WAP_SETTINGS: F = F::link("AccessPointId", "WAPAccessPoint", "The WAP settings").in_xml("AccessPoint");

pub static MCPR: Table = stored("MCprTable", "Symbian's meta connection providers", &[&[F::uint("MCprUid", "The plug-in")]]);
pub static CPR: Table = stored("CprTable", "Symbian's connection providers", &[&[F::uint("CprUid", "The plug-in")]]);
pub static SCPR: Table = stored("SCprTable", "Symbian's sub-connection providers", &[&[F::uint("SCprUid", "The plug-in")]]);
pub static PROTOCOL: Table = stored("ProtocolTable", "Symbian's flows", &[&[F::uint("ProtocolUid", "The plug-in")]]);
pub static BEARER_TYPE: Table = stored("BearerTypeTable", "Symbian's providers for each kind of link", &[&[ITS_TIER], PROVIDERS]);
pub static AGENT_LOOKUP: Table = stored("AgentLookup", "Symbian's connection agents", &[]);
pub static VIRTUAL_BEARER: Table = stored("VirtualBearer", "A tunnel", &[]);
pub static VPN_SERVICE: Table = stored("VpnService", "A VPN", &[&[
    F::link("HomeIAP", "IAP", "The access point under the tunnel"),
    F::link("HomeSNAP", "AccessPointTable", "The access point record under the tunnel"),
    F::link("HomeNetwork", "Network", "The network under the tunnel"),
]]);
pub static DEFAULT_GPRS: Table = stored("DefaultGPRS", "A phone's default packet context", &[]);
pub static CDMA_SERVICE: Table = stored("CDMA2000PacketServiceTable", "A CDMA2000 packet service", &[]);
pub static CDMA_DEFAULTS: Table = stored("DefaultCDMA2000SettingsTable", "CDMA2000 defaults", &[]).in_xml("DefaultCDMA2000");
pub static WAP_ACCESS_POINT: Table = stored("WAPAccessPoint", "WAP settings", &[]);
pub static WAP_IP_BEARER: Table = stored("WAPIPBearer", "WAP over IP", &[&[
    WAP_SETTINGS,
    F::link("IAP", "IAP", "The access point").in_xml("IAPRef"),
]]);
pub static WAP_SMS_BEARER: Table = stored("WAPSMSBearer", "WAP over SMS", &[&[WAP_SETTINGS]]);
pub static WLAN_EXTENSION: Table = stored("WLANServiceExtensionTable", "Wi-Fi settings", &[&[
    F::link("Wlan_Security_Data", "EAPSecuritySettingsTable", "Its EAP settings").any_table().live(),
    F::long("Wlan_SSID", "The network's name").live(),
    F::long("Wlan_Network_Type", "`Infrastructure`; `Ad-Hoc` cannot be joined").live(),
    F::long("Wlan_Authentication_Mode", "`Open`, `WPA2-PSK`, or `WPA2` for EAP").live(),
    F::long("Wlan_Encryption_Status", "`On` with an open mode is WEP, which is refused").live(),
    F::long("Wlan_EAP_Preshared_Key", "The passphrase").secret().live(),
    F::short("Wlan_Wep_Default_Key", "Which WEP key is used"),
]]);
pub static EAP_SECURITY: Table = stored("EAPSecuritySettingsTable", "EAP settings", &[&[
    F::long("OuterEapMethodType", "`PEAP` or `EAP-TLS`").live(),
    F::long("EapId", "The user name").live(),
    F::long("EapPassword", "The password").secret().live(),
    F::link("EAP_Method_Data", "TunnelledEAPSettingsTable", "The method's settings, in any table").any_table(),
]]);
pub static TUNNELLED_EAP: Table = stored("TunnelledEAPSettingsTable", "Tunnelled EAP settings", &[&[
    F::link("Tun_EAP_Method_Data", "EAPSecuritySettingsTable", "The inner method's settings, in any table").any_table(),
]]);
pub static SECURE_SOCKET: Table = stored("SecureSocketTable", "Symbian's TLS libraries", &[]);
pub static CONFIG_ACCESS_POINT: Table = stored("ConfigAccessPointTable", "Symbian's configuration access points", &[]);
pub static PAN_EXTENSION: Table = stored("PANServiceExtensions", "Bluetooth PAN settings", &[]);
pub static EAP_TLS: Table = stored("EAPTLSSettingsTable", "EAP-TLS settings", &[]);
pub static LEAP: Table = stored("LEAPSettingsTable", "LEAP settings", &[]);
pub static EAP_SIM: Table = stored("EapSimProtocolTable", "EAP-SIM settings", &[]);
pub static EAP_AKA: Table = stored("EapAkaProtocolTable", "EAP-AKA settings", &[]);
pub static POLICY_SELECTOR: Table = stored("PolicySelectorTable", "Traffic that a quality-of-service policy covers", &[]);
pub static POLICY_PARAMETERS: Table = stored("PolicySelector2QosParametersTable", "Each policy's parameters", &[]);
pub static GENERIC_QOS: Table = stored("GenericQosTable", "Quality-of-service parameters", &[]);
