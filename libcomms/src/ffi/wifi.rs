//! Wi-Fi scans, for C.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use super::request::{comms_request, finish, submit, within};
use super::session::{comms_session, session_of};
use super::{fixed_text, give_list, guard, text};
use crate::wifi::{self, WifiNetwork};

/// One base station that a scan has heard.
#[repr(C)]
pub struct comms_wifi_network {
    /// The network's name, with \xNN for a byte that cannot be shown. Empty for a hidden network.
    ssid: [c_char; 132],
    /// The base station's hardware address, as text.
    bssid: [c_char; 20],
    /// The centre of its channel.
    frequency_mhz: u32,
    /// The number of its channel, or 0 if that is not known.
    channel: u32,
    /// How strongly it was heard.
    signal_dbm: i32,
    /// A COMMS_WIFI_SECURITY_.
    security: u32,
    reserved: [u32; 8],
}

impl From<&WifiNetwork> for comms_wifi_network {
    fn from(network: &WifiNetwork) -> Self {
        Self {
            ssid: fixed_text(&network.ssid),
            bssid: fixed_text(&network.bssid),
            frequency_mhz: network.frequency_mhz,
            channel: network.channel,
            signal_dbm: network.signal_dbm,
            security: network.security as u32,
            reserved: [0; 8],
        }
    }
}

/// Scans with an interface such as wlan0, and lists the base stations in range, strongest first. It
/// takes a few seconds, and finds 256 at most. Privileged.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_wifi_scan(
    session: Option<&comms_session>,
    interface: *const c_char,
    timeout_ms: i32,
    networks: *mut comms_wifi_network,
    capacity: usize,
    count: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    guard(|| {
        // SAFETY: the header's rule for strings.
        let interface = unsafe { text(interface) }?;
        let found = within(
            wifi::submit_scan(session_of(session)?, interface),
            timeout_ms,
        )?;
        // SAFETY: the header's rule for lists.
        unsafe { give_list(found.iter().map(Into::into), networks, capacity, count) }
    })
}

/// Submits comms_wifi_scan. End it with comms_wifi_finish_scan.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_wifi_submit_scan(
    session: Option<&comms_session>,
    interface: *const c_char,
    request: Option<&mut MaybeUninit<*mut comms_request>>,
) -> i32 {
    submit(request, || {
        // SAFETY: the header's rule for strings.
        let interface = unsafe { text(interface) }?;
        Ok(wifi::submit_scan(session_of(session)?, interface))
    })
}

/// Waits for a scan.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn comms_wifi_finish_scan(
    request: Option<Box<comms_request>>,
    networks: *mut comms_wifi_network,
    capacity: usize,
    count: Option<&mut MaybeUninit<usize>>,
) -> i32 {
    guard(|| {
        let found = finish::<Vec<WifiNetwork>>(request)?;
        // SAFETY: the header's rule for lists.
        unsafe { give_list(found.iter().map(Into::into), networks, capacity, count) }
    })
}
