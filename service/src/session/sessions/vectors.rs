//! Lists of memory runs, as the vectored system calls take them.
//!
//! A client can change its MBufs at any moment, so the service never makes a slice of one. It
//! reaches them only through such lists, by system calls and raw copies.

use libc::iovec;
use smallvec::SmallVec;

/// The most vectors that one system call takes: `IOV_MAX`.
pub const MAX_VECTORS: usize = 1024;

pub type Vectors = SmallVec<[iovec; 4]>;

/// Appends a run, joining it to the last one if they touch.
pub fn push_run(vectors: &mut Vectors, base: *mut u8, len: usize) {
    match vectors.last_mut() {
        Some(last) if last.iov_base.wrapping_byte_add(last.iov_len) == base.cast() => {
            last.iov_len += len
        }
        _ if len > 0 => vectors.push(iovec {
            iov_base: base.cast(),
            iov_len: len,
        }),
        _ => {}
    }
}

/// A private copy of the first `max` bytes of `vectors`.
///
/// # Safety
/// The vectors must be readable.
pub unsafe fn gather(vectors: impl IntoIterator<Item = iovec>, max: usize) -> Vec<u8> {
    let mut bytes: Vec<u8> = Vec::with_capacity(max);
    for vector in vectors {
        let count = vector.iov_len.min(max - bytes.len());
        // SAFETY: the caller vouches for the source, and `bytes` has room for `max`.
        unsafe {
            bytes
                .as_mut_ptr()
                .add(bytes.len())
                .copy_from_nonoverlapping(vector.iov_base.cast(), count);
            bytes.set_len(bytes.len() + count);
        }
    }
    bytes
}
