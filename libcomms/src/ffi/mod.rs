//! The C ABI. `include/comms.h` is generated from these modules, and its preamble states the
//! conventions.
//!
//! Pointers to objects are taken as `Option<&T>` and results as `Option<&mut MaybeUninit<T>>`,
//! which have the ABI of plain pointers, so NULL is checked by type and most functions need no
//! `unsafe`.

#![allow(non_camel_case_types)]

mod address;
mod capture;
mod chain;
mod config;
mod connection;
mod database;
mod error;
mod interrupt;
mod log;
mod modem;
mod names;
mod protocol;
mod request;
mod resolver;
mod serial;
mod service;
mod session;
mod socket;
mod version;
mod wifi;

use std::ffi::{CStr, CString, c_char, c_void};
use std::mem::MaybeUninit;
use std::time::Duration;

use comms_protocol::{Result, error};
use error::{guard, guard_or};

/// A pointer that must not be NULL.
fn required<T>(pointer: Option<T>) -> Result<T> {
    pointer.ok_or_else(|| error!(Argument, "a required pointer is NULL"))
}

/// Stores a result that the caller may have asked for.
fn give<T>(out: Option<&mut MaybeUninit<T>>, value: T) {
    if let Some(out) = out {
        out.write(value);
    }
}

/// Runs `make` under the guard and stores its result, which the caller must ask for.
fn produce<T>(out: Option<&mut MaybeUninit<T>>, make: impl FnOnce() -> Result<T>) -> i32 {
    guard(|| {
        required(out)?.write(make()?);
        Ok(())
    })
}

/// As [`produce`], for a new object that the caller then owns.
fn create<T>(out: Option<&mut MaybeUninit<*mut T>>, make: impl FnOnce() -> Result<T>) -> i32 {
    produce(out, || Ok(Box::into_raw(Box::new(make()?))))
}

/// Frees an object, if there is one.
fn destroy<T>(object: Option<Box<T>>) {
    guard_or((), || drop(object));
}

/// A time-out in milliseconds; a negative one is none.
fn timeout(millis: i32) -> Option<Duration> {
    u64::try_from(millis).ok().map(Duration::from_millis)
}

/// # Safety
/// `text` must be NULL or a C string that outlives `'a`.
unsafe fn optional_text<'a>(text: *const c_char) -> Result<Option<&'a str>> {
    if text.is_null() {
        return Ok(None);
    }
    // SAFETY: the caller's promise.
    match unsafe { CStr::from_ptr(text) }.to_str() {
        Ok(text) => Ok(Some(text)),
        Err(_) => Err(error!(Argument, "a string is not UTF-8")),
    }
}

/// # Safety
/// As for [`optional_text`].
unsafe fn text<'a>(text: *const c_char) -> Result<&'a str> {
    // SAFETY: the caller's promise.
    required(unsafe { optional_text(text) }?)
}

fn check_buffer(data: *const c_void, len: usize) -> Result<()> {
    if data.is_null() || len > isize::MAX as usize {
        return Err(error!(
            Argument,
            "a buffer is NULL or has an impossible length"
        ));
    }
    Ok(())
}

/// # Safety
/// `data` must be NULL or readable for `len` bytes throughout `'a`.
unsafe fn bytes<'a>(data: *const c_void, len: usize) -> Result<&'a [u8]> {
    if len == 0 {
        return Ok(&[]);
    }
    check_buffer(data, len)?;
    // SAFETY: the caller's promise, and the check.
    Ok(unsafe { std::slice::from_raw_parts(data.cast(), len) })
}

/// # Safety
/// `data` must be NULL or writable for `len` bytes throughout `'a`. They may be uninitialised, so
/// only write to them.
unsafe fn buffer<'a>(data: *mut c_void, len: usize) -> Result<&'a mut [u8]> {
    if len == 0 {
        return Ok(&mut []);
    }
    check_buffer(data, len)?;
    // SAFETY: the caller's promise, and the check.
    Ok(unsafe { std::slice::from_raw_parts_mut(data.cast(), len) })
}

/// Text from a peer, such as a TXT record or a modem's prompt, may hold a NUL, which a C string
/// cannot.
fn c_string(text: String) -> CString {
    CString::new(text.replace('\0', "\u{fffd}")).unwrap_or_default()
}

/// A C string that the caller frees with [`comms_text_free`].
fn owned_text(text: String) -> Result<*mut c_char> {
    CString::new(text)
        .map(CString::into_raw)
        .map_err(|_| error!(Corrupt, "the text holds a NUL"))
}

/// Frees text that the library stored in a `char **`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_text_free(text: *mut c_char) {
    if !text.is_null() {
        // SAFETY: it came from `owned_text`.
        drop(unsafe { CString::from_raw(text) });
    }
}

/// A C string in a fixed array, cut at a character if it is too long.
fn fixed_text<const N: usize>(text: &str) -> [c_char; N] {
    let mut len = text.len().min(N - 1);
    while !text.is_char_boundary(len) {
        len -= 1;
    }
    let mut array = [0; N];
    for (place, byte) in array.iter_mut().zip(text[..len].bytes()) {
        *place = byte as c_char;
    }
    array
}

/// Copies `text` and a NUL to a caller's buffer, or fails with `Overflow`.
///
/// # Safety
/// As for [`buffer`].
unsafe fn give_text(text: &str, out: *mut c_char, capacity: usize) -> Result<()> {
    // SAFETY: the caller's promise.
    let out = unsafe { buffer(out.cast(), capacity) }?;
    let out = out
        .get_mut(..=text.len())
        .ok_or_else(|| error!(Overflow, "the text needs {} bytes", text.len() + 1))?;
    out[..text.len()].copy_from_slice(text.as_bytes());
    out[text.len()] = 0;
    Ok(())
}

/// Copies as many `items` as fit to a caller's array, and stores how many there are.
///
/// # Safety
/// `out` must be NULL or have room for `capacity` items.
unsafe fn give_list<T>(
    items: impl ExactSizeIterator<Item = T>,
    out: *mut T,
    capacity: usize,
    count: Option<&mut MaybeUninit<usize>>,
) -> Result<()> {
    if capacity > 0 {
        check_buffer(out.cast(), capacity)?;
    }
    required(count)?.write(items.len());
    for (index, item) in items.take(capacity).enumerate() {
        // SAFETY: the caller's promise.
        unsafe { out.add(index).write(item) };
    }
    Ok(())
}
