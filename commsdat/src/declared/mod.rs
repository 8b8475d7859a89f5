//! Access points that a settings file declares.
//!
//! They are never stored. The service builds a [`Declared`] each time it reads its file, and a
//! [`Layered`] lays those records over the stored ones, so that readers see one database.

mod clashes;
mod layered;
mod records;

pub use layered::Layered;
pub use records::Declared;
