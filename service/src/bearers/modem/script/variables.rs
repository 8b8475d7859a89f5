//! The variables that a script may use without setting them. Their names are in lower case.

use comms_protocol::ErrorKind;

pub const LOGIN_VARIABLES: [&str; 3] = ["login_name$", "login_pass$", "login_ipaddr$"];
pub const ERROR_VARIABLES: [(&str, ErrorKind); 9] = [
    ("kerrtimeout$", ErrorKind::ExitScriptTimeOut),
    ("kerrloginfail$", ErrorKind::ExitLoginFail),
    ("kerrnomodem$", ErrorKind::ExitNoModem),
    ("kerrmodemerror$", ErrorKind::ExitModemError),
    ("kerrnoanswer$", ErrorKind::EtelNoAnswer),
    ("kerrnocarrier$", ErrorKind::EtelNoCarrier),
    ("kerrnodialtone$", ErrorKind::EtelNoDialTone),
    ("kerrbusy$", ErrorKind::EtelBusyDetected),
    ("kerrmodeminiterror$", ErrorKind::EtelInitialisationFailure),
];

pub fn is_preset(name: &str) -> bool {
    LOGIN_VARIABLES.contains(&name) || ERROR_VARIABLES.iter().any(|(known, _)| *known == name)
}
