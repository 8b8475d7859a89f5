//! Servers' messages for the tests.

pub const HARDWARE_ADDRESS: [u8; 6] = [2, 0, 0, 0, 0, 7];

/// A reply that gives `address` to [`HARDWARE_ADDRESS`], with just these options.
pub fn reply(address: [u8; 4], options: &[u8]) -> Vec<u8> {
    let mut bytes = vec![0; 236];
    // A reply, for an Ethernet address of six bytes.
    bytes[..3].copy_from_slice(&[2, 1, 6]);
    bytes[16..20].copy_from_slice(&address);
    bytes[28..34].copy_from_slice(&HARDWARE_ADDRESS);
    let cookie = [99, 130, 83, 99];
    [&bytes, &cookie[..], options].concat()
}

/// The grant of a lease of 80 s by 192.0.2.1, with more options.
pub fn ack(address: [u8; 4], options: &[u8]) -> Vec<u8> {
    let kind = [53, 1, 5];
    let server = [54, 4, 192, 0, 2, 1];
    let lease_time = [51, 4, 0, 0, 0, 80];
    reply(
        address,
        &[&kind[..], &server, &lease_time, options].concat(),
    )
}
