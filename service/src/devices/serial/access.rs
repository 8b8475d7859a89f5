//! Who may hold a port: the arbitration rules, with no I/O.

use comms_protocol::serial::{Access, Role};

/// Why a request for the port was refused.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Refusal {
    /// The present holders do not admit the wanted access.
    Held,
    /// The port is open in the other role.
    OtherRole,
    /// Someone is waiting for the port already.
    WaiterPresent,
    /// Only a pre-emptable holder can change its access, and only to shared or exclusive.
    NotAnUpgrade,
}

/// The holders of one port and the one client that may wait for it. All holders have the same
/// access and role.
#[derive(Debug)]
pub(super) struct Arbiter<Id> {
    holders: Vec<Id>,
    access: Access,
    role: Role,
    waiter: Option<Id>,
}

impl<Id: Copy + PartialEq> Arbiter<Id> {
    pub fn new() -> Self {
        Self {
            holders: Vec::new(),
            access: Access::Shared,
            role: Role::Dte,
            waiter: None,
        }
    }

    pub fn holders(&self) -> &[Id] {
        &self.holders
    }

    pub fn waiter(&self) -> Option<Id> {
        self.waiter
    }

    pub fn access(&self) -> Access {
        self.access
    }

    pub fn role(&self) -> Role {
        self.role
    }

    /// Makes `id` a holder, and returns the holder that it pre-empted.
    pub fn open(&mut self, id: Id, access: Access, role: Role) -> Result<Option<Id>, Refusal> {
        let mut loser = None;
        if !self.holders.is_empty() {
            if role != self.role {
                return Err(Refusal::OtherRole);
            }
            match (self.access, access) {
                (Access::Shared, Access::Shared) => {}
                (Access::Preemptable, Access::Shared | Access::Exclusive) => {
                    loser = self.holders.pop()
                }
                _ => return Err(Refusal::Held),
            }
        }
        self.holders.push(id);
        self.access = access;
        self.role = role;
        Ok(loser)
    }

    /// Makes `id` the pre-emptable holder of a free port, or else its waiter.
    pub fn open_when_available(&mut self, id: Id, role: Role) -> Result<(), Refusal> {
        if self.holders.is_empty() {
            return self.open(id, Access::Preemptable, role).map(drop);
        }
        if self.waiter.is_some() {
            return Err(Refusal::WaiterPresent);
        }
        self.waiter = Some(id);
        Ok(())
    }

    /// Changes the access of the holder.
    pub fn upgrade(&mut self, access: Access) -> Result<(), Refusal> {
        if self.access != Access::Preemptable || access == Access::Preemptable {
            return Err(Refusal::NotAnUpgrade);
        }
        self.access = access;
        Ok(())
    }

    /// Forgets `id`, and returns the waiter if that now holds the port. The waiter inherits the
    /// role.
    pub fn close(&mut self, id: Id) -> Option<Id> {
        self.waiter.take_if(|waiter| *waiter == id);
        self.holders.retain(|holder| *holder != id);
        if !self.holders.is_empty() {
            return None;
        }
        let waiter = self.waiter.take()?;
        self.holders.push(waiter);
        self.access = Access::Preemptable;
        Some(waiter)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[derive(Debug, Clone, Copy)]
    enum Step {
        Open(Access, Role),
        Wait(Role),
        Upgrade(Access),
        Close(usize),
    }

    /// The rules as the manual words them, with an access and a role for each client.
    #[derive(Default)]
    struct Model {
        holding: BTreeMap<usize, (Access, Role)>,
        waiting: Vec<usize>,
    }

    impl Model {
        fn open(
            &mut self,
            id: usize,
            access: Access,
            role: Role,
        ) -> Result<Option<usize>, Refusal> {
            if self.holding.values().any(|&(_, held)| held != role) {
                return Err(Refusal::OtherRole);
            }
            let yields = |held| held == Access::Preemptable && access != Access::Preemptable;
            let shares = |held| held == Access::Shared && access == Access::Shared;
            if !self
                .holding
                .values()
                .all(|&(held, _)| yields(held) || shares(held))
            {
                return Err(Refusal::Held);
            }
            let loser = self
                .holding
                .iter()
                .find(|(_, (held, _))| yields(*held))
                .map(|(&id, _)| id);
            self.holding.retain(|&id, _| Some(id) != loser);
            self.holding.insert(id, (access, role));
            Ok(loser)
        }

        fn wait(&mut self, id: usize, role: Role) -> Result<(), Refusal> {
            match (self.holding.len(), self.waiting.len()) {
                (0, _) => {
                    self.holding.insert(id, (Access::Preemptable, role));
                }
                (_, 0) => self.waiting.push(id),
                _ => return Err(Refusal::WaiterPresent),
            }
            Ok(())
        }

        fn close(&mut self, id: usize) -> Option<usize> {
            self.waiting.retain(|&waiting| waiting != id);
            let (_, role) = self.holding.remove(&id)?;
            if !self.holding.is_empty() {
                return None;
            }
            let waiter = self.waiting.pop()?;
            self.holding.insert(waiter, (Access::Preemptable, role));
            Some(waiter)
        }
    }

    fn step() -> impl Strategy<Value = Step> {
        let access =
            || prop::sample::select(vec![Access::Exclusive, Access::Shared, Access::Preemptable]);
        let role = || prop_oneof![4 => Just(Role::Dte), 1 => Just(Role::Dce)];
        prop_oneof![
            3 => (access(), role()).prop_map(|(access, role)| Step::Open(access, role)),
            1 => role().prop_map(Step::Wait),
            1 => access().prop_map(Step::Upgrade),
            3 => (0..8usize).prop_map(Step::Close),
        ]
    }

    fn compare_with_the_model(steps: Vec<Step>) {
        let mut arbiter = Arbiter::new();
        let mut model = Model::default();
        for (id, step) in steps.into_iter().enumerate() {
            match step {
                Step::Open(access, role) => {
                    assert_eq!(arbiter.open(id, access, role), model.open(id, access, role))
                }
                Step::Wait(role) => {
                    assert_eq!(arbiter.open_when_available(id, role), model.wait(id, role))
                }
                Step::Upgrade(wanted) => {
                    let Some((held, _)) = model.holding.values_mut().next() else {
                        continue;
                    };
                    let allowed = *held == Access::Preemptable && wanted != Access::Preemptable;
                    assert_eq!(arbiter.upgrade(wanted).is_ok(), allowed);
                    if allowed {
                        *held = wanted;
                    }
                }
                Step::Close(pick) => {
                    // `id` is nobody's: closing a stranger must change nothing.
                    let mut known: Vec<_> = model.holding.keys().copied().collect();
                    known.extend(&model.waiting);
                    known.push(id);
                    let closing = known[pick % known.len()];
                    assert_eq!(arbiter.close(closing), model.close(closing));
                }
            }
            let terms = (arbiter.access(), arbiter.role());
            let holding: BTreeMap<_, _> = arbiter.holders().iter().map(|&id| (id, terms)).collect();
            assert_eq!(holding, model.holding);
            assert_eq!(arbiter.waiter(), model.waiting.first().copied());
            assert!(holding.len() <= 1 || arbiter.access() == Access::Shared);
            assert!(arbiter.waiter().is_none() || !holding.is_empty());
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(3),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn arbitration_agrees_with_the_model(steps in prop::collection::vec(step(), 1..60)) {
            compare_with_the_model(steps);
        }
    }
}
