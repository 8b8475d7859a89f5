//! Any order of faults and client calls ends in the right state.

use comms_protocol::connection::AttachType;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::*;

#[derive(Clone, Copy, Debug)]
enum Step {
    Unplug,
    Plug,
    BlackHole,
    Refuse,
    Heal,
    Lose,
    Start,
    StartNamed,
    AddSocket,
    AddOutsideTraffic,
    RemoveFlow,
    Close,
    Stop,
    CancelStart,
    Attach,
    Monitor,
    ChangeDatabase,
    Answer,
    OpenDefault,
    StayOnline,
    Imitate,
    RestartLink,
}

const STEPS: &[Step] = &[
    Step::Unplug,
    Step::Plug,
    Step::BlackHole,
    Step::Refuse,
    Step::Heal,
    Step::Lose,
    Step::Start,
    Step::StartNamed,
    Step::AddSocket,
    Step::AddOutsideTraffic,
    Step::RemoveFlow,
    Step::Close,
    Step::Stop,
    Step::CancelStart,
    Step::Attach,
    Step::Monitor,
    Step::ChangeDatabase,
    Step::Answer,
    Step::OpenDefault,
    Step::StayOnline,
    Step::Imitate,
    Step::RestartLink,
];

/// The first is the one that each run starts and ends with.
fn databases() -> Vec<Database> {
    vec![
        wired_then_lte(PROBED),
        wired_then_lte(&[("IAPAppSid", "7")]),
        with_ranks(wired_then_lte(&[]), &[(LTE, "PROMPT"), (WIRED, "WARN")]),
        wired_then_lte_with(&[PROBE, ("RequireProbe", "TRUE")], &[PROBE, STANDBY]),
        wired_then_lte_with(&[("Keep", "ALWAYS")], &[PROBE, ("CheckEvery", "2")]),
        only_lte(PROBED),
        Database::new(),
    ]
}

struct Trial {
    sim: Simulation,
    /// The first is never closed, so that there is always one to pick.
    clients: Vec<ClientId>,
    flows: Vec<FlowId>,
}

impl Trial {
    fn open(&mut self, role: Role) -> ClientId {
        let client = self.sim.open(role);
        self.clients.push(client);
        client
    }

    /// A call that is refused is as much a part of the test as one that succeeds.
    fn take(&mut self, step: Step, iap: u32, pick: Index) -> Result<()> {
        let client = *pick.get(&self.clients);
        let now = self.sim.now;
        let sim = &mut self.sim;
        match step {
            Step::Unplug => sim.unplug(iap),
            Step::Plug => sim.plug(iap),
            Step::BlackHole => sim.world.black_holes.extend([iap]),
            Step::Refuse => sim.world.refusing.extend([iap]),
            Step::Heal => self.heal(),
            Step::Lose => sim.lose(iap),
            Step::Start => {
                let new = self.open(Role::Explicit);
                self.sim.machine.start(new, Preferences::new())?;
            }
            Step::StartNamed => {
                let new = self.open(Role::Explicit);
                self.sim.machine.start(new, Preferences::new().iap(iap))?;
            }
            Step::AddSocket => self
                .flows
                .push(sim.machine.add_flow(client, FlowKind::Socket)),
            Step::AddOutsideTraffic => self
                .flows
                .push(sim.machine.add_flow(client, FlowKind::Opaque)),
            Step::RemoveFlow if self.flows.is_empty() => {}
            Step::RemoveFlow => {
                let flow = self.flows.swap_remove(pick.index(self.flows.len()));
                sim.machine.remove_flow(flow);
            }
            Step::Close if client == self.clients[0] => {}
            Step::Close => {
                self.clients.retain(|other| *other != client);
                sim.machine.close_client(client);
            }
            Step::Stop => {
                sim.machine
                    .stop(client, ErrorKind::Cancel, now, &mut sim.world)?;
            }
            Step::CancelStart => sim.machine.cancel_start(client, now, &mut sim.world),
            Step::Attach => {
                let new = self.open(Role::Explicit);
                self.sim
                    .machine
                    .attach(new, &iap.into(), AttachType::Normal, now)?;
            }
            Step::Monitor => {
                let new = self.open(Role::Explicit);
                self.sim
                    .machine
                    .attach(new, &iap.into(), AttachType::Monitor, now)?;
            }
            Step::ChangeDatabase => sim.load(pick.get(&databases())),
            Step::Answer => {
                let answers = [
                    None,
                    Some(Answer::Proceed),
                    Some(Answer::Choice("lte".into())),
                ];
                sim.machine
                    .answer(Asker::Client(client), pick.get(&answers).clone());
            }
            Step::OpenDefault => {
                self.open(Role::Implicit);
            }
            Step::StayOnline => self.clients.push(sim.stay_online()),
            Step::Imitate => {
                let new = self.open(Role::Explicit);
                self.sim.machine.imitate(new, client, now)?;
            }
            Step::RestartLink => {
                if let Some(link) = sim.link(iap) {
                    sim.machine.restart_link(link, now, &mut sim.world);
                }
            }
        }
        Ok(())
    }

    fn heal(&mut self) {
        self.sim.world.black_holes.clear();
        self.sim.world.refusing.clear();
    }

    fn end_faults(&mut self) {
        self.heal();
        self.sim.load(&databases()[0]);
        let everyone: Vec<_> = self.sim.machine.clients().map(|(id, _)| id).collect();
        for client in everyone {
            self.sim.machine.answer(Asker::Client(client), None);
        }
        self.sim.plug(WIRED);
        self.sim.plug(LTE);
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 300,
        rng_seed: RngSeed::Fixed(5),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn once_faults_end_clients_are_on_their_best_link_and_nothing_is_left_behind(
        steps in prop::collection::vec(
            (select(STEPS), select(&[WIRED, LTE]), any::<Index>(), 0..4000u32),
            1..60,
        ),
    ) {
        let mut trial = Trial {
            sim: Simulation::new(&databases()[0]),
            clients: Vec::new(),
            flows: Vec::new(),
        };
        trial.open(Role::Implicit);
        for (step, iap, pick, millis) in steps {
            let _refusal = trial.take(step, iap, pick);
            trial.sim.wait(f64::from(millis) / 1000.0);
        }
        trial.end_faults();

        let Trial { mut sim, clients, flows } = trial;
        sim.wait(400.0);
        for (id, client) in sim.machine.clients().filter(|(_, client)| client.is_active()) {
            prop_assert_eq!(sim.on(id), Some(client.candidates[0].iap));
        }
        for client in clients {
            sim.machine.close_client(client);
        }
        for flow in flows {
            sim.machine.remove_flow(flow);
        }
        sim.wait(11.0);
        prop_assert!(sim.running.is_empty());
        prop_assert_eq!(sim.machine.deadline(), None);
        prop_assert_eq!(sim.machine.clients().count(), 0);
    }
}
