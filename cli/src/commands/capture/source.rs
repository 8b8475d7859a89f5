//! What a capture looks at.

pub enum Source {
    /// A serial port, by name.
    Port(String),
    /// A link, by the name of its access point.
    Connection(String),
}

impl Source {
    pub fn name(&self) -> &str {
        match self {
            Self::Port(name) | Self::Connection(name) => name,
        }
    }
}
