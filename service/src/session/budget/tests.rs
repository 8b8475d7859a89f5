//! The budget's rules, on clients that exist only as credentials.

use comms_protocol::{Credentials, ErrorKind};

use super::*;

const ROOT: u32 = 0;
const MEMORY: u64 = 32 << 20;

fn budget() -> Rc<Budget> {
    Budget::new(Totals {
        memory: MEMORY,
        descriptors: 800,
        sessions: 128,
    })
}

fn account(budget: &Rc<Budget>, uid: u32, pid: u32) -> Account {
    let client = Client {
        credentials: Credentials {
            pid,
            uid,
            gid: uid,
            groups: Vec::new(),
        },
        program: "app".into(),
        privileged: uid == ROOT,
    };
    budget.open_account(&Rc::new(client), pid.into())
}

/// Takes descriptors one at a time until one is refused.
fn leak(account: &Account) -> (Charge, Error) {
    let mut charge = account.empty_charge(Resource::Descriptors);
    loop {
        if let Err(refusal) = charge.resize(charge.amount() + 1) {
            return (charge, refusal);
        }
    }
}

#[test]
fn a_process_has_one_share_however_many_sessions_it_opens() {
    let budget = budget();
    let (held, refusal) = leak(&account(&budget, ROOT, 10));
    assert_eq!(held.amount(), 400);
    assert_eq!(
        refusal.message(),
        "app (pid 10, uid 0) is at the limit of 400 descriptors for one process"
    );
    assert_eq!(account(&budget, ROOT, 10).room(Resource::Descriptors), 0);

    drop(held);
    assert_eq!(account(&budget, ROOT, 10).room(Resource::Descriptors), 400);
    assert_eq!(budget.held(Resource::Descriptors), 0);
}

#[test]
fn each_greedy_client_leaves_room_for_the_next_and_the_operator_comes_last() {
    let budget = budget();
    let clients = [
        (1000, 1, 400, "for one process"),
        (1000, 2, 100, "for one user"),
        (1001, 3, 100, "app (pid 1, uid 1000) holds the most"),
        (1001, 4, 0, "less a reserve"),
        (ROOT, 5, 25, "less a reserve"),
        (1002, 6, 25, "less a reserve"),
        (1003, 7, 25, "less a reserve"),
        (1004, 8, 25, "less a reserve"),
        (1005, 9, 0, "less a reserve"),
        (ROOT, 10, 25, "less a reserve"),
    ];
    let mut charges = Vec::new();
    for (uid, pid, expected, reason) in clients {
        let (charge, refusal) = leak(&account(&budget, uid, pid));
        assert_eq!(charge.amount(), expected, "pid {pid}");
        assert!(refusal.message().contains(reason), "pid {pid}: {refusal}");
        charges.push(charge);
    }
}

#[test]
fn an_overdrawn_budget_still_admits_the_operator_and_a_little_waiting_data() {
    let budget = budget();
    let greedy = account(&budget, 1000, 1);
    let mut overdraft = greedy.empty_charge(Resource::Memory);
    overdraft.force(2 * MEMORY as usize);

    assert_eq!(account(&budget, 1001, 2).room(Resource::Memory), 0);
    assert_eq!(account(&budget, ROOT, 3).room(Resource::Memory), 1 << 20);
    let _datagram = greedy.charge_waiting_data(64 << 10).unwrap();
    let refusal = greedy.charge_waiting_data(1).unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::NoMemory);
}

#[test]
fn mbufs_stop_first_then_buffers_shrink_and_then_requests_are_refused() {
    let account = account(&budget(), 1000, 1);
    let mut charge = account.charge(Resource::Memory, 8 << 20).unwrap();
    assert_eq!(account.room_for_mbufs(), 0);
    assert!(!account.is_tight());
    charge.resize(12 << 20).unwrap();
    assert!(account.is_tight());
    charge.resize(16 << 20).unwrap();
    assert!(charge.resize((16 << 20) + 1).is_err());
    assert_eq!(account.held(Resource::Memory), 16 << 20);
}

#[test]
fn a_charge_can_change_owners() {
    let budget = budget();
    let giver = account(&budget, 1000, 1);
    let taker = account(&budget, 1001, 2);
    let mut charge = giver.charge_waiting_data(4 << 20).unwrap();
    assert!(giver.charge_waiting_data(1).is_err());
    charge.move_to(&taker);
    assert_eq!(giver.held(Resource::Memory), 0);
    assert!(giver.charge_waiting_data(1).is_ok());
    assert!(taker.charge_waiting_data(1).is_err());
}

#[test]
fn sessions_stay_within_the_memory_and_the_address_space() {
    let sessions = |memory, mapping_len| Totals::new(memory, 1024, mapping_len).sessions;
    assert_eq!(sessions(1 << 40, 4096), 4096);
    assert_eq!(sessions(MEMORY, 4096), 128);
    assert_eq!(sessions(1 << 40, usize::MAX / 8), 3);
}
