//! CED files, the cfg and XML forms in which Symbian's database editor reads and writes a whole
//! database.
//!
//! An [`import`] decodes the bytes (`encoding`), reads either form (`cfg`, `xml`) into the same
//! blocks (`document`), gives those their ids (`numbering`), stores them and resolves their
//! `links`.

mod cfg;
mod document;
mod element_id;
mod encoding;
mod escape;
mod export;
mod import;
mod links;
mod numbering;
mod xml;

pub use export::export;
pub use import::{Mode, import};

/// The comment by which an export says that it has no secrets, so that importing it does not erase
/// them.
const SECRETS_LEFT_OUT: &str = "Secrets are left out of this file.";

/// The comments that open and close a cfg export. A file that has only the first was cut short.
/// XML needs no such marks, since its root element must be closed.
const START_MARK: &str = "This export is whole only if it has its last line.";
const END_MARK: &str = "End of the export.";
