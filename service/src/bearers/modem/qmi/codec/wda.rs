//! The service that sets the format of packets between the modem and its driver.

use super::fields::{Field, Operation, Request};
use super::message::Message;
use super::service::Service;

const QOS_HEADER: Field = Field::number(0x10, "qos-header");
const LINK_PROTOCOL: Field = Field::number(0x11, "link-protocol");
const UPLINK_AGGREGATION: Field = Field::number(0x12, "uplink-aggregation");
const DOWNLINK_AGGREGATION: Field = Field::number(0x13, "downlink-aggregation");
const ENDPOINT: Field = Field::bytes(0x17, "endpoint");

const RAW_IP: u32 = 2;
const NO_AGGREGATION: u32 = 0;
const USB_ENDPOINT: u32 = 2;

const FIELDS: &[Field] = &[
    QOS_HEADER,
    LINK_PROTOCOL,
    UPLINK_AGGREGATION,
    DOWNLINK_AGGREGATION,
    ENDPOINT,
];

static SET_DATA_FORMAT: Operation = Operation::new(Service::WDA, 0x20, "set-data-format")
    .sends(FIELDS)
    .receives(FIELDS);

pub(super) static OPERATIONS: &[&Operation] = &[&SET_DATA_FORMAT];

/// Asks for one bare IP packet in each transfer. Some 5G modules must be told which USB interface
/// is meant.
pub fn set_raw_ip(usb_interface: Option<u8>) -> Request {
    let request = SET_DATA_FORMAT
        .request()
        .with(QOS_HEADER, &[0])
        .with(LINK_PROTOCOL, &RAW_IP.to_le_bytes())
        .with(UPLINK_AGGREGATION, &NO_AGGREGATION.to_le_bytes())
        .with(DOWNLINK_AGGREGATION, &NO_AGGREGATION.to_le_bytes());
    let Some(interface) = usb_interface else {
        return request;
    };
    let endpoint = [USB_ENDPOINT, interface.into()].map(u32::to_le_bytes);
    request.with(ENDPOINT, endpoint.as_flattened())
}

/// Whether the modem has agreed to raw IP.
pub fn read_is_raw_ip(answer: &Message) -> Option<bool> {
    Some(answer.get(LINK_PROTOCOL)?.u32()? == RAW_IP)
}
