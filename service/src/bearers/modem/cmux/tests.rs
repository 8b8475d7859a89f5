//! The multiplexer against literal frames. The guest tests run it against the kernel's `n_gsm`.

use super::frame::{self, Kind};
use super::{ChannelState, Multiplexer};

fn framed(dlci: u8, kind: Kind, payload: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    frame::emit(&mut bytes, dlci, kind, payload);
    bytes
}

#[test]
fn the_frames_are_those_that_modules_manuals_show() {
    let mut mux = Multiplexer::new(31);
    mux.open(0);
    assert_eq!(mux.take_output(), b"\xf9\x03\x3f\x01\x1c\xf9");
    mux.receive(b"\xf9\x03\x73\x01\xd7\xf9");
    assert_eq!(mux.state(0), ChannelState::Open);
    assert!(Multiplexer::close_down().starts_with(b"\xf9\x03\xef\x05\xc3\x01\xf2\xf9"));
}

#[test]
fn data_survives_noise_shared_flags_and_any_split() {
    let mut damaged = framed(1, Kind::Data, b"lost");
    damaged[8] ^= 1;
    let second = framed(2, Kind::Data, b"OK");
    let line = [
        &b"\r\nRDY\r\n\xf9\xf9"[..],
        &damaged,
        &framed(1, Kind::Data, b"\xf9~\xf9"),
        &second[1..],
    ]
    .concat();
    for size in 1..line.len() {
        let mut mux = Multiplexer::new(31);
        let data: Vec<_> = line.chunks(size).flat_map(|it| mux.receive(it)).collect();
        assert_eq!(data, [(1, b"\xf9~\xf9".to_vec()), (2, b"OK".to_vec())]);
    }
}

#[test]
fn a_stopped_channel_holds_its_data_and_the_other_goes_on() {
    let mut mux = Multiplexer::new(2);
    mux.receive(&framed(0, Kind::Data, b"\xe3\x05\x07\x8f"));
    assert_eq!(
        mux.take_output(),
        framed(0, Kind::Data, b"\xe1\x05\x07\x8f")
    );
    assert!(mux.has_carrier(1));
    mux.send(1, b"abc");
    mux.send(2, b"x");
    assert_eq!(mux.take_output(), framed(2, Kind::Data, b"x"));

    mux.receive(&framed(0, Kind::Data, b"\xe3\x05\x07\x0d"));
    let released = [framed(1, Kind::Data, b"ab"), framed(1, Kind::Data, b"c")].concat();
    assert!(mux.take_output().ends_with(&released));
    assert!(!mux.has_carrier(1));
}

#[test]
fn an_unknown_message_is_declined_and_a_close_down_ends_every_channel() {
    let mut mux = Multiplexer::new(31);
    mux.receive(&framed(0, Kind::Data, b"\x43\x01"));
    assert_eq!(mux.take_output(), framed(0, Kind::Data, b"\x11\x03\x43"));
    mux.receive(&Multiplexer::close_down());
    assert_eq!(mux.state(2), ChannelState::Closed);
}
