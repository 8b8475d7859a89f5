//! The control service: which other services there are, and their client ids.

use super::fields::{Field, Operation, Request};
use super::message::Message;
use super::service::{Client, Service};

const SERVICES: Field = Field::bytes(0x01, "services");
const SERVICE: Field = Field::number(0x01, "service");
const CLIENT: Field = Field::bytes(0x01, "client");
const QOS_HEADER: Field = Field::number(0x01, "qos-header");
const LINK_PROTOCOL: Field = Field::number(0x10, "link-protocol");

/// The bit of `LINK_PROTOCOL` for packets with no Ethernet header.
const RAW_IP: u16 = 1 << 1;

const fn operation(id: u16, name: &'static str) -> Operation {
    Operation::new(Service::CTL, id, name)
}

static GET_VERSIONS: Operation = operation(0x21, "get-versions").receives(&[SERVICES]);
static ALLOCATE: Operation = operation(0x22, "allocate-client")
    .sends(&[SERVICE])
    .receives(&[CLIENT]);
static RELEASE: Operation = operation(0x23, "release-client")
    .sends(&[CLIENT])
    .receives(&[CLIENT]);
static REVOKED: Operation = operation(0x24, "client-revoked").receives(&[CLIENT]);
static INVALID_CLIENT: Operation = operation(0x25, "invalid-client").receives(&[CLIENT]);
static SET_DATA_FORMAT: Operation = operation(0x26, "set-data-format")
    .sends(&[QOS_HEADER, LINK_PROTOCOL])
    .receives(&[LINK_PROTOCOL]);
/// As an indication, it says that the modem has started afresh and knows no client.
pub static SYNC: Operation = operation(0x27, "sync");

pub(super) static OPERATIONS: &[&Operation] = &[
    &GET_VERSIONS,
    &ALLOCATE,
    &RELEASE,
    &REVOKED,
    &INVALID_CLIENT,
    &SET_DATA_FORMAT,
    &SYNC,
];

pub fn get_versions() -> Request {
    GET_VERSIONS.request()
}

pub fn read_services(answer: &Message) -> Option<Vec<Service>> {
    let mut list = answer.get(SERVICES)?;
    let mut services = Vec::new();
    for _ in 0..list.u8()? {
        services.push(Service(list.u8()?));
        let _major = list.u16()?;
        let _minor = list.u16()?;
    }
    Some(services)
}

pub fn allocate(service: Service) -> Request {
    ALLOCATE.request().with(SERVICE, &[service.0])
}

/// Releasing a WDS client ends its call.
pub fn release(client: Client) -> Request {
    RELEASE
        .request()
        .with(CLIENT, &[client.service.0, client.id])
}

/// The client that the modem no longer knows, if the indication is about one.
pub fn read_lost(indication: &Message) -> Option<Client> {
    let is_loss = indication.is(&REVOKED) || indication.is(&INVALID_CLIENT);
    read_client(indication).filter(|_| is_loss)
}

/// Reads the answer to [`allocate`].
pub fn read_client(message: &Message) -> Option<Client> {
    let [service, id] = message.get(CLIENT)?.array()?;
    Some(Client {
        service: Service(service),
        id,
    })
}

/// Releases every client of this port, whoever allocated it, and so ends their calls.
pub fn sync() -> Request {
    SYNC.request()
}

/// For modules that are older than WDA.
pub fn set_raw_ip() -> Request {
    SET_DATA_FORMAT
        .request()
        .with(QOS_HEADER, &[0])
        .with(LINK_PROTOCOL, &RAW_IP.to_le_bytes())
}

/// Whether the modem has agreed to raw IP.
pub fn read_is_raw_ip(answer: &Message) -> Option<bool> {
    Some(answer.get(LINK_PROTOCOL)?.u16()? == RAW_IP)
}
