//! Preferences that prompt or warn.

use super::*;

fn asked(sim: &mut Simulation) -> Vec<(String, Question)> {
    let question = |output| match output {
        Output::Ask { iap, question, .. } => Some((iap, question)),
        _ => None,
    };
    sim.seen
        .extract_if(.., |output| matches!(output, Output::Ask { .. }))
        .filter_map(question)
        .collect()
}

fn with_dialogs(first: &str, second: &str) -> Simulation {
    Simulation::new(&with_ranks(
        wired_then_lte(&[]),
        &[(WIRED, first), (LTE, second)],
    ))
}

#[test]
fn a_prompt_offers_a_choice_which_then_binds() {
    let mut sim = with_dialogs("PROMPT", QUIET);
    let client = sim.start(Preferences::new());
    let choices = vec!["wired".into(), "lte".into()];
    assert_eq!(
        asked(&mut sim),
        vec![("wired".into(), Question::Choose { choices })]
    );
    assert_eq!(sim.running.len(), 0);
    sim.machine
        .answer(Asker::Client(client), Some(Answer::Choice("lte".into())));
    sim.wait(100.0);
    assert_eq!(sim.on(client), Some(LTE));
    assert_eq!(sim.starts(WIRED), 0);
}

#[test]
fn with_no_agent_the_start_goes_on() {
    let mut sim = with_dialogs("PROMPT", QUIET);
    let client = sim.start(Preferences::new());
    sim.machine.answer(Asker::Client(client), None);
    sim.wait(0.0);
    assert_eq!(sim.on(client), Some(WIRED));
}

#[test]
fn a_warning_comes_before_failover_dials_and_a_refusal_holds() {
    let mut sim = with_dialogs(QUIET, "WARN");
    let client = sim.start(Preferences::new());
    assert_eq!(asked(&mut sim), []);
    sim.unplug(WIRED);
    assert_eq!(asked(&mut sim), [("lte".into(), Question::Confirm)]);
    sim.machine
        .answer(Asker::Client(client), Some(Answer::Decline));
    sim.wait(1000.0);
    assert_eq!(sim.starts(LTE), 0);
    assert_eq!(asked(&mut sim), vec![]);
    sim.plug(WIRED);
    assert_eq!(sim.on(client), Some(WIRED));
}
