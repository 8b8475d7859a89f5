//! The bus against a scripted line, with a clock that the tests move.

use std::time::{Duration, Instant};

use super::modbus::{to_tcp, with_crc};
use super::{Action, Bus, Dialect};

const A: usize = 1;
const B: usize = 2;
/// About 9600 baud.
const CHARACTER: Duration = Duration::from_millis(1);

/// A bus, and what it has done so far.
pub struct Bench {
    pub bus: Bus,
    pub now: Instant,
    pub actions: Vec<Action>,
}

impl Bench {
    pub fn new(mode: &str) -> Self {
        let now = Instant::now();
        let bus = Bus::new(mode.parse().unwrap(), CHARACTER, now);
        let mut bench = Self {
            bus,
            now,
            actions: Vec::new(),
        };
        bench.wait(100);
        bench
    }

    fn advance(&mut self) {
        self.actions.extend(self.bus.advance(true, self.now));
        let is_future = self
            .bus
            .deadline()
            .is_none_or(|deadline| deadline > self.now);
        assert!(is_future, "the port would spin");
    }

    /// Moves the clock on, stopping only where the bus has asked to be called.
    pub fn wait(&mut self, millis: u64) {
        let end = self.now + Duration::from_millis(millis);
        while let Some(deadline) = self.bus.deadline().filter(|&deadline| deadline <= end) {
            self.now = deadline;
            self.advance();
        }
        self.now = end;
    }

    pub fn write_as(&mut self, client: usize, dialect: Dialect, bytes: &[u8]) {
        self.bus.write(client, dialect, bytes, self.now);
        self.advance();
    }

    pub fn write(&mut self, client: usize, bytes: &[u8]) {
        self.write_as(client, Dialect::Line, bytes);
    }

    pub fn receive(&mut self, bytes: &[u8]) {
        self.bus.receive(bytes, self.now);
        self.advance();
    }

    /// Checks what the bus has done since the last check.
    #[track_caller]
    fn did(&mut self, expected: &[Action]) {
        assert_eq!(std::mem::take(&mut self.actions), expected);
    }

    /// One whole exchange, after which the bus knows that the adapter does not echo.
    fn warm_up(mut self) -> Self {
        self.write(A, &read(1, 0));
        self.receive(&value(1, 0));
        self.wait(100);
        self.actions.clear();
        self
    }
}

pub fn read(unit: u8, register: u8) -> Vec<u8> {
    with_crc(&[unit, 3, 0, register, 0, 1])
}

pub fn value(unit: u8, value: u8) -> Vec<u8> {
    with_crc(&[unit, 3, 2, 0, value])
}

fn write_register(unit: u8) -> Vec<u8> {
    with_crc(&[unit, 6, 0, 9, 0, 7])
}

fn send(frame: &[u8]) -> Action {
    Action::Send(frame.to_vec())
}

fn answer(client: usize, bytes: &[u8]) -> Action {
    Action::Answer {
        client,
        bytes: bytes.to_vec(),
    }
}

#[test]
fn the_checksum_is_that_of_a_frame_from_mbpoll() {
    assert_eq!(read(1, 0), [1, 3, 0, 0, 0, 1, 0x84, 0x0a]);
}

#[test]
fn requests_go_out_whole_and_in_turn_with_a_silence_between() {
    let mut bench = Bench::new("modbus-rtu");
    bench.write(B, &read(1, 20)[..3]);
    bench.write(A, &read(1, 10));
    bench.wait(50);
    bench.write(B, &read(1, 20)[3..]);
    bench.did(&[send(&read(1, 10))]);
    for byte in value(1, 10) {
        bench.wait(16);
        bench.receive(&[byte]);
    }
    bench.wait(3);
    bench.did(&[answer(A, &value(1, 10))]);
    bench.wait(1);
    bench.receive(&value(1, 20));
    bench.did(&[send(&read(1, 20)), answer(B, &value(1, 20))]);
}

#[test]
fn a_busy_client_does_not_keep_another_waiting() {
    let mut bench = Bench::new("modbus-rtu");
    bench.write(A, &read(1, 10).repeat(20));
    assert!(!bench.bus.has_room_for(A));
    bench.wait(1);
    bench.write(B, &read(1, 20));
    bench.wait(10);
    bench.receive(&value(1, 10));
    bench.wait(10);
    bench.did(&[
        send(&read(1, 10)),
        answer(A, &value(1, 10)),
        send(&read(1, 20)),
    ]);
}

#[test]
fn a_late_answer_goes_to_nobody_and_other_units_are_served_meanwhile() {
    let mut bench = Bench::new("modbus-rtu");
    bench.write(A, &read(1, 10));
    bench.wait(900);
    bench.write(B, &read(1, 20));
    bench.write(A, &read(2, 30));
    bench.did(&[
        send(&read(1, 10)),
        Action::TimedOut { unit: 1 },
        send(&read(2, 30)),
    ]);
    bench.receive(&[value(1, 10), value(2, 30)].concat());
    bench.did(&[answer(A, &value(2, 30)), Action::Late { unit: 1 }]);
    bench.wait(10);
    bench.receive(&value(1, 20));
    bench.did(&[send(&read(1, 20)), answer(B, &value(1, 20))]);
}

#[test]
fn an_answer_that_is_later_still_is_told_from_the_one_that_follows_it() {
    let mut bench = Bench::new("modbus-rtu");
    bench.write(A, &read(1, 10));
    bench.wait(2500);
    bench.write(B, &read(1, 20));
    bench.wait(100);
    bench.actions.clear();
    bench.receive(&value(1, 10));
    bench.wait(100);
    bench.receive(&value(1, 20));
    bench.did(&[answer(B, &value(1, 20))]);
}

#[test]
fn an_overdue_units_answer_of_the_wrong_size_is_not_passed_on() {
    let mut bench = Bench::new("modbus-rtu");
    bench.write(A, &with_crc(&[1, 3, 0, 10, 0, 2]));
    bench.wait(2500);
    bench.write(B, &read(1, 20));
    bench.actions.clear();
    bench.receive(&with_crc(&[1, 3, 4, 0, 10, 0, 11]));
    bench.wait(1000);
    bench.did(&[Action::TimedOut { unit: 1 }]);
}

#[test]
fn a_unit_that_missed_a_request_is_used_again() {
    let mut bench = Bench::new("modbus-rtu");
    bench.write(A, &read(1, 10));
    bench.write(B, &read(1, 20));
    bench.wait(2420);
    bench.receive(&value(1, 20));
    bench.wait(200);
    bench.did(&[
        send(&read(1, 10)),
        Action::TimedOut { unit: 1 },
        send(&read(1, 20)),
        answer(B, &value(1, 20)),
    ]);
    bench.write(A, &read(1, 10));
    bench.receive(&value(1, 10));
    bench.did(&[send(&read(1, 10)), answer(A, &value(1, 10))]);
}

#[test]
fn a_master_that_asks_again_is_not_given_its_old_answer_and_its_old_request_is_not_sent() {
    let mut bench = Bench::new("modbus-rtu");
    for register in [10, 11, 12] {
        bench.write(A, &read(1, register));
        bench.wait(100);
    }
    bench.receive(&value(1, 10));
    bench.wait(10);
    bench.receive(&value(1, 12));
    bench.did(&[
        send(&read(1, 10)),
        send(&read(1, 12)),
        answer(A, &value(1, 12)),
    ]);
}

#[test]
fn a_client_does_not_inherit_the_answer_of_one_that_had_its_number() {
    let mut bench = Bench::new("modbus-rtu");
    bench.write(A, &[read(1, 10), read(1, 11)].concat());
    bench.bus.forget(A);
    bench.receive(&value(1, 10));
    bench.wait(1000);
    bench.did(&[send(&read(1, 10))]);
}

#[test]
fn what_a_terminals_last_program_wrote_goes_out_but_the_next_is_not_answered_for_it() {
    let mut bench = Bench::new("modbus-rtu");
    bench.write(A, &[read(1, 10), read(1, 11)].concat());
    bench.bus.disown(A);
    bench.wait(50);
    bench.write(A, &read(1, 12));
    for register in [10, 11, 12] {
        bench.receive(&value(1, register));
        bench.wait(20);
    }
    bench.did(&[
        send(&read(1, 10)),
        send(&read(1, 11)),
        send(&read(1, 12)),
        answer(A, &value(1, 12)),
    ]);
}

#[test]
fn past_the_clients_patience_nothing_is_sent_or_passed_on() {
    let mut bench = Bench::new("modbus-rtu,patience=300");
    bench.write(A, &read(1, 10));
    bench.write(B, &write_register(2));
    bench.wait(400);
    bench.receive(&value(1, 10));
    bench.wait(1000);
    bench.did(&[send(&read(1, 10))]);
}

#[test]
fn a_broadcast_awaits_no_answer_and_is_given_time() {
    let mut bench = Bench::new("modbus-rtu");
    bench.write(A, &write_register(0));
    bench.wait(10);
    bench.write(A, &read(1, 10));
    bench.wait(90);
    bench.did(&[send(&write_register(0))]);
    bench.wait(20);
    bench.did(&[send(&read(1, 10))]);
}

#[test]
fn exceptions_and_unknown_functions_pass_and_noise_does_not() {
    let mut bench = Bench::new("modbus-rtu").warm_up();
    let exception = with_crc(&[1, 0x83, 2]);
    bench.write(A, &read(1, 10));
    bench.receive(&[&[0, 0xff][..], &value(7, 1), &exception].concat());
    bench.did(&[send(&read(1, 10)), answer(A, &exception)]);

    let request = with_crc(&[1, 0x41, 1, 2, 3]);
    let reply = with_crc(&[1, 0x41, 9, 8, 7, 6, 5]);
    bench.write(B, &request);
    bench.wait(30);
    bench.receive(&reply[..4]);
    bench.wait(30);
    bench.receive(&reply[4..]);
    bench.wait(30);
    bench.did(&[send(&request), answer(B, &reply)]);
}

#[test]
fn a_bad_request_stays_off_the_line_and_does_not_spoil_the_next() {
    let mut bench = Bench::new("modbus-rtu");
    let mut damaged = read(1, 10);
    damaged[3] ^= 1;
    for rubbish in [&damaged[..], b"hello", &[1, 16, 0, 0, 0, 100, 200]] {
        bench.write(A, rubbish);
        bench.wait(10);
        bench.write(A, &read(1, 20));
        bench.receive(&value(1, 20));
        bench.did(&[send(&read(1, 20)), answer(A, &value(1, 20))]);
    }
}

#[test]
fn a_damaged_answer_is_dropped_and_does_not_put_its_unit_out_of_reach() {
    let mut bench = Bench::new("modbus-rtu").warm_up();
    let mut damaged = value(1, 10);
    damaged[4] ^= 1;
    bench.write(A, &read(1, 10));
    bench.write(B, &read(1, 20));
    bench.receive(&damaged);
    bench.wait(210);
    bench.did(&[
        send(&read(1, 10)),
        Action::TimedOut { unit: 1 },
        send(&read(1, 20)),
    ]);
}

#[test]
fn an_echo_is_found_out_by_a_read_and_then_not_taken_for_a_writes_answer() {
    let mut bench = Bench::new("modbus-rtu");
    bench.write(A, &read(1, 10));
    for byte in [read(1, 10), value(1, 10)].concat() {
        bench.receive(&[byte]);
    }
    bench.did(&[send(&read(1, 10)), answer(A, &value(1, 10))]);
    bench.wait(10);
    bench.write(A, &write_register(5));
    bench.receive(&write_register(5));
    bench.wait(1000);
    bench.did(&[send(&write_register(5)), Action::TimedOut { unit: 5 }]);
}

#[test]
fn a_first_write_is_answered_once_with_or_without_an_echo() {
    let request = write_register(1);
    let refusal = with_crc(&[1, 0x86, 3]);
    for frames in [
        vec![&request],
        vec![&request, &request],
        vec![&request, &refusal],
    ] {
        let mut bench = Bench::new("modbus-rtu");
        for _ in 0..2 {
            bench.write(A, &request);
            for frame in &frames {
                bench.wait(20);
                bench.receive(frame);
            }
            bench.wait(1000);
            bench.did(&[send(&request), answer(A, frames[frames.len() - 1])]);
        }
    }
}

#[test]
fn the_start_of_an_echo_is_not_an_answer_even_if_its_checksum_is_right() {
    let requests = (0..=u8::MAX)
        .flat_map(|unit| (0..=u8::MAX).map(move |low| with_crc(&[unit, 3, 2, low, 0, 1])));
    let mut requests = requests.filter(|request| request[0] != 0);
    let request = requests
        .find(|request| super::modbus::is_frame(&request[..7]))
        .unwrap();
    let mut bench = Bench::new("modbus-rtu");
    bench.write(A, &request);
    bench.receive(&request[..7]);
    bench.wait(16);
    bench.receive(&request[7..]);
    bench.receive(&value(request[0], 1));
    bench.did(&[send(&request), answer(A, &value(request[0], 1))]);
}

#[test]
fn modbus_tcp_is_translated_and_a_dead_unit_is_reported() {
    let mut bench = Bench::new("modbus-rtu");
    let first = [0x12, 0x34, 0, 0, 0, 6, 1, 3, 0, 10, 0, 1];
    for byte in [&first[..], &to_tcp(7, &read(9, 0))].concat() {
        bench.write_as(A, Dialect::ModbusTcp, &[byte]);
        bench.wait(10);
    }
    bench.receive(&value(1, 10));
    bench.wait(1000);
    bench.did(&[
        send(&read(1, 10)),
        answer(A, &[0x12, 0x34, 0, 0, 0, 5, 1, 3, 2, 0, 10]),
        send(&read(9, 0)),
        Action::TimedOut { unit: 9 },
        answer(A, &[0, 7, 0, 0, 0, 3, 9, 0x83, 0x0b]),
    ]);
    bench.write_as(A, Dialect::ModbusTcp, b"GET / HTTP/1.0\r\n");
    bench.did(&[Action::Disconnect { client: A }]);
}

#[test]
fn terminators_end_requests_and_answers() {
    let mut bench = Bench::new(r"terminator=\r,answer-terminator=\r\n,echo=yes");
    bench.write(B, b"tw");
    bench.write(A, b"one\r");
    bench.receive(b"one\r1\r");
    bench.wait(600);
    bench.write(B, b"o\r");
    bench.receive(b"\nstray\r\n");
    bench.wait(10);
    bench.receive(b"two\r2\r\n");
    bench.did(&[
        send(b"one\r"),
        answer(A, b"1\r\n"),
        send(b"two\r"),
        answer(B, b"2\r\n"),
    ]);
}

#[test]
fn no_part_of_a_message_that_is_too_long_is_passed_on() {
    let mut bench = Bench::new(r"terminator=\n");
    bench.write(A, &[b'x'; 5000]);
    bench.write(A, b"tail\nshort\n");
    bench.receive(&[b'y'; 5000]);
    bench.receive(b"tail\n");
    bench.wait(1000);
    bench.did(&[send(b"short\n"), Action::TimedOut { unit: 0 }]);
}

#[test]
fn a_quiet_gap_ends_requests_and_answers_and_a_late_one_is_dropped() {
    let mut bench = Bench::new("gap=10,timeout=100");
    bench.write(A, b"on");
    bench.wait(5);
    bench.write(A, b"e");
    bench.wait(5);
    bench.write(B, b"two");
    bench.wait(150);
    bench.did(&[send(b"one"), Action::TimedOut { unit: 0 }]);
    bench.receive(b"1");
    bench.wait(20);
    bench.receive(b"2");
    bench.wait(5);
    bench.receive(b"2");
    bench.wait(10);
    bench.did(&[Action::Late { unit: 0 }, send(b"two"), answer(B, b"22")]);
}
