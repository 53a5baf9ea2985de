//! MultiPaxos: to the leader, a round to a majority, and back.

use super::collision::Collisions;
use super::definition::Definition;
use super::facts::{EntryPoint, EntryRule, Evidence, Facts, PROMPT_EXECUTION_MS, SearchEffort};
use crate::model::bound::{Allotted, BoundView, Detour, Lanes, SliceView, Way};
use crate::model::choices::{Entry, ModelSet, Variant};
use crate::model::formula::{FormulaView, Time};
use crate::model::members::{FastQuorum, Participant};
use crate::model::network::Row;

pub(super) struct MultiPaxos;

impl Definition for MultiPaxos {
    const FACTS: Facts = Facts {
        has_leader: true,
        entry_rule: EntryRule::Fixed(EntryPoint::Leader),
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
        v.trip(c, l) + v.quorum(l)
    }

    fn paper<T: Time>(v: &FormulaView<T>, l: Participant, c: Participant) -> T {
        v.owd(c, l) + paper_commit(v, l, c)
    }

    type Prepared = ();

    #[inline(always)]
    fn prepare(_: &BoundView) {}

    #[inline(always)]
    fn bound(b: &BoundView, _: &(), l: usize, _: bool) -> Lanes {
        match b.model() {
            ModelSet::Refined => b.trip(l) + b.quorum_at(l),
            ModelSet::Paper => b.up(l) + paper_commit_bound(b, l),
        }
    }

    fn detour(model: ModelSet, _: Entry) -> Option<Detour> {
        paper_commit_detour(model)
    }

    fn slice_bound(m: SliceView, c: usize) -> impl Fn(usize) -> f64 {
        move |l| match m.model() {
            ModelSet::Refined => m.score([m.trip(c, l), m.quorum_at(l)]),
            ModelSet::Paper => m.score([m.up(c, l), m.quorum_at(l), paper_reply(m, l, c).leg()]),
        }
    }
}

/// From the leader's proposal to the first reply, which the paper lets any replica send. The
/// paper's slow path is the same pattern.
pub(super) fn paper_commit<T: Time>(v: &FormulaView<T>, l: Participant, c: Participant) -> T {
    v.quorum(l) + v.least(v.proposers().map(|r| v.owd(l, r) + v.owd(r, c)))
}

#[inline(always)]
pub(super) fn paper_commit_bound(b: &BoundView, l: usize) -> Lanes {
    let mut reply = Lanes::INFINITY;
    for Allotted { cluster, .. } in b.allotted() {
        reply = reply.min(cluster.down.get(0, b.vector) + cluster.peer_to.at(0, l));
    }
    reply.max(b.detour(l)) + b.quorum_at(l)
}

/// The detour that [`paper_commit_bound`] reads.
pub(super) fn paper_commit_detour(model: ModelSet) -> Option<Detour> {
    (model == ModelSet::Paper).then_some(Detour::OneWay)
}

/// In each time slice, the soonest that [`paper_commit`]'s reply could pass from `l` to the client.
pub(super) fn paper_reply(m: SliceView, l: usize, c: usize) -> Row {
    let relayed =
        |cluster| [m.peer_leg(l, cluster, Way::Out), m.client_leg(c, cluster, 0, Way::Back)];
    Row::least(m.proposers().iter().map(|allotment| relayed(allotment.cluster)))
}
