//! The client ids and call handles that we hold, and how they are written in the port's note.

use super::codec::wds::Family;
use super::codec::{Client, Service};

/// What a client is for. We hold at most one for each.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Device,
    Network,
    Card,
    DataFormat,
    /// It reads and writes profiles too.
    Ipv4,
    Ipv6,
}

impl Role {
    pub const ALL: [Self; 6] = [
        Self::Device,
        Self::Network,
        Self::Card,
        Self::DataFormat,
        Self::Ipv4,
        Self::Ipv6,
    ];

    /// The role that makes the requests of `service`, apart from those about a call.
    pub fn for_service(service: Service) -> Option<Self> {
        Self::ALL.into_iter().find(|role| role.service() == service)
    }

    pub fn for_call(family: Family) -> Self {
        match family {
            Family::V4 => Self::Ipv4,
            Family::V6 => Self::Ipv6,
        }
    }

    pub fn service(self) -> Service {
        match self {
            Self::Device => Service::DMS,
            Self::Network => Service::NAS,
            Self::Card => Service::UIM,
            Self::DataFormat => Service::WDA,
            Self::Ipv4 | Self::Ipv6 => Service::WDS,
        }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Held {
    pub id: Option<u8>,
    /// The handle of the client's call.
    pub call: Option<u32>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Clients([Held; Role::ALL.len()]);

impl Clients {
    pub fn get(&self, role: Role) -> Option<Client> {
        Some(Client {
            service: role.service(),
            id: self.0[role as usize].id?,
        })
    }

    pub fn held(&mut self, role: Role) -> &mut Held {
        &mut self.0[role as usize]
    }

    pub fn call(&self, family: Family) -> Option<u32> {
        self.0[Role::for_call(family) as usize].call
    }

    pub fn has_call(&self) -> bool {
        self.0.iter().any(|held| held.call.is_some())
    }

    pub fn contains(&self, client: Client) -> bool {
        Role::ALL.iter().any(|role| self.get(*role) == Some(client))
    }

    /// A word for each role: `-` for none, or the id, or the id and the handle with a colon between.
    pub fn to_note(self) -> String {
        let words = self.0.map(|held| match (held.id, held.call) {
            (None, _) => "-".to_owned(),
            (Some(id), None) => format!("{id}"),
            (Some(id), Some(handle)) => format!("{id}:{handle}"),
        });
        words.join(" ")
    }

    pub fn from_note(note: &str) -> Option<Self> {
        let mut clients = Self::default();
        let mut words = note.split(' ');
        for held in &mut clients.0 {
            let mut numbers = words.next()?.split(':');
            held.id = match numbers.next()? {
                "-" => continue,
                id => Some(id.parse().ok()?),
            };
            held.call = numbers.next().map(str::parse).transpose().ok()?;
        }
        words.next().is_none().then_some(clients)
    }
}
