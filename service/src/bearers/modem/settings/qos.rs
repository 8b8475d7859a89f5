//! The quality-of-service fields, as the commands of 3GPP TS 27.007, 10.1.

use commsdat::Record;

use super::fields::{specified, with_parameters};
use crate::bearers::modem::at::{Command, quoted};

/// The last class of mean throughput in the database, and the number that a modem knows it by.
const BEST_EFFORT: u32 = 19;
const BEST_EFFORT_CODE: u32 = 31;

/// The fields behind the parameters of `+CGEQREQ` and `+CGEQMIN`, in order, with the values that
/// their classes stand for. A field with no classes is a plain number.
const R99: [([&str; 2], &[&str]); 12] = [
    (
        ["ReqTrafficClass", "MinTrafficClass"],
        &["0", "1", "2", "3"],
    ),
    (["ReqMaxUplinkRate", "ReqMinUplinkRate"], &[]),
    (["ReqMaxDownlinkRate", "ReqMinDownlinkRate"], &[]),
    (["ReqGuaranteedUplinkRate", "MinGuaranteedUplinkRate"], &[]),
    (
        ["ReqGuaranteedDownlinkRate", "MinGuaranteedDownlinkRate"],
        &[],
    ),
    (["ReqDeliveryOrder", "MinDeliveryOrder"], &["1", "0"]),
    (["ReqMaxSDUSize", "MinAcceptableMaxSDUSize"], &[]),
    (
        ["ReqSDUErrorRatio", "MaxSDUErrorRatio"],
        &["1E1", "1E2", "7E3", "1E3", "1E4", "1E5", "1E6"],
    ),
    (
        ["ReqBER", "MaxBER"],
        &[
            "5E2", "1E2", "5E3", "4E3", "1E3", "1E4", "1E5", "1E6", "6E8",
        ],
    ),
    (
        ["ReqDeliverErroneousSDU", "MinDeliverErroneousSDU"],
        &["2", "1", "0"],
    ),
    (["ReqTransferDelay", "MaxTransferDelay"], &[]),
    (
        ["ReqTrafficHandlingPriority", "MinTrafficHandlingPriority"],
        &["1", "2", "3"],
    ),
];

/// The fields behind the parameters of `+CGQREQ` and `+CGQMIN`, after `Req` or `Min`, with their
/// highest classes.
const GPRS: [(&str, u32); 5] = [
    ("Precedence", 3),
    ("Delay", 4),
    ("Reliability", 5),
    ("PeakThroughput", 9),
    ("MeanThroughput", BEST_EFFORT),
];

/// A profile is given twice: as what is requested, and as the least that is acceptable.
#[derive(Clone, Copy)]
enum Side {
    Requested,
    Minimum,
}

impl Side {
    fn gprs_field(self, name: &str) -> String {
        match self {
            Self::Requested => format!("Req{name}"),
            Self::Minimum => format!("Min{name}"),
        }
    }
}

/// The class fields of one record.
///
/// Symbian's table reference numbers the classes from 1. Its own files often hold the telephony
/// interface's bits instead, in which 1 is "unspecified" and class n is 2 to the power n.
struct Classes<'a> {
    record: Record<'a>,
    in_bits: bool,
}

impl<'a> Classes<'a> {
    /// `fields` are the record's class fields, each with its highest class.
    fn new(record: Record<'a>, fields: impl Iterator<Item = (String, u32)>) -> Self {
        let set: Vec<_> = fields
            .filter_map(|(field, highest)| Some((specified(record, &field)?, highest)))
            .collect();
        // As classes, five ones ask for the best of some things and the least of others.
        // They mean "unspecified".
        let all_ones = set.len() >= GPRS.len() && set.iter().all(|(value, _)| *value == 1);
        let no_class = set.iter().any(|(value, highest)| value > highest);
        Self {
            record,
            in_bits: (all_ones || no_class) && set.iter().all(|(value, _)| value.is_power_of_two()),
        }
    }

    fn get(&self, field: &str) -> Option<u32> {
        let value = specified(self.record, field)?;
        let class = if self.in_bits { value.ilog2() } else { value };
        (class > 0).then_some(class)
    }
}

/// The quality-of-service commands of an access point, for whichever context it gets.
pub struct QualityOfService(Vec<(&'static str, Vec<Option<String>>)>);

impl QualityOfService {
    /// A class that the command cannot express is left to the subscription.
    pub(super) fn read(service: Record) -> Self {
        let mut profiles = vec![
            ("+CGQREQ", gprs(service, Side::Requested)),
            ("+CGQMIN", gprs(service, Side::Minimum)),
        ];
        if let Some(record) = service.link("UmtsR99QoSAndOn") {
            profiles.push(("+CGEQREQ", release_99(record, Side::Requested)));
            profiles.push(("+CGEQMIN", release_99(record, Side::Minimum)));
        }
        Self(profiles)
    }

    /// A command for each profile that has a field set.
    pub fn commands(&self, context: u32) -> Vec<Command> {
        self.0
            .iter()
            .filter_map(|(name, values)| with_parameters(&format!("{name}={context},"), values))
            .collect()
    }
}

fn gprs(service: Record, side: Side) -> Vec<Option<String>> {
    let mut class_fields = Vec::new();
    for (name, highest) in GPRS {
        class_fields.push((Side::Requested.gprs_field(name), highest));
        class_fields.push((Side::Minimum.gprs_field(name), highest));
    }
    let classes = Classes::new(service, class_fields.into_iter());
    let parameter = |(name, highest)| match classes.get(&side.gprs_field(name))? {
        BEST_EFFORT | BEST_EFFORT_CODE if highest == BEST_EFFORT => {
            Some(BEST_EFFORT_CODE.to_string())
        }
        class => (class <= highest).then(|| class.to_string()),
    };
    GPRS.map(parameter).into()
}

fn release_99(record: Record, side: Side) -> Vec<Option<String>> {
    let mut class_fields = Vec::new();
    for (fields, words) in R99 {
        if !words.is_empty() {
            class_fields.extend(fields.map(|field| (field.to_owned(), words.len() as u32)));
        }
    }
    let classes = Classes::new(record, class_fields.into_iter());
    let number = |field| specified(record, field).map(|number| number.to_string());
    let class = |field, words: &[&str]| {
        let word = *words.get(classes.get(field)? as usize - 1)?;
        // A ratio, such as 1E5, is a string constant.
        if word.contains('E') {
            Some(quoted(word))
        } else {
            Some(word.to_owned())
        }
    };
    let mut parameters = Vec::new();
    for (fields, words) in R99 {
        let field = fields[side as usize];
        parameters.push(match words {
            [] => number(field),
            _ => class(field, words),
        });
    }
    parameters.push(number("SourceStatisticsDescriptor"));
    let signalling = record.bool("SignallingIndication") == Some(true);
    parameters.push(signalling.then(|| "1".to_owned()));
    parameters
}

#[cfg(test)]
mod tests {
    use commsdat::Database;

    use super::*;
    use crate::bearers::modem::settings::fields::parameter_list;

    fn requested(table: &str, fields: &str) -> String {
        let fields: Vec<_> = fields
            .split(' ')
            .filter_map(|field| field.split_once('='))
            .collect();
        let database = Database::new().with(table, 1, &fields);
        let record = database.record(table, 1).unwrap();
        match table {
            "OutgoingGPRS" => parameter_list(&gprs(record, Side::Requested)),
            _ => parameter_list(&release_99(record, Side::Requested)),
        }
    }

    #[test]
    fn classes_are_read_as_numbers_or_as_bits() {
        for (fields, expected) in [
            (
                "ReqPrecedence=2 ReqDelay=4 ReqReliability=3 \
                 ReqPeakThroughput=3 ReqMeanThroughput=31",
                "2,4,3,3,31",
            ),
            ("ReqPrecedence=1 ReqDelay=2", "1,2"),
            (
                "ReqPrecedence=4 ReqDelay=16 ReqReliability=8 \
                 ReqPeakThroughput=1 ReqMeanThroughput=0x80000",
                "2,4,3,,31",
            ),
            (
                "ReqPrecedence=1 ReqDelay=1 ReqReliability=1 \
                 ReqPeakThroughput=1 ReqMeanThroughput=1",
                "",
            ),
        ] {
            assert_eq!(requested("OutgoingGPRS", fields), expected, "{fields}");
        }
        for (fields, expected) in [
            ("ReqTrafficClass=4 ReqDeliveryOrder=1", "3,,,,,1"),
            (
                "ReqTrafficClass=4 ReqDeliveryOrder=1 \
                 ReqDeliverErroneousSDU=8 ReqMaxUplinkRate=64",
                "1,64,,,,,,,,0",
            ),
        ] {
            assert_eq!(requested("UmtsR99QoSAndOn", fields), expected, "{fields}");
        }
    }
}
