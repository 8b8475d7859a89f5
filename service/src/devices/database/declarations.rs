//! The `[IAP name]` sections of the settings file: reading them, and writing stored access points
//! in the same form.
//!
//! The keys are those of [`commsdat::iap::KEYS`], which gives `comms iap add` its flags too.

use std::collections::HashSet;

use comms_protocol::{Error, Result};
use commsdat::iap::{self, KEYS, Key, Records, Settings, Syntax};
use commsdat::{Declared, Layered};

use crate::base::ini::{Ini, Listing, Section, Setting};

const SECTION_KIND: &str = "IAP";
/// Takes the place of a secret whose file is missing, so that the rest of its section can be
/// checked. It has the form of a PIN, a passphrase and a password alike, and is never used.
const STAND_IN_SECRET: &str = "00000000";

/// Takes every `[IAP name]` section. What cannot work is an error that names its line, and what is
/// probably a mistake is a warning. It touches no hardware.
pub fn read_declared(ini: &mut Ini) -> Result<Declared> {
    let mut declared = Declared::default();
    let mut unranked = Vec::new();
    let mut has_ranks = false;
    for section in ini.sections(SECTION_KIND)? {
        let (settings, has_its_secrets) = read_section(ini, &section)?;
        let unknown_keys = unknown_keys(ini, &section);
        // Without its secrets it is still checked, but left out.
        let mut left_out = Declared::default();
        let target = if has_its_secrets {
            &mut declared
        } else {
            &mut left_out
        };
        let warnings = target
            .add(&section.name, &settings, &section.place)
            .map_err(|cause| match unknown_keys.first() {
                // A misspelt key is the likeliest reason for one that is missing.
                Some(unknown) => section.error(format_args!("{cause}; {unknown}")),
                None => section.error(cause),
            })?;
        for unknown in unknown_keys {
            ini.warn(unknown);
        }
        for warning in warnings {
            ini.warn(section.error(warning));
        }
        match settings.get("rank") {
            None => unranked.push(section),
            Some(rank) => has_ranks |= rank != "0",
        }
    }
    if has_ranks {
        for section in unranked {
            ini.warn(section.error(
                "it has no Rank while others have, so it is used only by name; Rank = 0 says that \
                 this is meant",
            ));
        }
    }
    let alone = Layered::new(commsdat::Database::new(), declared.clone());
    for clash in alone.clashes() {
        ini.warn(clash);
    }
    Ok(declared)
}

/// Also returns whether every file of a secret could be read.
fn read_section(ini: &mut Ini, section: &Section) -> Result<(Settings, bool)> {
    let mut settings = Settings::default();
    let mut has_its_secrets = true;
    for key in KEYS {
        for line in take_lines(ini, section, key)? {
            let outcome = match key.syntax {
                Syntax::FileOf(secret) if settings.get(secret).is_some() => {
                    return Err(line.error(format_args!("give the {secret} or its file, not both")));
                }
                Syntax::FileOf(secret) => match ini.read_secret(&line)? {
                    Some(value) => settings.set(secret, &value),
                    None => {
                        has_its_secrets = false;
                        settings.set(secret, STAND_IN_SECRET)
                    }
                },
                _ => settings.set(key.name, &line.value),
            };
            outcome.map_err(|cause| line.error(cause))?;
        }
    }
    Ok((settings, has_its_secrets))
}

/// A warning for each key that is left. It is no error, so that a file that was written for a
/// newer version of comms still brings the device online.
fn unknown_keys(ini: &mut Ini, section: &Section) -> Vec<Error> {
    let mut warnings = Vec::new();
    for line in ini.take_unknown(&section.title) {
        let near = Settings::suggest(&line.key);
        warnings.push(line.error(format_args!(
            "not a setting of [{}]; it has no effect{near}",
            section.title
        )));
    }
    warnings
}

fn take_lines(ini: &mut Ini, section: &Section, key: &Key) -> Result<Vec<Setting>> {
    let name = key.file_name();
    Ok(match key.syntax {
        Syntax::List(_) => ini.take_all(&section.title, &name),
        Syntax::Secret(_) => Vec::from_iter(ini.take_secret(&section.title, &name)?),
        _ => Vec::from_iter(ini.take(&section.title, &name)?),
    })
}

/// The stored access points that are in force, as the sections that would declare them.
///
/// `database` is what [`Database::current`](super::Database::current) gives, so that the ranks are
/// those in force. Comments name what no key can say.
pub fn list_stored_access_points(database: &commsdat::Database) -> Listing {
    let mut listing = Listing::default();
    let mut names = HashSet::new();
    let has_ranks = database
        .records("ConnectionPreferences")
        .any(|it| it.uint("Ranking") > Some(0));
    for records in Records::of_all(database).filter(|it| !it.iap.is_declared()) {
        let iap = records.iap;
        let description = iap::describe(&records);
        let is_unique = names.insert(iap.name().to_ascii_lowercase());
        let is_nameable = is_unique && iap::parse_name(iap.name()).is_ok();
        let Some(left_out) = description.left_out.filter(|_| is_nameable) else {
            let remark = format!("{iap} cannot be declared by keys; `comms db export` has it.");
            listing.add_comment("Database", &remark);
            continue;
        };
        let title = format!("{SECTION_KIND} {}", iap.name());
        // Without this line the file would draw a warning that the rank is missing.
        if has_ranks && description.settings.get("rank").is_none() {
            listing.add(&title, "Rank", "0");
        }
        for (key, text) in description.settings.iter() {
            let name = key.file_name();
            match key.syntax {
                // Without this line the section would declare an open network, or none that works.
                Syntax::Secret(_) if description.settings.get("ssid").is_some() => {
                    let file = format!("wifi-{}.{}", iap.id(), key.name);
                    listing.add(&title, &format!("{name}File"), &file);
                    listing.add_comment(&title, &format!("Put the {name} in {file}."));
                }
                Syntax::Secret(_) => {
                    listing.add_secret(&title, &name, text);
                    listing.add_comment(&title, &format!("Give the {name} with {name}File."));
                }
                Syntax::List(_) => {
                    for item in text.split_whitespace() {
                        listing.add(&title, &name, item);
                    }
                }
                _ => listing.add(&title, &name, text),
            }
        }
        if !left_out.is_empty() {
            let remark = format!("No key stands for its {}.", left_out.join(", "));
            listing.add_comment(&title, &remark);
        }
    }
    listing
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<(Layered, Vec<String>)> {
        let mut ini = Ini::parse("f", text)?;
        ini.let_secrets_be_missing();
        let declared = read_declared(&mut ini)?;
        Ok((
            Layered::new(commsdat::Database::new(), declared),
            ini.leftovers(),
        ))
    }

    #[test]
    fn an_error_names_its_line_and_no_secret() {
        for (lines, start) in [
            (
                "Device = e0\nAddress = 192.0.2.9",
                "f:3: Address: expected an address",
            ),
            ("Device = e0\nDhcp = maybe", "f:3: Dhcp: expected yes or no"),
            (
                "Device = e0\nAddress = 192.0.2.0/24",
                "f:1: [IAP x]: 192.0.2.0/24 is its subnet's",
            ),
            (
                "Port = COMM::0\nApn = a\nNumber = 1",
                "f:4: Number: give --apn or --number",
            ),
            (
                "Port = COMM::0\nApn = a\nPin = 777",
                "f:4: Pin: a PIN has 4 to 8 digits",
            ),
            (
                "Port = COMM::0\nApn = a\nPin = 7777\nPinFile = p",
                "f:5: PinFile: give the pin or",
            ),
        ] {
            let error = read(&format!("[IAP x]\n{lines}")).unwrap_err();
            assert!(error.message().starts_with(start), "{error}");
            assert!(!error.message().contains("777"), "{error}");
        }
    }

    #[test]
    fn a_misspelt_key_is_pointed_out_whether_or_not_the_section_needs_it() {
        let error = read("[IAP x]\nDevcie = e0\nDhcp = yes").unwrap_err();
        assert!(error.message().ends_with("did you mean Device?"), "{error}");
        let (layered, warnings) = read("[IAP x]\nDevice = e0\nDhcp = yes\nKeeep = always").unwrap();
        assert!(layered.in_force().access_point("x").is_some());
        assert!(matches!(&warnings[..], [only] if only.ends_with("did you mean Keep?")));
    }

    #[test]
    fn an_access_point_whose_secret_is_missing_is_left_out_and_the_others_stay() {
        let text = "[IAP x]\nPort = COMM::0\nApn = a\nPinFile = /nonexistent/pin\n\
                    [IAP y]\nDevice = e0\nDhcp = yes";
        let (layered, warnings) = read(text).unwrap();
        let names: Vec<_> = layered
            .in_force()
            .records("IAP")
            .map(|iap| iap.name())
            .collect();
        assert_eq!(names, ["y"]);
        assert!(matches!(&warnings[..], [only] if only.contains("/nonexistent/pin")));
    }

    #[test]
    fn a_login_whose_password_file_is_missing_is_no_error() {
        let text = "[IAP x]\nDevice = w0\nSsid = a\nEap = peap\nAnyServer = yes\nUser = u\n\
                    PasswordFile = /nonexistent/password";
        let (layered, warnings) = read(text).unwrap();
        assert!(layered.declared().is_empty());
        assert!(matches!(&warnings[..], [only] if only.contains("/nonexistent/password")));
    }

    #[test]
    fn a_protected_wifi_network_is_not_listed_as_an_open_one() {
        let file = "[LANBearer]\nADD_SECTION\nDevice=w0\nEND_ADD\n\
                    [LANService]\nADD_SECTION\nSsid=plant\nPassphrase=correct horse\nEND_ADD\n\
                    [IAP]\nADD_SECTION\nName=x\nIAPBearer=LANBearer.1\nIAPService=LANService.1\n\
                    END_ADD\n";
        let empty = commsdat::Database::new();
        let (stored, _) =
            commsdat::ced::import(&empty, file.as_bytes(), commsdat::ced::Mode::Replace).unwrap();
        let text = list_stored_access_points(&stored).to_string();
        assert!(!text.contains("horse"), "{text}");
        let (layered, warnings) = read(&text).unwrap();
        assert!(layered.declared().is_empty(), "{text}");
        assert!(matches!(&warnings[..], [only] if only.contains("wifi-1.passphrase")));
    }

    #[test]
    fn stored_access_points_are_listed_as_a_file_that_declares_the_same() {
        let file = include_bytes!("../../../../tests/fixtures/database/gateway.cfg");
        let empty = commsdat::Database::new();
        let (stored, _) =
            commsdat::ced::import(&empty, file, commsdat::ced::Mode::Replace).unwrap();
        let text = list_stored_access_points(&stored).to_string();
        assert!(!text.contains("2468"), "{text}");
        assert!(text.contains("DialOutISP.LoginScript"), "{text}");
        assert!(
            text.contains("(service access) cannot be declared"),
            "{text}"
        );

        let (layered, warnings) = read(&text).unwrap();
        assert_eq!(warnings, [""; 0], "{text}");
        for name in ["wired", "cell", "dial-up"] {
            let public_settings = |database: &commsdat::Database| -> Vec<String> {
                let records = Records::of(database.access_point(name).unwrap());
                let settings = iap::describe(&records).settings;
                let public = settings.iter().filter(|(key, _)| !key.is_secret());
                public
                    .map(|(key, text)| format!("{}={text}", key.name))
                    .collect()
            };
            assert_eq!(
                public_settings(layered.in_force()),
                public_settings(&stored)
            );
        }
    }
}
