//! The answers about the network: registration, operator, technology and signal (3GPP TS 27.007,
//! 7.2, 7.3, 8.5 and 8.69).

use super::parameters::Parameters;
use crate::bearers::modem::status::Registration;

/// Reads the answer to `+CREG?`, `+CGREG?`, `+CEREG?` or `+C5GREG?`.
pub fn registration(answer: &Parameters) -> Registration {
    match answer.number(1) {
        Some(1 | 9) => Registration::Home,
        Some(5 | 10) => Registration::Roaming,
        Some(2) => Registration::Searching,
        Some(3) => Registration::Denied,
        // Among these are "SMS only" and "emergency only", which carry no data.
        _ => Registration::Idle,
    }
}

/// The operator named in the answer to `+COPS?`.
pub fn operator(answer: &Parameters) -> Option<String> {
    Some(answer.text(2).replace(char::is_control, " ")).filter(|name| !name.is_empty())
}

/// The name of an `<AcT>` value.
pub fn technology(access: u32) -> Option<&'static str> {
    Some(match access {
        0 | 1 => "GSM",
        2 => "UMTS",
        3 => "EDGE",
        4..=6 => "HSPA",
        7 | 10 => "LTE",
        8 => "EC-GSM-IoT",
        9 => "NB-IoT",
        11 | 12 => "5G",
        13 => "5G NSA",
        _ => return None,
    })
}

/// The signal in dBm, from the answer to `+CSQ`.
pub fn signal_from_csq(answer: &Parameters) -> Option<i32> {
    // Steps 0 to 31 are 2 dB apart, from -113 dBm.
    level(answer, 0, 31).map(|rssi| -113 + 2 * rssi)
}

/// The signal in dBm, from the answer to `+CESQ`: that of the newest technology that it reports.
pub fn signal_from_cesq(answer: &Parameters) -> Option<i32> {
    // Position, highest valid step and the level of step 0, for SS-RSRP, RSRP, RSCP and RXLEV.
    const SCALES: [(usize, u8, i32); 4] =
        [(7, 126, -157), (5, 97, -141), (2, 96, -121), (0, 63, -111)];
    SCALES
        .iter()
        .find_map(|&(index, highest, floor)| level(answer, index, highest).map(|step| floor + step))
}

fn level(answer: &Parameters, index: usize, highest: u8) -> Option<i32> {
    answer
        .text(index)
        .parse::<u8>()
        .ok()
        .filter(|step| *step <= highest)
        .map(i32::from)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn signal_steps_become_dbm() {
        assert_eq!(signal_from_csq(&Parameters::parse("20,99")), Some(-73));
        assert_eq!(signal_from_csq(&Parameters::parse("99,99")), None);
        assert_eq!(
            signal_from_cesq(&Parameters::parse("99,99,255,255,20,46")),
            Some(-95)
        );
        assert_eq!(
            signal_from_cesq(&Parameters::parse("99,99,255,255,255,255,60,70,80")),
            Some(-87)
        );
        assert_eq!(
            signal_from_cesq(&Parameters::parse("99,99,255,255,255,255")),
            None
        );
    }
}
