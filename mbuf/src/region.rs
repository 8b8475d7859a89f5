//! Memory shared with another process.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::sync::atomic::AtomicU32;

use memmap2::{MmapOptions, MmapRaw, UncheckedAdvice};
use nix::fcntl::{FcntlArg, SealFlag, fcntl};
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::unistd::{SysconfVar, sysconf};

/// A shared mapping. The other side can write to it at any time, so it is reached only by atomics
/// and raw pointers.
#[derive(Debug)]
pub struct Region(MmapRaw);

impl Region {
    /// Makes zeroed memory whose size is sealed, so that the other side cannot make our accesses
    /// fault.
    pub fn create(len: usize) -> io::Result<(Self, OwnedFd)> {
        let file = File::from(memfd_create(
            "comms-session",
            MFdFlags::MFD_CLOEXEC | MFdFlags::MFD_ALLOW_SEALING,
        )?);
        file.set_len(len as u64)?;
        fcntl(
            &file,
            FcntlArg::F_ADD_SEALS(
                SealFlag::F_SEAL_SHRINK | SealFlag::F_SEAL_GROW | SealFlag::F_SEAL_SEAL,
            ),
        )?;
        Ok((Self::map(&file, len)?, file.into()))
    }

    /// Maps the first `len` bytes of what [`Region::create`] made.
    pub fn map(fd: impl AsFd, len: usize) -> io::Result<Self> {
        MmapOptions::new()
            .len(len)
            .map_raw(fd.as_fd().as_raw_fd())
            .map(Self)
    }

    /// The address of `len` bytes at `offset`.
    ///
    /// # Panics
    /// If they are not all inside the region.
    #[inline]
    pub fn bytes(&self, offset: usize, len: usize) -> *mut u8 {
        let is_inside = offset
            .checked_add(len)
            .is_some_and(|end| end <= self.0.len());
        assert!(is_inside, "outside the shared region");
        self.0.as_mut_ptr().wrapping_add(offset)
    }

    /// `count` words at `offset`.
    ///
    /// # Panics
    /// If they are misaligned or not all inside the region.
    #[inline]
    pub fn words(&self, offset: usize, count: usize) -> &[AtomicU32] {
        assert!(offset.is_multiple_of(size_of::<u32>()), "misaligned word");
        // SAFETY: the words are aligned and mapped for as long as `self`, and atomics allow others
        // to write.
        unsafe {
            std::slice::from_raw_parts(self.bytes(offset, count * size_of::<u32>()).cast(), count)
        }
    }

    /// Gives the pages that lie wholly inside `range` back to the system. They read as zeros
    /// afterwards.
    pub(crate) fn discard(&self, range: Range<usize>) {
        /// A multiple of every page size in use, so that rounding to it is always safe.
        const LARGEST_PAGE: usize = 64 << 10;
        let page = match sysconf(SysconfVar::PAGE_SIZE) {
            Ok(Some(size)) => size as usize,
            _ => LARGEST_PAGE,
        };
        let start = range.start.next_multiple_of(page);
        let end = range.end.min(self.0.len()) / page * page;
        if start < end {
            // SAFETY: callers pass buffers that nobody has borrowed, so no reference sees them
            // change. If this fails the pages merely stay resident.
            let _ = unsafe {
                self.0
                    .unchecked_advise_range(UncheckedAdvice::Remove, start, end - start)
            };
        }
    }
}
