//! Mencius: the nearest replica leads the request.

use super::collision::Collisions;
use super::definition::Definition;
use super::facts::{EntryPoint, EntryRule, Evidence, Facts, SHARED_LOG_EXECUTION_MS, SearchEffort};
use super::multipaxos::{MultiPaxos, paper_commit_bound, paper_commit_detour};
use crate::model::bound::{BoundView, Detour, Lanes, Nearness, SliceView};
use crate::model::choices::{Entry, ModelSet, Variant};
use crate::model::formula::{FormulaView, Time};
use crate::model::members::{FastQuorum, Participant};

pub(super) struct Mencius;

impl Definition for Mencius {
    const FACTS: Facts = Facts {
        has_leader: false,
        entry_rule: EntryRule::Fixed(EntryPoint::Nearest),
        slow_path_origin: None,
        takes_any_rule: true,
        fast_set: None,
        sets_faults: false,
        evidence: Evidence::Runs,
        search_effort: SearchEffort::Medium,
        execution_delay_ms: SHARED_LOG_EXECUTION_MS,
    };

    const COLLISIONS: Option<Collisions> = None;

    fn fast_quorum(_: usize, variant: Variant) -> FastQuorum {
        if variant.model == ModelSet::Refined && !variant.early_ack {
            FastQuorum::Everyone
        } else {
            FastQuorum::Commit
        }
    }

    fn refined<T: Time>(v: &FormulaView<T>, _: Participant, c: Participant) -> T {
        // Without early acknowledgement a replica waits until all others have skipped their turn.
        let everyone =
            |r: Participant| v.most(v.reachable(r).map(|x| v.ack(r, x)).chain([v.quorum(r)]));
        let commit = |r: Participant| if v.variant.early_ack { v.quorum(r) } else { everyone(r) };
        v.via_nearest(c, Nearness::RoundTrip, |r| v.trip(c, r) + commit(r))
    }

    fn paper<T: Time>(v: &FormulaView<T>, _: Participant, c: Participant) -> T {
        v.via_nearest(c, Nearness::OneWay, |r| MultiPaxos::paper(v, r, c))
    }

    type Prepared = ();

    #[inline(always)]
    fn prepare(_: &BoundView) {}

    #[inline(always)]
    fn bound(b: &BoundView, _: &(), _: usize, _: bool) -> Lanes {
        match b.model() {
            ModelSet::Refined => b.via_nearest(
                Nearness::RoundTrip,
                #[inline(always)]
                |r| b.trip(r) + b.fast_at(r),
            ),
            ModelSet::Paper => b.via_nearest(
                Nearness::OneWay,
                #[inline(always)]
                |r| b.up(r) + paper_commit_bound(b, r),
            ),
        }
    }

    fn detour(model: ModelSet, _: Entry) -> Option<Detour> {
        paper_commit_detour(model)
    }

    fn slice_bound(m: SliceView, c: usize) -> impl Fn(usize) -> f64 {
        move |_| match m.model() {
            ModelSet::Refined => {
                m.via_nearest(c, Nearness::RoundTrip, |r| m.score([m.trip(c, r), m.fast_at(r)]))
            }
            ModelSet::Paper => m.via_nearest(c, Nearness::OneWay, MultiPaxos::slice_bound(m, c)),
        }
    }
}
