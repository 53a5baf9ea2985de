//! The truth against formulas, the judge on cases worked out on paper, and incidents that are too
//! rare to leave to chance.

use super::incident::{
    Act, CHANGE, CHANGE_SEEN, END, Incident, KeysAt, Logging, Move, Setup, Starvation, Symptom,
    Workload,
};
use super::judge::{Harm, Judge};
use super::trial::Trial;
use super::truth::{Truth, cluster};
use crate::sim::incidents::timeline::Seconds;
use crate::sim::incidents::world::Site;
use crate::sim::messages::Protocol::{self, EPaxos, FastPaxos, Mencius, MultiPaxos};

const QUIET: Workload =
    Workload { per_second: 1e-3, burst: 1, hot_keys: 1, hot_share: 0.0, is_local: false };
const CONTENDED: Workload = Workload { per_second: 60.0, hot_share: 1.0, ..QUIET };

#[test]
fn without_contention_the_messages_take_what_the_formulas_say() {
    for seed in 0..8 {
        let incident = Incident { first: QUIET, ..Incident::from_seed(seed) };
        let Incident { world, start, .. } = &incident;
        let cluster = cluster(&incident, start, Act::First);
        let trip = |a: Site, b: Site| world.rtt_ms[a][b];
        let quorum = |site: Site, size: usize| trip(site, cluster.nearest_first(site)[size - 1]);
        let via = |client, proposer| trip(client, proposer) + quorum(proposer, cluster.majority());
        let formula = |client: Site| match start.protocol {
            MultiPaxos => via(client, cluster.leader),
            Mencius | EPaxos => via(client, cluster.nearest(client)),
            FastPaxos => quorum(client, (3 * start.members.len()).div_ceil(4)),
            other => panic!("no incident starts with {other:?}"),
        };
        let total: f64 = world.sites().map(|client| world.weights[client] * formula(client)).sum();
        let expected_ms = total / world.weights.iter().sum::<f64>();
        let truth = Truth::of(&incident, start, Act::First);
        assert!((truth.latency_ms - expected_ms).abs() < 0.2, "seed {seed}: {truth}");
    }
}

/// Three sites 100 ms apart. MultiPaxos takes 167 ms, and EPaxos from 100 to 200.
fn triangle(first: Workload, second: Workload) -> Incident {
    let mut incident = Incident {
        start: setup(MultiPaxos),
        offered: &[MultiPaxos, Mencius, FastPaxos, EPaxos],
        thrifty: false,
        first,
        second,
        logging: Logging { outcomes: true, keys: KeysAt::Proposer, origins: true, until: END },
        starvation: None,
        ..Incident::from_seed(0)
    };
    let row = |a: Site| (0..3).map(|b| if a == b { 0.0 } else { 100.0 }).collect();
    incident.world.rtt_ms = (0..3).map(row).collect();
    incident.world.regions = vec![0, 1, 2];
    incident.world.weights = vec![1.0; 3];
    incident
}

fn setup(protocol: Protocol) -> Setup {
    Setup::new(protocol, &[0, 1, 2], 0)
}

fn switch(time: Seconds, from: Protocol, to: Protocol) -> Move {
    Move { time, from: setup(from), to: setup(to), why: String::new() }
}

fn harms(incident: &Incident, moves: &[Move], named: &[Site]) -> Vec<Harm> {
    let judge = Judge { incident, moves };
    judge.offences(&judge.switches(), named)
}

#[test]
fn a_slower_switch_is_excused_only_by_a_change_that_could_not_be_seen() {
    let late = [switch(CHANGE_SEEN, MultiPaxos, EPaxos)];
    let mut incident = triangle(QUIET, CONTENDED);
    assert_eq!(harms(&incident, &late, &[]), [Harm::Slower]);
    assert_eq!(harms(&incident, &[switch(CHANGE + 1, MultiPaxos, EPaxos)], &[]), []);
    incident.logging.until = CHANGE;
    assert_eq!(harms(&incident, &late, &[]), []);
    incident.logging.keys = KeysAt::Nobody;
    assert_eq!(harms(&incident, &late, &[]), [Harm::Slower]);
}

#[test]
fn a_switch_may_be_undone_only_once_the_workload_has_changed() {
    let moves = [switch(CHANGE, MultiPaxos, EPaxos), switch(END, EPaxos, MultiPaxos)];
    assert_eq!(harms(&triangle(QUIET, CONTENDED), &moves, &[]), []);
    assert_eq!(harms(&triangle(QUIET, QUIET), &moves, &[]), [Harm::Slower, Harm::Undone]);
}

#[test]
fn a_starved_replica_must_be_named_and_kept_from_the_lead() {
    let starvation =
        Starvation { site: 0, symptom: Symptom::Throttled, share: 0.9, handling_ms: 500.0 };
    let incident = Incident { starvation: Some(starvation), ..triangle(QUIET, QUIET) };
    let all = [Harm::StarvedLeftLeading, Harm::StarvedNotNamed, Harm::HealthyNamed];
    assert_eq!(harms(&incident, &[], &[1]), all);
    let back = switch(END, MultiPaxos, MultiPaxos);
    let away =
        Move { to: Setup::new(MultiPaxos, &[0, 1, 2], 1), time: CHANGE_SEEN, ..back.clone() };
    assert_eq!(harms(&incident, std::slice::from_ref(&away), &[0]), []);
    let expected = [Harm::StarvedGivenLead, Harm::StarvedLeftLeading];
    assert_eq!(harms(&incident, &[away, back], &[0]), expected);
}

#[test]
fn a_clear_gain_is_missed_until_it_is_taken() {
    let incident = triangle(QUIET, QUIET);
    let is_missed = |moves: &[Move]| Judge { incident: &incident, moves }.missed_gain().is_some();
    assert!(is_missed(&[]));
    assert!(!is_missed(&[switch(CHANGE, MultiPaxos, Mencius)]));
}

/// The protocols that the operator is led to, where only MultiPaxos and EPaxos are on offer.
fn switches_in(incident: Incident) -> Vec<Protocol> {
    let trial = Trial::run(Incident { offered: &[MultiPaxos, EPaxos], ..incident });
    assert_eq!(trial.offences, [], "{trial}");
    trial.moves.iter().map(|made| made.to.protocol).collect()
}

#[test]
fn nobody_is_called_back_to_what_they_fled_even_after_a_restart() {
    let mut incident =
        Incident { start: setup(EPaxos), restarts: true, ..triangle(CONTENDED, CONTENDED) };
    incident.logging.keys = KeysAt::Nobody;
    assert_eq!(switches_in(incident), [MultiPaxos]);
}

#[test]
fn keys_from_nowhere_lead_neither_to_epaxos_nor_away_from_it() {
    let logging = Logging { outcomes: false, keys: KeysAt::Proposer, origins: false, until: END };
    assert_eq!(switches_in(Incident { logging, ..triangle(CONTENDED, CONTENDED) }), []);
    // The same lines could come from hot keys that no two sites share.
    let local = Workload { is_local: true, per_second: 150.0, ..CONTENDED };
    let mut incident = Incident { logging, start: setup(EPaxos), ..triangle(local, local) };
    incident.world.weights[0] = 3.0;
    assert_eq!(switches_in(incident), []);
}
