//! The whole database at once: import, export and check.

use comms_protocol::database::{
    CheckDatabase, CheckReport, Export, ExportDatabase, Format, ImportDatabase, ImportReport,
    MAX_FILE_BYTES, PART_BYTES, UploadFile,
};
use comms_protocol::{Result, error};

use super::{Database, Relaxed};
use crate::Pending;
use crate::session::lock;

/// What an import does with the records that are already there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ImportMode {
    /// The file becomes the whole database.
    Replace,
    /// The file's records are added under fresh ids.
    Append,
}

impl Database {
    /// Imports the bytes of a CED file, in either form and any usual encoding, as one change.
    pub fn import(&self, file: &[u8], mode: ImportMode) -> Result<ImportReport> {
        self.submit_import(file, mode).wait()
    }

    /// Copies the file to the service and submits [`import`](Self::import).
    pub fn submit_import(&self, file: &[u8], mode: ImportMode) -> Pending<ImportReport> {
        let _uploading = lock(&self.0.uploading);
        match self.upload(file) {
            Ok(()) => self.submit(&ImportDatabase {
                length: file.len() as u32,
                append: mode == ImportMode::Append,
            }),
            Err(error) => self.0.handle.session().refused(error),
        }
    }

    fn upload(&self, file: &[u8]) -> Result<()> {
        if file.len() > MAX_FILE_BYTES {
            return Err(error!(
                TooBig,
                "the file is larger than the limit of {MAX_FILE_BYTES} bytes"
            ));
        }
        // An empty file is one empty part, which replaces any earlier upload.
        for offset in (0..file.len().max(1)).step_by(PART_BYTES) {
            let end = file.len().min(offset + PART_BYTES);
            self.call(&UploadFile {
                offset: offset as u32,
                bytes: file[offset..end].to_vec(),
            })?;
        }
        Ok(())
    }

    /// Writes every record as a CED file, with secrets only after
    /// [`show_secrets`](Self::show_secrets).
    pub fn export(&self, format: Format) -> Result<Export> {
        self.submit_export(format).wait()
    }

    /// Submits [`export`](Self::export).
    pub fn submit_export(&self, format: Format) -> Pending<Export> {
        self.submit_for_answer(&ExportDatabase {
            format,
            secrets: self.0.show_secrets.load(Relaxed),
        })
    }

    /// Finds broken links, invalid values, repeated ranks and settings that take no effect.
    pub fn check(&self) -> Result<CheckReport> {
        self.submit_for_answer(&CheckDatabase {}).wait()
    }
}
