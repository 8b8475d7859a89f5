//! Commands with blanks, as the table of modules and the start and stop strings have them.

use std::str::FromStr;

use comms_protocol::{Error, Result, error};

use super::command::{Command, check_one_line, quoted};

/// What fills the blanks. Strings go in as quoted constants, so they stay text.
#[derive(Clone, Copy, Default)]
pub struct Values<'a> {
    pub context: u32,
    /// `IP`, `IPV6`, `IPV4V6` or `PPP`.
    pub pdp_type: &'a str,
    pub apn: &'a str,
    /// 0 for no login, 1 for PAP and 2 for CHAP.
    pub auth: u8,
    pub user: &'a str,
    pub password: &'a str,
}

impl Values<'_> {
    pub fn for_context(context: u32) -> Self {
        Self {
            context,
            ..Self::default()
        }
    }

    fn get(&self, blank: &str) -> Option<String> {
        Some(match blank {
            "context" => self.context.to_string(),
            "type" => quoted(self.pdp_type),
            "type_number" => match self.pdp_type {
                "IPV6" => "2".into(),
                "IPV4V6" => "3".into(),
                _ => "1".into(),
            },
            "apn" => quoted(self.apn),
            "auth" => self.auth.to_string(),
            "user" => quoted(self.user),
            "password" => quoted(self.password),
            _ => return None,
        })
    }
}

/// One command line, in which a name in braces is a blank.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Template(String);

impl Template {
    /// The line held by the database field `field`. Braces that hold no known name are sent as
    /// they are, since the field is older than the blanks.
    pub fn from_setting(field: &str, text: &str) -> Result<Self> {
        Ok(Self(check_one_line(field, text)?.to_owned()))
    }

    pub fn names_the_context(&self) -> bool {
        self.0.contains("{context}")
    }

    pub fn fill(&self, values: &Values) -> Command {
        let mut pieces = self.0.split('{');
        let mut line = pieces.next().unwrap_or_default().to_owned();
        for piece in pieces {
            if let Some((blank, rest)) = piece.split_once('}')
                && let Some(value) = values.get(&blank.to_ascii_lowercase())
            {
                line += &value;
                line += rest;
            } else {
                line.push('{');
                line += piece;
            }
        }
        Command::with_strings_hidden(&line)
    }
}

impl FromStr for Template {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        for piece in text.split('{').skip(1) {
            let blank = piece.split('}').next().unwrap_or_default();
            if Values::default().get(&blank.to_ascii_lowercase()).is_none() {
                return Err(error!(
                    Argument,
                    "{{{blank}}} is not one of {{context}}, {{type}}, {{type_number}}, {{apn}}, \
                     {{auth}}, {{user}} and {{password}}"
                ));
            }
        }
        Self::from_setting("a command", text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_is_never_read_as_a_blank_or_shown() {
        let template: Template = "AT^LOGIN={context},{user},{password}".parse().unwrap();
        let command = template.fill(&Values {
            user: "{password}",
            password: "p\";Z",
            ..Values::for_context(2)
        });
        assert_eq!(
            command.to_bytes(),
            b"AT^LOGIN=2,\"{password}\",\"p\\22;Z\"\r"
        );
        assert_eq!(command.to_string(), "AT^LOGIN=2,...");
    }
}
