//! The first commands: those that make the modem behave, and those that ask what it is.

use std::rc::Rc;

use comms_protocol::{ErrorKind, Result};

use super::modem::AtModem;
use crate::bearers::modem::at::Command;
use crate::bearers::modem::status::Identity;
use crate::bearers::modem::vendors::Traits;

impl AtModem<'_> {
    pub(super) async fn send_init_strings(&self) -> Result<()> {
        if let Some(init) = &self.bearer.init {
            self.require(init, ErrorKind::EtelInitialisationFailure)
                .await?;
        }
        self.send_manners().await
    }

    pub(super) async fn send_manners(&self) -> Result<()> {
        for command in &self.bearer.manners {
            self.exchange(command).await?;
        }
        Ok(())
    }

    /// Asks the modem what it is, and looks it up in the table of modules.
    pub(super) async fn identify(&self) -> Result<()> {
        let identity = Identity {
            maker: self.read_text(&["+CGMI", "+GMI"]).await?,
            model: self.read_text(&["+CGMM", "+GMM"]).await?,
            firmware: self.read_text(&["+CGMR", "+GMR"]).await?,
            imei: self.read_imei().await?,
        };
        let hardware = self.world.hardware();
        let quirks = self.world.state().table.quirks(&Traits {
            usb_id: hardware.usb_id,
            mode: hardware.mode,
            maker: &identity.maker,
            model: &identity.model,
        });
        let status = &mut self.world.state().status;
        status.identity = identity;
        status.entries.clone_from(&quirks.entries);
        self.quirks.replace(Rc::new(quirks));
        Ok(())
    }

    pub(super) async fn read_imei(&self) -> Result<String> {
        self.read_number(&["+CGSN", "+GSN"]).await
    }

    /// The long number that the first of `commands` to have one gives. It is empty if none does.
    pub(super) async fn read_number(&self, commands: &[&str]) -> Result<String> {
        /// An IMSI has at least a country, a network and one more digit.
        const FEWEST_DIGITS: usize = 6;
        for command in commands {
            for line in self.exchange(&Command::new(*command)).await?.answer.lines {
                let Some(text) = bare_answer(&line, command) else {
                    continue;
                };
                let digits = text.split(|c: char| !c.is_ascii_digit()).next();
                if let Some(digits) = digits.filter(|it| it.len() >= FEWEST_DIGITS) {
                    return Ok(digits.to_owned());
                }
            }
        }
        Ok(String::new())
    }

    async fn read_text(&self, commands: &[&str]) -> Result<String> {
        for command in commands {
            let lines = self.exchange(&Command::new(*command)).await?.answer.lines;
            if let Some(text) = lines.iter().find_map(|line| bare_answer(line, command)) {
                return Ok(text.replace(char::is_control, " "));
            }
        }
        Ok(String::new())
    }
}

/// The text of an answer that the standard gives no name, unless `line` is a notice. Some modems
/// put the command's name or a label in front, and some quote it.
fn bare_answer<'a>(line: &'a str, command: &str) -> Option<&'a str> {
    const LABELS: [&str; 4] = ["MANUFACTURER", "MODEL", "REVISION", "IMEI"];
    const BOOT_NOTICE_ENDS: [&str; 3] = ["RDY", "READY", "DONE"];
    let capitals = line.to_ascii_uppercase();
    let name = capitals.split(':').next().unwrap_or_default();
    let text = if name == command || LABELS.contains(&name) {
        line.split_once(':')?.1.trim()
    } else if line.starts_with(['+', '^', '#', '$', '%', '*', '!'])
        || BOOT_NOTICE_ENDS.iter().any(|end| capitals.ends_with(end))
    {
        return None;
    } else {
        line
    };
    match text.strip_prefix('"') {
        Some(quoted) => quoted.split('"').next(),
        None => Some(text),
    }
}

#[cfg(test)]
mod tests {
    use super::bare_answer;

    #[test]
    fn labels_quotes_and_notices_are_no_part_of_an_identity() {
        for line in ["X55", "+CGMM: X55", "Model: X55", "+cgmm: \"X55\",\"LTE\""] {
            assert_eq!(bare_answer(line, "+CGMM"), Some("X55"), "{line}");
        }
        for line in ["Call Ready", "^RSSI: 4", "PB DONE"] {
            assert_eq!(bare_answer(line, "+CGMM"), None, "{line}");
        }
    }
}
