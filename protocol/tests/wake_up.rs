//! The rings' sleep handshake under every interleaving and reordering that loom can make.

use loom::sync::atomic::{AtomicU32, Ordering};
use loom::sync::{Arc, atomic};
use loom::thread;
use sleep::WakeFor;

// The very code that the rings use, compiled against loom's atomics.
#[path = "../src/ring/sleep.rs"]
mod sleep;

#[derive(Default)]
struct Ring {
    written: AtomicU32,
    asleep: AtomicU32,
}

impl Ring {
    /// Publishes one more item as `Producer` does, and says whether it rang the doorbell.
    fn publish(&self, count: u32, loud: bool) -> bool {
        self.written.store(count, Ordering::Release);
        sleep::must_ring(&self.asleep, loud)
    }

    /// Gets ready to sleep as `Consumer` does, and returns how many items it saw.
    fn look_before_sleeping(&self, level: WakeFor) -> u32 {
        sleep::announce(&self.asleep, level);
        self.written.load(Ordering::Relaxed)
    }
}

fn in_thread<T: 'static>(
    ring: &Arc<Ring>,
    body: impl FnOnce(&Ring) -> T + 'static,
) -> thread::JoinHandle<T> {
    let ring = Arc::clone(ring);
    thread::spawn(move || body(&ring))
}

#[test]
fn a_loud_item_after_a_quiet_one_is_seen_or_rung_for() {
    loom::model(|| {
        let ring = Arc::new(Ring::default());
        let producer = in_thread(&ring, |ring| {
            [ring.publish(1, false), ring.publish(2, true)]
        });
        let seen = ring.look_before_sleeping(WakeFor::Loud);
        let [rang_for_quiet, rang_for_loud] = producer.join().unwrap();
        assert!(!rang_for_quiet);
        assert!(seen == 2 || rang_for_loud);
    });
}

#[test]
fn a_second_waiter_does_not_lower_the_first_ones_level() {
    loom::model(|| {
        let ring = Arc::new(Ring::default());
        let producer = in_thread(&ring, |ring| ring.publish(1, false));
        let other = in_thread(&ring, |ring| ring.look_before_sleeping(WakeFor::Loud));
        let seen = ring.look_before_sleeping(WakeFor::Anything);
        other.join().unwrap();
        assert!(producer.join().unwrap() || seen == 1);
    });
}

#[test]
#[should_panic = "lost wake-up"]
fn the_model_finds_the_lost_wake_up_of_a_handshake_with_no_fence() {
    loom::model(|| {
        let ring = Arc::new(Ring::default());
        let producer = in_thread(&ring, |ring| {
            ring.written.store(1, Ordering::Release);
            ring.asleep.load(Ordering::Acquire) != 0
        });
        let seen = ring.look_before_sleeping(WakeFor::Anything);
        assert!(producer.join().unwrap() || seen == 1, "lost wake-up");
    });
}
