//! Modems, and the locations and cards that they dial with.

use super::lan::BEARER;
use super::words::{DATA_BITS, FAX_CLASS, PARITY, RATE, SPEAKER, STOP_BITS, VOLUME};
use super::{Field as F, Kind, Table};

pub static MODEM_BEARER: Table =
    Table::new("ModemBearer", "A modem on a serial port", &[PORT, BEARER, COMMANDS, RESPONSES, TELEPHONY]);

const PORT: &[F] = &[
    F::medium("PortName", "The port: `COMM::0` or a device path").live(),
    F::medium("ControlChannelPortName", "A second port, for status while data flows").live(),
    F::medium("Modem", "In place of the ports: `auto`, an IMEI or any device node of the modem").live(),
    F::flag("Cmux", "Whether the port is multiplexed by 3GPP TS 27.010").live(),
    F::short("SimPin", "The SIM's PIN").secret().live(),
    F::short("Device", "The modem's own network device; unset for PPP").live(),
    F::medium("DeviceStartString", "The command that starts data on that device").live(),
    F::medium("DeviceStopString", "The command that stops it").live(),
    F::uint("EchoInterval", "Seconds between PPP echo requests; 0 for none").or(10).live(),
    F::uint("EchoFailures", "Unanswered echo requests that mean the link is lost").or(3).live(),
    F::uint("MinimumSignalLevel", "The weakest signal to connect on: dBm plus 10000").live(),
    F::choice("Rate", RATE, "Bits per second").live(),
    F::uint("SpecialRate", "Bits per second when Rate is SPECIAL").live(),
    F::choice("DataBits", DATA_BITS, "Bits per character").live(),
    F::choice("StopBits", STOP_BITS, "Stop bits").live(),
    F::choice("Parity", PARITY, "Parity").live(),
    F::uint("Handshaking", "Flow control, as a port's handshake bits").live(),
    F::up_to("XonChar", 255, "The character that resumes sending").live(),
    F::up_to("XoffChar", 255, "The character that suspends sending").live(),
    F::short("Agent", "Symbian's connection agent; `null.agt` means a direct cable").live(),
    F::uint("CommRole", "Bit 0 opens the port as DCE"),
    F::uint("SIRSettings", "Infrared range and pulse width"),
];

const COMMANDS: &[F] = &[
    F::medium("ModemInitString", "Sent first").live(),
    F::medium("DataInitString", "Sent before a data call").live(),
    F::medium("IspInitString", "Sent for a particular provider").live(),
    F::medium("FaxInitString", "Sent before a fax call"),
    F::choice("SpeakerPref", SPEAKER, "When the speaker is on").live(),
    F::choice("SpeakerVolPref", VOLUME, "How loud the speaker is").live(),
    F::short("DialPauseLength", "Sets the length of a pause: `S8=`").live(),
    F::short("CarrierTimeout", "Sets the wait for a carrier").live(),
    F::short("AutoAnswerRingCount", "Sets the rings before an answer"),
    F::short("SpeakerVolContorlLow", "Low volume: `L0`").also(&["SpeakerVolControlLow"]).live(),
    F::short("SpeakerVolControlMedium", "Medium volume: `L1`").live(),
    F::short("SpeakerVolControlHigh", "High volume: `L2`").live(),
    F::short("SpeakerAlwaysOff", "Speaker off: `M0`").live(),
    F::short("SpeakerOnUntilCarrier", "Speaker on until carrier: `M1`").live(),
    F::short("SpeakerAlwaysOn", "Speaker on: `M2`").live(),
    F::short("SpeakerOnAfterUntilCarrier", "Speaker on from dialling to carrier: `M3`").live(),
    F::short("DialToneWaitModifier", "Waits for a dial tone: `W`"),
    F::short("CallProgress1", "Detects neither busy nor dial tone: `X1`"),
    F::short("CallProgress2", "Detects the dial tone: `X2`"),
    F::short("CallProgress3", "Detects the busy tone: `X3`").live(),
    F::short("CallProgress4", "Detects both: `X4`").live(),
    F::short("EchoOff", "Echo off: `E0`").live(),
    F::short("VerboseText", "Results as words: `V1`").live(),
    F::short("QuietOff", "Results on: `Q0`").live(),
    F::short("QuietOn", "Results off: `Q1`"),
    F::short("DialCommandStateModifier", "Stays in command mode after dialling: `;`"),
    F::short("OnLine", "Returns to data mode: `O`"),
    F::short("ResetConfiguration", "Resets the modem: `Z`").live(),
    F::short("ReturnToFactoryDefs", "Restores factory settings: `&F`"),
    F::short("DCDOnDuringLink", "DCD follows the carrier: `&C1`").live(),
    F::short("DTRHangUp", "Dropping DTR hangs up: `&D2`").live(),
    F::short("DSRAlwaysOn", "DSR stays on: `&S0`").live(),
    F::short("RTSCTSHandshake", "Hardware flow control: `&K3`").live(),
    F::short("XonXoffHandshake", "Software flow control: `&K4`").live(),
    F::short("EscapeCharacter", "Returns to command mode when sent three times: `+`").live(),
    F::short("EscapeGuardPeriod", "The register of the silence around an escape: `S12`"),
];

const RESPONSES: &[F] = &[
    F::short("Connect", "The modem's word for a connection").live(),
    F::short("Busy", "Its word for a busy line").live(),
    F::short("NoAnswer", "Its words for no answer").live(),
    F::short("NoDialTone", "Its words for no dial tone").live(),
    F::short("Carrier", "Its carrier report"),
    F::short("CompressionClass5", "Its report of class 5 compression"),
    F::short("CompressionV42bis", "Its report of V.42 bis compression"),
    F::short("CompressionNone", "Its report of no compression"),
    F::short("ProtocolLAPD", "Its report of LAPD").also(&["PrototcolLAPD"]),
    F::short("ProtocolALT", "Its report of ALT"),
    F::short("ProtocolALTCELLULAR", "Its report of ALT-CELLULAR"),
    F::short("ProtocolNone", "Its report of no error correction"),
];

const TELEPHONY: &[F] = &[
    F::short("TSYName", "Symbian's telephony module"),
    F::short("CSYName", "Symbian's serial module"),
    F::short("BCAStack", "Symbian's baseband channel adapters"),
    F::choice("FaxClassPref", FAX_CLASS, "The preferred fax class"),
    F::short("FaxClassInterrogate", "Asks for the fax classes"),
    F::short("FaxClass", "Sets the fax class"),
    F::short("MessageCentreNumber", "The SMS centre"),
    F::uint("MessageValidityPeriod", "Minutes for which an SMS is valid"),
    F::flag("MessageDeliveryReport", "Whether to ask for SMS delivery reports"),
];

pub static LOCATION: Table = Table::new("Location", "How numbers are dialled from a place", &[&[
    F::short("IntlPrefixCode", "The prefix of international calls").live(),
    F::short("NatPrefixCode", "The prefix of national calls").live(),
    F::short("NatCode", "The country code").live(),
    F::short("AreaCode", "The area code").live(),
    F::short("DialOutCode", "The number for an outside line").live(),
    F::short("DisableCallWaitingCode", "The code that turns call waiting off").live(),
    F::flag("Mobile", "Whether numbers are dialled just as they are written").live(),
    F::flag("UsePulseDial", "Whether to dial by pulses").live(),
    F::flag("WaitForDialTone", "Whether to wait for a dial tone").live(),
    F::uint("PauseAfterDialout", "Above 0, a pause follows the number for an outside line").live(),
    F::new("BearerTechnology", Kind::Bearers, "How data is carried"),
]]);

pub static CHARGECARD: Table = Table::new("Chargecard", "A calling card", &[&[
    F::short("AccountNumber", "The account").live(),
    F::short("Pin", "The card's PIN").secret().live(),
    F::short("LocalRule", "What to dial for a local call").live(),
    F::short("NatRule", "What to dial for a national call").live(),
    F::short("IntlRule", "What to dial for an international call").live(),
]]);
