//! All use of LMDB: one file of ordered keys and values, changed atomically and durably.
//!
//! The store's folder is locked and this process has one user of the file, so LMDB's own lock file
//! is not used.

use std::collections::HashSet;
use std::io;
use std::path::Path;

use comms_protocol::{Error, ErrorKind, Result, error};
use lmdb::{Cursor, Environment, EnvironmentFlags, Transaction, WriteFlags};

/// The kind of error with which a file fails to open if its file system cannot map it, as JFFS2
/// cannot for writing.
pub(super) const CANNOT_MAP: ErrorKind = ErrorKind::HardwareNotAvailable;

/// The two pages that start the file, and point to the rest.
const ROOT_PAGES: usize = 2;
const WORD: usize = size_of::<usize>();
const SMALLEST_MAP: usize = 1 << 20;

/// A key and its new value, or `None` to remove it.
pub(super) type Update = (Vec<u8>, Option<Vec<u8>>);

pub(super) struct File {
    environment: Environment,
    map_size: usize,
    /// LMDB unmaps the file before it maps it anew, and crashes on any use after that has failed.
    unmapped: bool,
}

impl File {
    pub fn open_read_only(path: &Path) -> Result<Self> {
        Self::open_with(path, EnvironmentFlags::READ_ONLY)
    }

    /// Makes the file if there is none.
    pub fn open(path: &Path) -> Result<Self> {
        Self::open_with(path, EnvironmentFlags::empty())
    }

    fn open_with(path: &Path, flags: EnvironmentFlags) -> Result<Self> {
        let map_size = map_size_of(path)?;
        let environment = Environment::new()
            .set_flags(
                flags
                    | EnvironmentFlags::NO_SUB_DIR
                    | EnvironmentFlags::NO_LOCK
                    | EnvironmentFlags::NO_TLS,
            )
            .set_map_size(map_size)
            .open_with_permissions(path, 0o600)
            .map_err(|cause| match cause {
                lmdb::Error::Other(libc::EINVAL | libc::ENODEV) => {
                    Error::new(CANNOT_MAP, "its file system has no shared mappings")
                }
                cause => convert(cause),
            })?;
        // LMDB lets children inherit the descriptor, and pppd and hooks must not get the secrets.
        let mut descriptor = -1;
        // SAFETY: the environment is open, and the descriptor that it reports stays open as long as
        // it does.
        unsafe {
            lmdb_sys::mdb_env_get_fd(environment.env(), &mut descriptor);
            libc::fcntl(descriptor, libc::F_SETFD, libc::FD_CLOEXEC);
        }
        Ok(Self {
            environment,
            map_size,
            unmapped: false,
        })
    }

    /// Visits every entry in the order of the keys. On a damaged file this can crash.
    pub fn read(&self, mut visit: impl FnMut(&[u8], &[u8]) -> Result<()>) -> Result<()> {
        let database = self.environment.open_db(None).map_err(convert)?;
        let transaction = self.environment.begin_ro_txn().map_err(convert)?;
        // The iterator must not outlive the cursor, though its type allows that.
        let mut cursor = transaction.open_ro_cursor(database).map_err(convert)?;
        let mut previous: &[u8] = &[];
        for entry in cursor.iter_start() {
            let (key, value) = entry.map_err(convert)?;
            if key <= previous {
                return Err(error!(Corrupt, "its keys are out of order"));
            }
            visit(key, value)?;
            previous = key;
        }
        Ok(())
    }

    /// Checks the list of free pages, which only writing would otherwise touch. On a damaged file
    /// this can crash.
    pub fn check_free_pages(&self) -> Result<()> {
        let last_page = self.environment.info().map_err(convert)?.last_pgno();
        let mut free = HashSet::new();
        for list in self.free_lists(last_page)? {
            // A list is a count, and then that many page numbers.
            let (words, _) = list.as_chunks::<WORD>();
            let mut words = words.iter().map(|word| usize::from_ne_bytes(*word));
            let count = words.next().filter(|count| *count <= words.len());
            for page in words.take(count.ok_or_else(damaged_free_pages)?) {
                if !(ROOT_PAGES..=last_page).contains(&page) || !free.insert(page) {
                    return Err(damaged_free_pages());
                }
            }
        }
        let stat = self.environment.stat().map_err(convert)?;
        let used = stat
            .branch_pages()
            .saturating_add(stat.leaf_pages())
            .saturating_add(stat.overflow_pages());
        if used.saturating_add(free.len()) > last_page {
            return Err(damaged_free_pages());
        }
        Ok(())
    }

    /// Copies LMDB's own table of free pages, which the safe interface does not reach.
    fn free_lists(&self, last_page: usize) -> Result<Vec<Vec<u8>>> {
        const FREE_PAGES: lmdb_sys::MDB_dbi = 0;
        let transaction = self.environment.begin_ro_txn().map_err(convert)?;
        let mut lists = Vec::new();
        // SAFETY: the cursor is used only while it and its transaction are open, and each value is
        // copied at once.
        let status = unsafe {
            let mut cursor = std::ptr::null_mut();
            let mut status = lmdb_sys::mdb_cursor_open(transaction.txn(), FREE_PAGES, &mut cursor);
            let mut key: lmdb_sys::MDB_val = std::mem::zeroed();
            let mut value: lmdb_sys::MDB_val = std::mem::zeroed();
            while status == 0 {
                status = lmdb_sys::mdb_cursor_get(cursor, &mut key, &mut value, lmdb_sys::MDB_NEXT);
                if status == 0 && (key.mv_size != WORD || value.mv_size / WORD > last_page + 1) {
                    status = lmdb_sys::MDB_CORRUPTED;
                } else if status == 0 {
                    lists.push(
                        std::slice::from_raw_parts(value.mv_data.cast::<u8>(), value.mv_size)
                            .to_vec(),
                    );
                }
            }
            lmdb_sys::mdb_cursor_close(cursor);
            status
        };
        if status != lmdb_sys::MDB_NOTFOUND {
            return Err(damaged_free_pages());
        }
        Ok(lists)
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        if self.unmapped {
            return Err(error!(NoMemory, "it could not be mapped"));
        }
        let database = self.environment.open_db(None).map_err(convert)?;
        match self
            .environment
            .begin_ro_txn()
            .map_err(convert)?
            .get(database, &key)
        {
            Ok(value) => Ok(Some(value.to_vec())),
            Err(lmdb::Error::NotFound) => Ok(None),
            Err(error) => Err(convert(error)),
        }
    }

    /// Makes all the updates or none, and returns once they are on disk. The map grows as needed.
    /// After a failure, do not write again.
    pub fn write(&mut self, updates: &[Update]) -> Result<()> {
        let bytes: usize = updates
            .iter()
            .map(|(key, value)| key.len() + value.as_ref().map_or(0, Vec::len))
            .sum();
        loop {
            match self.try_write(updates) {
                Err(lmdb::Error::MapFull) => {
                    self.map_size = map_size_for(self.map_size.saturating_add(bytes))?;
                    if let Err(cause) = self.environment.set_map_size(self.map_size) {
                        self.unmapped = true;
                        return Err(convert(cause));
                    }
                }
                result => return result.map_err(convert),
            }
        }
    }

    fn try_write(&self, updates: &[Update]) -> lmdb::Result<()> {
        let database = self.environment.open_db(None)?;
        let mut transaction = self.environment.begin_rw_txn()?;
        for (key, value) in updates {
            match value {
                Some(value) => transaction.put(database, key, value, WriteFlags::empty())?,
                None => transaction.del(database, key, None)?,
            }
        }
        transaction.commit()
    }
}

/// Whether this process has the address space to open the file.
pub(super) fn has_room_for(path: &Path) -> bool {
    // Without `black_box` the compiler could leave out an allocation that nothing uses.
    let mut reservation = Vec::<u8>::new();
    let reservation = std::hint::black_box(&mut reservation);
    map_size_of(path).is_ok_and(|size| reservation.try_reserve_exact(size).is_ok())
}

fn map_size_of(path: &Path) -> Result<usize> {
    map_size_for(
        path.metadata()
            .map_or(0, |file| file.len().try_into().unwrap_or(usize::MAX)),
    )
}

/// Room for twice the bytes. It is address space, not memory.
fn map_size_for(bytes: usize) -> Result<usize> {
    let size = bytes.checked_mul(2).and_then(|twice| {
        twice
            .max(SMALLEST_MAP)
            .checked_next_multiple_of(SMALLEST_MAP)
    });
    size.ok_or_else(|| error!(TooBig, "it is too large for this machine's address space"))
}

pub(super) fn damaged_free_pages() -> Error {
    error!(Corrupt, "its list of free pages is damaged")
}

fn convert(error: lmdb::Error) -> Error {
    match error {
        lmdb::Error::Other(errno) => io::Error::from_raw_os_error(errno).into(),
        error => error!(Corrupt, "{error}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_map_that_cannot_grow_is_an_error_and_not_a_crash() {
        let folder = tempfile::tempdir().unwrap();
        let mut file = File::open(&folder.path().join("file")).unwrap();
        file.map_size = usize::MAX / 2 - 4 * SMALLEST_MAP;
        assert!(
            file.write(&[(b"key".to_vec(), Some(vec![0; SMALLEST_MAP]))])
                .is_err()
        );
        assert!(file.get(b"key").is_err());
    }
}
