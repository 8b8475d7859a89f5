//! Turns a number written as `+44 (20) 7946 0000` into what is dialled from a location, perhaps
//! with a chargecard.

pub use comms_protocol::database::DialMode as Mode;
use comms_protocol::{Error, Result, error};

use crate::{Database, Record};

/// The longest result, in characters.
pub const MAX_LENGTH: usize = 49;

/// How calls are made from one place.
#[derive(Clone, Copy, Debug, Default)]
pub struct Location<'a> {
    pub international_prefix: &'a str,
    pub national_prefix: &'a str,
    pub country: &'a str,
    pub area: &'a str,
    pub local_dial_out: &'a str,
    pub distant_dial_out: &'a str,
    pub call_waiting_off: &'a str,
    pub pause_after_dial_out: bool,
    pub mobile: bool,
    pub pulse: bool,
    pub pbx_pulse: bool,
    pub wait_for_dial_tone: bool,
    pub wait_for_proceed_tone: bool,
    /// Dials every number as `+` country, area and number.
    pub plus_format: bool,
}

/// A calling card. In its rules `E` is the country, `F` the area, `G` the number, `J` the account,
/// `K` the PIN and `H` the last two together.
#[derive(Clone, Copy, Default)]
pub struct Chargecard<'a> {
    pub account: &'a str,
    pub pin: &'a str,
    pub local_rule: &'a str,
    pub national_rule: &'a str,
    pub international_rule: &'a str,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Reach {
    Local,
    National,
    International,
}

struct Number<'a> {
    country: &'a str,
    area: &'a str,
    rest: &'a str,
}

/// Resolves a number by records of the database. Location 0 is the default location; chargecard 0
/// is none.
///
/// A mobile location returns the number as it is. A number with no `+` follows the codes for a
/// local call as it is.
pub fn resolve(
    database: &Database,
    number: &str,
    mode: Mode,
    location: u32,
    chargecard: u32,
) -> Result<String> {
    let find = |table, id| {
        database
            .record(table, id)
            .ok_or_else(|| error!(NotFound, "there is no {table} {id}"))
    };
    let location = match location {
        0 => database
            .globals()
            .link("LocationForDataAndFax")
            .ok_or_else(no_default_location)?,
        id => find("Location", id)?,
    };
    let card = match chargecard {
        0 => None,
        id => Some(Chargecard::from(find("Chargecard", id)?)),
    };
    let location = Location::from(location);
    if location.mobile {
        Ok(number.to_owned())
    } else if number.trim_start().starts_with('+') {
        location.dial(number, card.as_ref(), mode)
    } else {
        within_limit(location.dial("", card.as_ref(), mode)? + number)
    }
}

fn no_default_location() -> Error {
    error!(
        NotFound,
        "no location was named, and GlobalSettings LocationForDataAndFax gives no default"
    )
}

impl Location<'_> {
    /// Resolves `+country (area) number` or `+country area number`. A card counts only if it is
    /// complete.
    pub fn dial(&self, number: &str, card: Option<&Chargecard<'_>>, mode: Mode) -> Result<String> {
        let number = Number::parse(number).unwrap_or_else(|rest| Number {
            country: self.country,
            area: self.area,
            rest,
        });
        let Number {
            country,
            area,
            rest,
        } = number;
        let reach = match (country == self.country, area == self.area) {
            (false, _) => Reach::International,
            (true, true) if !self.mobile => Reach::Local,
            (true, _) => Reach::National,
        };
        let mut dialled = if self.mobile {
            String::new()
        } else {
            self.line_codes(reach, mode)
        };
        match (card.filter(|card| card.is_complete()), reach) {
            (Some(_), _) if self.mobile => {
                return Err(error!(
                    NotSupported,
                    "a mobile cannot dial with a chargecard"
                ));
            }
            (Some(card), _) => card.expand(reach, &number, mode, &mut dialled),
            (None, _) if self.plus_format => dialled.extend(["+", country, area, rest]),
            (None, Reach::Local) => dialled.push_str(rest),
            (None, Reach::National) => dialled.extend([self.national_prefix, area, rest]),
            (None, Reach::International) => {
                dialled.extend([self.international_prefix, country, area, rest])
            }
        }
        dialled.retain(|c| {
            if mode == Mode::Dialling {
                !c.is_whitespace()
            } else {
                c.is_ascii_digit() || "*#,".contains(c)
            }
        });
        within_limit(dialled)
    }

    /// What gets a fixed line to the point where the number can be dialled.
    fn line_codes(&self, reach: Reach, mode: Mode) -> String {
        let modifier = |wanted: bool, letter| {
            if wanted && mode == Mode::Dialling {
                letter
            } else {
                ""
            }
        };
        let method = |pulse| if pulse { "P" } else { "T" };
        let behind_pbx = !self.local_dial_out.is_empty() || !self.distant_dial_out.is_empty();
        let mut codes = [
            self.call_waiting_off,
            modifier(self.wait_for_dial_tone, "W"),
        ]
        .concat();
        if behind_pbx {
            codes += modifier(true, method(self.pbx_pulse));
            codes += if reach == Reach::Local {
                self.local_dial_out
            } else {
                self.distant_dial_out
            };
            if self.pause_after_dial_out && !codes.ends_with(',') {
                codes.push(',');
            }
        }
        codes += modifier(self.wait_for_proceed_tone, "W");
        let method_changes = !behind_pbx || self.pulse != self.pbx_pulse;
        codes += modifier(method_changes, method(self.pulse));
        codes
    }
}

impl Chargecard<'_> {
    fn is_complete(&self) -> bool {
        ![
            self.account,
            self.pin,
            self.local_rule,
            self.national_rule,
            self.international_rule,
        ]
        .contains(&"")
    }

    fn expand(&self, reach: Reach, number: &Number<'_>, mode: Mode, out: &mut String) {
        let rule = match reach {
            Reach::Local => self.local_rule,
            Reach::National => self.national_rule,
            Reach::International => self.international_rule,
        };
        let pin: String = self
            .pin
            .chars()
            .map(|digit| if mode == Mode::Dialling { digit } else { '*' })
            .collect();
        for symbol in rule.chars() {
            match symbol.to_ascii_uppercase() {
                'E' => out.push_str(number.country),
                'F' => out.push_str(number.area),
                'G' => out.push_str(number.rest),
                'H' => out.extend([self.account, &pin]),
                'J' => out.push_str(self.account),
                'K' => out.push_str(&pin),
                _ => out.push(symbol),
            }
        }
    }
}

impl<'a> Number<'a> {
    /// Fails with the digits if nothing separates a country from them.
    fn parse(text: &'a str) -> Result<Self, &'a str> {
        let digits = text.trim().trim_start_matches('+').trim_start();
        let (country, rest) = digits.split_at(digits.find([' ', '(']).ok_or(digits)?);
        // `+44 (0)20 …` shows the national prefix. As an area, it would turn the call into one to
        // another country.
        let rest = rest.trim_start().trim_start_matches("(0)").trim_start();
        let split = rest
            .strip_prefix('(')
            .map_or_else(|| rest.split_once(' '), |inner| inner.split_once(')'));
        let (area, rest) = split.unwrap_or(("", rest));
        Ok(Self {
            country,
            area: area.trim(),
            rest,
        })
    }
}

fn within_limit(dialled: String) -> Result<String> {
    match dialled.chars().count() {
        ..=MAX_LENGTH => Ok(dialled),
        length => Err(error!(
            Overflow,
            "the number to dial has {length} characters; the limit is {MAX_LENGTH}"
        )),
    }
}

impl<'a> From<Record<'a>> for Location<'a> {
    fn from(record: Record<'a>) -> Self {
        let text = |field| record.text(field).unwrap_or_default();
        let flag = |field| record.bool(field).unwrap_or_default();
        Self {
            international_prefix: text("IntlPrefixCode"),
            national_prefix: text("NatPrefixCode"),
            country: text("NatCode"),
            area: text("AreaCode"),
            local_dial_out: text("DialOutCode"),
            distant_dial_out: text("DialOutCode"),
            call_waiting_off: text("DisableCallWaitingCode"),
            pause_after_dial_out: record.uint("PauseAfterDialout") != Some(0),
            mobile: flag("Mobile"),
            pulse: flag("UsePulseDial"),
            wait_for_dial_tone: flag("WaitForDialTone"),
            ..Self::default()
        }
    }
}

impl<'a> From<Record<'a>> for Chargecard<'a> {
    fn from(record: Record<'a>) -> Self {
        let text = |field| record.text(field).unwrap_or_default();
        Self {
            account: text("AccountNumber"),
            pin: text("Pin"),
            local_rule: text("LocalRule"),
            national_rule: text("NatRule"),
            international_rule: text("IntlRule"),
        }
    }
}

#[cfg(test)]
mod tests {
    use comms_protocol::ErrorKind;

    use super::Mode::{Dialling, Display};
    use super::*;

    #[test]
    fn the_worked_examples() {
        let london = Location {
            international_prefix: "00",
            national_prefix: "0",
            country: "44",
            area: "20",
            pause_after_dial_out: true,
            ..Location::default()
        };
        let mobile = Location {
            mobile: true,
            ..london
        };
        let office = Location {
            distant_dial_out: "9",
            ..london
        };
        let old_office = Location {
            local_dial_out: "8",
            pbx_pulse: true,
            ..office
        };
        let bay = Location {
            international_prefix: "011",
            national_prefix: "1",
            country: "1",
            area: "415",
            ..london
        };
        let card = Chargecard {
            account: "123456",
            pin: "3681",
            local_rule: "144,,H,0FG",
            national_rule: "144,,H,0FG",
            international_rule: "144,,H,00EFG",
        };
        for (number, location, card, mode, expected) in [
            ("+44 (163) 296 0000", london, None, Dialling, "T01632960000"),
            ("+44(163)2960000", office, None, Dialling, "T9,01632960000"),
            (
                "+44 (163) 296 0000",
                old_office,
                None,
                Dialling,
                "P9,T01632960000",
            ),
            ("+44 (163) 296 0000", mobile, None, Dialling, "01632960000"),
            (
                "+44 (163) 296 0000",
                Location {
                    plus_format: true,
                    ..mobile
                },
                None,
                Dialling,
                "+441632960000",
            ),
            ("+1 (163) 296 0000", mobile, None, Dialling, "0011632960000"),
            (
                "+44 (16) 3296 0000",
                london,
                Some(&card),
                Dialling,
                "T144,,1234563681,01632960000",
            ),
            (
                "+1 (163) 296 0000",
                london,
                Some(&card),
                Dialling,
                "T144,,1234563681,0011632960000",
            ),
            ("+44 163 2960000", london, None, Display, "01632960000"),
            ("+1 163 329 60000", london, None, Display, "00116332960000"),
            ("+16 32960000", london, None, Display, "001632960000"),
            ("  +44 16 3296 0000", bay, None, Display, "011441632960000"),
            ("+1 163 2960000", bay, None, Display, "11632960000"),
        ] {
            assert_eq!(
                location.dial(number, card, mode).unwrap(),
                expected,
                "{number}"
            );
        }
        assert_eq!(
            london.dial("+44 (0)163 296 0000", None, Dialling).unwrap(),
            "T01632960000"
        );
        assert_eq!(
            mobile
                .dial("+1 2 3", Some(&card), Dialling)
                .unwrap_err()
                .kind(),
            ErrorKind::NotSupported
        );
    }

    #[test]
    fn records_supply_the_rules() {
        let rules = [
            ("LocalRule", "J,K,G"),
            ("NatRule", "H0FG"),
            ("IntlRule", "H00EFG"),
        ];
        let database = Database::new()
            .with(
                "Location",
                0,
                &[
                    ("NatCode", "44"),
                    ("AreaCode", "20"),
                    ("NatPrefixCode", "0"),
                ],
            )
            .with(
                "Location",
                1,
                &[("DialOutCode", "9"), ("WaitForDialTone", "TRUE")],
            )
            .with("Location", 2, &[("Mobile", "TRUE")])
            .with("Chargecard", 0, &rules)
            .with("Chargecard", 1, &[("AccountNumber", "77"), ("Pin", "1234")])
            .with("GlobalSettings", 1, &[("LocationForDataAndFax", "1")]);
        let dial =
            |number: &str, mode, location, card| resolve(&database, number, mode, location, card);
        assert_eq!(
            dial("+44 20 7946 0000", Dialling, 0, 0).unwrap(),
            "WT9,79460000"
        );
        assert_eq!(
            dial("+44 20 7946 0000", Display, 1, 1).unwrap(),
            "9,77,****,79460000"
        );
        assert_eq!(dial("150 1", Dialling, 1, 0).unwrap(), "WT9,150 1");
        assert_eq!(
            dial("+44 20 7946 0000", Dialling, 2, 1).unwrap(),
            "+44 20 7946 0000"
        );
        assert_eq!(
            dial("1", Dialling, 1, 5).unwrap_err().kind(),
            ErrorKind::NotFound
        );
        assert_eq!(
            dial(&"1".repeat(46), Dialling, 1, 0).unwrap_err().kind(),
            ErrorKind::Overflow
        );
    }
}
