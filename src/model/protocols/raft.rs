//! Raft: MultiPaxos's pattern, entered at a replica `e` that forwards to the leader.

use super::collision::Collisions;
use super::definition::Definition;
use super::facts::{EntryRule, Evidence, Facts, PROMPT_EXECUTION_MS, SearchEffort};
use crate::model::bound::{Allotted, BoundView, Detour, Lanes, Nearness, SliceView, Way};
use crate::model::choices::{Entry, ModelSet, Variant};
use crate::model::formula::{FormulaView, Time};
use crate::model::members::{FastQuorum, Participant};

pub(super) struct Raft;

impl Definition for Raft {
    const FACTS: Facts = Facts {
        has_leader: true,
        entry_rule: EntryRule::Forwarded,
        slow_path_origin: None,
        takes_any_rule: true,
        fast_set: None,
        sets_faults: false,
        evidence: Evidence::Runs,
        search_effort: SearchEffort::Low,
        execution_delay_ms: PROMPT_EXECUTION_MS,
    };

    const COLLISIONS: Option<Collisions> = None;

    fn fast_quorum(_: usize, _: Variant) -> FastQuorum {
        FastQuorum::Commit
    }

    fn refined<T: Time>(v: &FormulaView<T>, l: Participant, c: Participant) -> T {
        v.via_forwarder(l, c, |e| v.trip(c, e) + v.trip(e, l) + v.quorum(l))
    }

    fn paper<T: Time>(v: &FormulaView<T>, l: Participant, c: Participant) -> T {
        Self::refined(v, l, c)
    }

    /// The farthest that the nearest replica can be.
    type Prepared = Lanes;

    #[inline(always)]
    fn prepare(b: &BoundView) -> Lanes {
        b.reach(Nearness::RoundTrip)
    }

    #[inline(always)]
    fn bound(b: &BoundView, &reach: &Lanes, l: usize, _: bool) -> Lanes {
        let to_leader_and_back = match b.entry() {
            Entry::Leader => b.trip(l),
            Entry::Nearest => via_nearest_bound(b, reach, l).max(b.detour(l)),
            Entry::Any => via_any_bound(b, l).max(b.detour(l)),
        };
        to_leader_and_back + b.quorum_at(l)
    }

    fn detour(_: ModelSet, entry: Entry) -> Option<Detour> {
        (entry != Entry::Leader).then_some(Detour::RoundTrip)
    }

    fn slice_bound(m: SliceView, c: usize) -> impl Fn(usize) -> f64 {
        move |l| {
            m.via_forwarder(l, c, |e| {
                m.score([m.trip(c, e), m.peer_leg(e, l, Way::Round), m.quorum_at(l)])
            })
        }
    }
}

#[inline(always)]
fn via_nearest_bound(b: &BoundView, reach: Lanes, l: usize) -> Lanes {
    let mut best = Lanes::INFINITY;
    for Allotted { cluster, .. } in b.allotted() {
        let to_entry = cluster.trip.get(0, b.vector);
        let to_leader = to_entry + cluster.peer_trip.at(0, l);
        best = to_entry.if_at_most(reach, best.min(to_leader), best);
    }
    best
}

#[inline(always)]
fn via_any_bound(b: &BoundView, l: usize) -> Lanes {
    let mut sum = Lanes::ZERO;
    let mut replicas = 0;
    for Allotted { cluster, count } in b.allotted() {
        for row in 0..count {
            sum = sum + cluster.trip.get(row, b.vector) + cluster.peer_trip.at(row, l);
        }
        replicas += count;
    }
    sum * (1.0 / replicas as f64)
}
