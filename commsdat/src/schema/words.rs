//! The words of the enumerations, with the numbers that are stored for them.

use super::Words;

pub const DIRECTION: Words = &[("UNKNOWN", 0), ("OUTGOING", 1), ("INCOMING", 2)];
pub const DIALOG: Words = &[
    ("UNKNOWN", 0), ("PROMPT", 1), ("WARN", 2), ("DONOTPROMPT", 3), ("PROMPTIFWRONGMODE", 4), ("PROMPTIFWRONG", 4),
];
pub const AUTH_PROTOCOL: Words = &[("AUTO", 0), ("NONE", 1), ("PAP", 2), ("CHAP", 3)];
pub const KEEP: Words = &[("ONDEMAND", 0), ("STANDBY", 1), ("ALWAYS", 2)];
pub const BEARERS: Words = &[
    ("UNKNOWN", 0), ("CSD", 0x1), ("WCDMA", 0x2), ("LAN", 0x4), ("CDMA2000", 0x8), ("VIRTUAL", 0x10), ("PAN", 0x20),
    ("WLAN", 0x40), ("PSD", 0xa), ("GPRS", 0x2), ("HSCSD", 0x1),
];
pub const DATA_BITS: Words = &[("5", 0), ("6", 1), ("7", 2), ("8", 3)];
pub const STOP_BITS: Words = &[("1", 0), ("2", 1)];
pub const PARITY: Words = &[("NONE", 0), ("EVEN", 1), ("ODD", 2), ("MARK", 3), ("SPACE", 4)];
pub const RATE: Words = &[
    ("50", 0), ("75", 1), ("110", 2), ("134", 3), ("150", 4), ("300", 5), ("600", 6), ("1200", 7), ("1800", 8),
    ("2000", 9), ("2400", 10), ("3600", 11), ("4800", 12), ("7200", 13), ("9600", 14), ("19200", 15), ("38400", 16),
    ("57600", 17), ("115200", 18), ("230400", 19), ("460800", 20), ("576000", 21), ("1152000", 22), ("4000000", 23),
    ("921600", 24), ("AUTO", 0x4000_0000), ("SPECIAL", 0x8000_0000),
];
pub const FAX_CLASS: Words = &[("AUTO", 0), ("1", 1), ("2", 2), ("2.0", 3), ("1.0", 4), ("2.1", 5)];
pub const SPEAKER: Words = &[
    ("NEVER", 0), ("UNTILCALLANSWERED", 1), ("ALWAYS", 2), ("AFTERDIALUNTILANSWER", 3), ("AFTERDIALUNTILANSWERED", 3),
];
pub const VOLUME: Words = &[("QUIET", 0), ("MEDIUM", 1), ("LOUD", 2)];
pub const ISP_TYPE: Words = &[("INTERNETONLY", 0), ("WAPONLY", 1), ("INTERNETANDWAP", 2)];
pub const CIRCUIT: Words = &[("CSD", 0), ("HSCSD", 1)];
pub const BEARER_CE: Words = &[
    ("UNSPECIFIED", 0), ("TRANSPARENT", 1), ("NONTRANSPARENT", 2), ("TRANSPARENTPREF", 3), ("NONTRANSPARENTPREF", 4),
];
pub const BEARER_SPEED: Words = &[
    ("UNSPECIFIED", 0), ("AUTOBAUDING", 1), ("2400", 2), ("4800", 3), ("9600", 4), ("14400", 5), ("19200", 6),
    ("28800", 7), ("32000", 8), ("33600", 9), ("38400", 10), ("43200", 11), ("48000", 12), ("56000", 13), ("57600", 14),
    ("64000", 15),
];
pub const CHANNEL_CODING: Words = &[
    ("UNSPECIFIED", 0), ("48", 1), ("96", 2), ("144", 3), ("288", 4), ("320", 5), ("432", 6),
];
pub const AIUR: Words = &[
    ("UNSPECIFIED", 0), ("9600", 1), ("14400", 2), ("19200", 3), ("28800", 4), ("38400", 5), ("43200", 6), ("57600", 7),
];
pub const BEARER_NAME: Words = &[
    ("UNSPECIFIED", 0), ("ASYNCHRONOUS", 0x1), ("ASYNCHRONOUSRDI", 0x2), ("SYNCHRONOUS", 0x4), ("SYNCHRONOUSRDI", 0x8),
    ("PADASYNCUDI", 0x10), ("PADASYNCRDI", 0x20), ("DADS", 0x40), ("ACCESSSYNCRDI", 0x80),
    ("SERVICEEXTENDED", 0x8000_0000), ("PADSYNCUDI", 0x10), ("PADSYNCRDI", 0x20),
];
pub const BEARER_PROTOCOL: Words = &[
    ("UNSPECIFIED", 0), ("V21", 1), ("V22", 2), ("V22BIS", 3), ("V23", 4), ("V26TER", 5), ("V32", 6), ("V34", 7),
    ("V110", 8), ("V120", 9), ("X31FLAGSTUFFING", 10), ("PIAFS", 11), ("BITTRANSPARENT", 12),
    ("PSTNMULTIMEDIAVOICEFALLBACK", 13), ("PSTNMULTIMEDIA", 14), ("ISDNMULTIMEDIA", 15),
];
pub const CALLBACK: Words = &[
    ("IETF0", 0), ("IETF1", 1), ("IETF2", 2), ("IETF3", 3), ("IETF4", 4), ("IETF5", 5), ("MSCBCPCLIENTNUM", 1001),
    ("MSCBCPSERVERNUM", 1002), ("MSCBCPOVERRIDESER", 1003), ("MSCBCPOVERRIDESERVERNUM", 1003), ("6", 1001), ("7", 1002),
    ("8", 1003),
];
pub const PDP_TYPE: Words = &[("IPV4", 0), ("IPV6", 1), ("X25", 2), ("PPP", 3), ("CDPD", 4), ("IPV4V6", 5)];
pub const CLASS_C: Words = &[("GPRS", 0), ("GSM", 1)];
