//! A message as one line for the modem trace.

use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr};

use super::fields::{Field, Format, Operation, Reader};
use super::message::{Kind, Message, RESULT};
use super::service::Service;
use super::{ctl, dms, nas, profiles, uim, wda, wds};

static OPERATIONS: [&[&Operation]; 7] = [
    ctl::OPERATIONS,
    dms::OPERATIONS,
    nas::OPERATIONS,
    profiles::OPERATIONS,
    uim::OPERATIONS,
    wda::OPERATIONS,
    wds::OPERATIONS,
];

/// Only the fields that we use are shown. Any other might hold a secret, so it gives just its tag.
impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.client.service)?;
        if self.client.service != Service::CTL {
            write!(f, "/{}", self.client.id)?;
        }
        match self.kind {
            Kind::Indication => f.write_str(" indication")?,
            _ => write!(f, " #{}", self.transaction)?,
        }
        let operation = OPERATIONS.into_iter().flatten().find(|it| self.is(it));
        let mut fields: &[Field] = &[];
        match operation {
            Some(operation) => {
                write!(f, " {}", operation.name)?;
                fields = match self.kind {
                    Kind::Request => operation.sent,
                    _ => operation.received,
                };
            }
            None => write!(f, " message {:#06x}", self.id)?,
        }
        let is_response = self.kind == Kind::Response;
        if is_response {
            match self.result() {
                Some(Ok(())) => f.write_str(": ok")?,
                Some(Err(fault)) => write!(f, ": {fault}")?,
                None => f.write_str(": no result")?,
            }
        }
        for (tag, value) in self.items() {
            match fields.iter().find(|field| field.tag == tag) {
                Some(field) => {
                    write!(f, " {}=", field.name)?;
                    write_value(f, field.format, value)?;
                }
                None if is_response && tag == RESULT.tag => {}
                None => write!(f, " tlv-{tag:02x}")?,
            }
        }
        Ok(())
    }
}

fn write_value(f: &mut fmt::Formatter<'_>, format: Format, value: &[u8]) -> fmt::Result {
    let mut reader = Reader::new(value);
    match format {
        Format::Secret => return f.write_str("***"),
        Format::Text => return write!(f, "{:?}", reader.text()),
        Format::Number if value.len() <= size_of::<u32>() => {
            let from_the_top = value.iter().rev();
            let number = from_the_top.fold(0, |sum, byte| sum << 8 | u32::from(*byte));
            return write!(f, "{number}");
        }
        Format::Ipv4 => {
            if let Some(address) = reader.u32() {
                return write!(f, "{}", Ipv4Addr::from(address));
            }
        }
        Format::Ipv6 => {
            if let Some(address) = reader.array::<16>() {
                write!(f, "{}", Ipv6Addr::from(address))?;
                return reader.u8().map_or(Ok(()), |prefix| write!(f, "/{prefix}"));
            }
        }
        Format::Number | Format::Bytes => {}
    }
    for byte in value {
        write!(f, "{byte:02x}")?;
    }
    Ok(())
}
