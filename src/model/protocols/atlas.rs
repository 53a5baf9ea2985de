//! Atlas (Enes and others, EuroSys 2020): the nearest replica leads the request. It survives only
//! the `f` failures that its operator asks for, and the fewer those are, the smaller are its
//! quorums.

use super::collision::{CollisionWindow, Collisions, Contested, Race};
use super::definition::Definition;
use super::facts::{
    EntryPoint, EntryRule, Evidence, Facts, Origin, PROMPT_EXECUTION_MS, SearchEffort,
};
use crate::model::bound::{BoundView, Detour, Lanes, Nearness, PerQuorum, SliceView};
use crate::model::choices::{Entry, ModelSet, Variant};
use crate::model::formula::{FormulaView, Time};
use crate::model::members::{FastQuorum, Participant, faults};
use crate::model::network::{Latency, SiteId};

pub(super) struct Atlas;

impl Definition for Atlas {
    const FACTS: Facts = Facts {
        has_leader: false,
        entry_rule: EntryRule::Fixed(EntryPoint::Nearest),
        slow_path_origin: Some(Origin::Replica),
        takes_any_rule: false,
        fast_set: None,
        sets_faults: true,
        evidence: Evidence::Simulation,
        search_effort: SearchEffort::Medium,
        execution_delay_ms: PROMPT_EXECUTION_MS,
    };

    const COLLISIONS: Option<Collisions> = Some(Collisions {
        contested: Contested::Key,
        depends_on_leader: false,
        windows: collision_windows,
    });

    fn fast_quorum(n: usize, variant: Variant) -> FastQuorum {
        FastQuorum::Exactly(n / 2 + faults(n, variant.faults))
    }

    fn refined<T: Time>(v: &FormulaView<T>, _: Participant, c: Participant) -> T {
        let n = v.n();
        let f = faults(n, v.variant.faults);
        let commit = |r: Participant| match v.fast(r) {
            // What a failed replica left half done could no longer be recovered.
            _ if v.reachable(r).count() < n - f => v.fixed(Latency::NEVER),
            // Too few replicas are left for a fast quorum: every request goes through recovery.
            fast if !fast.typical().is_finite() => v.replies(r, n - f) + v.replies(r, f + 1),
            fast if can_be_slow(f) => fast + v.sometimes(v.replies(r, f + 1), v.p(r)),
            fast => fast,
        };
        v.via_nearest(c, Nearness::RoundTrip, |r| v.trip(c, r) + commit(r))
    }

    fn paper<T: Time>(v: &FormulaView<T>, l: Participant, c: Participant) -> T {
        Self::refined(v, l, c)
    }

    type Prepared = ();

    #[inline(always)]
    fn prepare(_: &BoundView) {}

    #[inline(always)]
    fn bound(b: &BoundView, _: &(), _: usize, conflicts: bool) -> Lanes {
        let f = faults_of(b.sizes());
        let is_ever_slow = conflicts && can_be_slow(f);
        b.via_nearest(
            Nearness::RoundTrip,
            #[inline(always)]
            |r| {
                let second = if is_ever_slow { b.replies_at(r, f + 1) * b.p_at(r) } else { 0.0 };
                b.trip(r) + b.fast_at(r) + second
            },
        )
    }

    fn detour(_: ModelSet, _: Entry) -> Option<Detour> {
        None
    }

    fn slice_bound(m: SliceView, c: usize) -> impl Fn(usize) -> f64 {
        let f = faults_of(m.sizes());
        move |_| {
            m.via_nearest(c, Nearness::RoundTrip, |r| {
                let slow = || m.score([m.trip(c, r), m.fast_at(r), m.replies_at(r, f + 1).leg()]);
                let p = if can_be_slow(f) { m.p_at(r) } else { 0.0 };
                m.fast_or_slow(m.score([m.trip(c, r), m.fast_at(r)]), slow, p)
            })
        }
    }
}

/// The fast path needs each dependency to be reported by `f` of its quorum. One always does.
fn can_be_slow(f: usize) -> bool {
    f > 1
}

/// The fast quorum is `f − 1` more than a majority.
#[inline(always)]
fn faults_of(sizes: PerQuorum<usize>) -> usize {
    sizes.fast - sizes.commit + 1
}

/// While some of a's fast quorum would report a write from b, but fewer than `f`. Once a itself
/// knows of that write, they all report it.
fn collision_windows(race: &Race, a: SiteId, b: SiteId) -> Vec<CollisionWindow> {
    // Replicas outside b's quorum hear only of the commit.
    let told_first = race.fast_quorum_of(b);
    let commit = race.fast(b);
    let seen = |x: SiteId| race.owd(b, x) + if told_first.contains(&x) { 0.0 } else { commit };
    let mut head_starts: Vec<f64> =
        race.fast_quorum_of(a).into_iter().map(|x| race.owd(a, x) - seen(x)).collect();
    head_starts.sort_by(|x, y| y.total_cmp(x));
    CollisionWindow::between(
        head_starts[race.faults.saturating_sub(1)].max(-seen(a)),
        head_starts[0],
    )
}
