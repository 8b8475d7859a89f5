//! The quality-of-service fields, as the commands of 3GPP TS 27.007, 10.1.

use commsdat::Record;

use super::{specified, with_parameters};
use crate::bearers::modem::at::{Command, quoted};

/// The last class of mean throughput in the database. A modem knows it as 31.
const BEST_EFFORT: u32 = 19;

/// The fields behind the parameters of `+CGEQREQ` and `+CGEQMIN`, in order, with the values that their classes stand for.
/// A field with no classes is a plain number.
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

/// The fields behind the parameters of `+CGQREQ` and `+CGQMIN`, after `Req` or `Min`, with their highest classes.
const GPRS: [(&str, u32); 5] = [
    ("Precedence", 3),
    ("Delay", 4),
    ("Reliability", 5),
    ("PeakThroughput", 9),
    ("MeanThroughput", BEST_EFFORT),
];

const GPRS_SIDES: [&str; 2] = ["Req", "Min"];

/// The class fields of one record.
///
/// Symbian's table reference numbers the classes from 1. Its own files often hold the telephony interface's bits instead,
/// in which 1 is "unspecified" and class n is 2 to the power n.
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
        // As classes, five ones ask for the best of some things and the least of others. They mean "unspecified".
        let all_ones = set.len() >= 5 && set.iter().all(|(value, _)| *value == 1);
        let no_class = set.iter().any(|(value, highest)| value > highest);
        Self {
            record,
            in_bits: (all_ones || no_class) && set.iter().all(|(value, _)| value.is_power_of_two()),
        }
    }

    fn get(&self, field: &str) -> Option<u32> {
        specified(self.record, field)
            .map(|value| if self.in_bits { value.ilog2() } else { value })
            .filter(|it| *it > 0)
    }
}

/// A class that the command cannot express is left to the subscription.
pub(super) fn quality_of_service(service: Record, context_id: u32) -> Vec<Command> {
    let r99 = service.link("UmtsR99QoSAndOn").map(release_99);
    let sets = ["+CGQREQ", "+CGQMIN", "+CGEQREQ", "+CGEQMIN"].into_iter();
    let sets = sets.zip(gprs(service).into_iter().chain(r99.into_iter().flatten()));
    sets.filter_map(|(name, values)| with_parameters(&format!("{name}={context_id},"), &values))
        .collect()
}

/// The requested parameters, and the least that are acceptable.
fn gprs(service: Record) -> [Vec<Option<String>>; 2] {
    let fields = |side| GPRS.map(|(field, highest)| (format!("{side}{field}"), highest));
    let classes = Classes::new(service, GPRS_SIDES.into_iter().flat_map(fields));
    let parameter = |(field, highest): (String, u32)| match classes.get(&field)? {
        BEST_EFFORT | 31 if highest == BEST_EFFORT => Some(31.to_string()),
        class => (class <= highest).then(|| class.to_string()),
    };
    GPRS_SIDES.map(|side| fields(side).map(parameter).into())
}

fn release_99(record: Record) -> [Vec<Option<String>>; 2] {
    let with_classes = R99.into_iter().filter(|(_, words)| !words.is_empty());
    let fields = with_classes
        .flat_map(|(fields, words)| fields.map(|field| (field.to_owned(), words.len() as u32)));
    let classes = Classes::new(record, fields);
    let number = |field| specified(record, field).map(|number| number.to_string());
    let parameter = |field, words: &[&str]| {
        if words.is_empty() {
            return number(field);
        }
        let word = *words.get(classes.get(field)? as usize - 1)?;
        Some(if word.contains('E') {
            quoted(word)
        } else {
            word.to_owned()
        })
    };
    let signalling = (record.bool("SignallingIndication") == Some(true)).then(|| 1.to_string());
    [0, 1].map(|side| {
        let values = R99
            .into_iter()
            .map(|(fields, words)| parameter(fields[side], words));
        values
            .chain([number("SourceStatisticsDescriptor"), signalling.clone()])
            .collect()
    })
}

#[cfg(test)]
mod tests {
    use commsdat::Database;

    use super::*;
    use crate::bearers::modem::settings::parameter_list;

    fn requested(table: &str, fields: &str) -> String {
        let fields: Vec<_> = fields
            .split(' ')
            .filter_map(|field| field.split_once('='))
            .collect();
        let database = Database::new().with(table, 1, &fields);
        let record = database.record(table, 1).unwrap();
        parameter_list(
            &if table == "OutgoingGPRS" {
                gprs(record)
            } else {
                release_99(record)
            }[0],
        )
    }

    #[test]
    fn classes_are_read_as_numbers_or_as_bits() {
        for (fields, expected) in [
            (
                "ReqPrecedence=2 ReqDelay=4 ReqReliability=3 ReqPeakThroughput=3 ReqMeanThroughput=31",
                "2,4,3,3,31",
            ),
            ("ReqPrecedence=1 ReqDelay=2", "1,2"),
            (
                "ReqPrecedence=4 ReqDelay=16 ReqReliability=8 ReqPeakThroughput=1 ReqMeanThroughput=0x80000",
                "2,4,3,,31",
            ),
            (
                "ReqPrecedence=1 ReqDelay=1 ReqReliability=1 ReqPeakThroughput=1 ReqMeanThroughput=1",
                "",
            ),
        ] {
            assert_eq!(requested("OutgoingGPRS", fields), expected, "{fields}");
        }
        for (fields, expected) in [
            ("ReqTrafficClass=4 ReqDeliveryOrder=1", "3,,,,,1"),
            (
                "ReqTrafficClass=4 ReqDeliveryOrder=1 ReqDeliverErroneousSDU=8 ReqMaxUplinkRate=64",
                "1,64,,,,,,,,0",
            ),
        ] {
            assert_eq!(requested("UmtsR99QoSAndOn", fields), expected, "{fields}");
        }
    }
}
