//! CURP (Park and Ousterhout, NSDI 2019) over Raft, as in Xline: the client writes to every
//! replica. If a fast quorum holds no other write to that key, it need not wait for the leader's
//! commit.

use super::collision::{CollisionWindow, Collisions, Contested, Race};
use super::definition::Definition;
use super::facts::{
    EntryPoint, EntryRule, Evidence, Facts, Origin, PROMPT_EXECUTION_MS, SearchEffort,
};
use super::fastpaxos::FastPaxos;
use super::multipaxos::MultiPaxos;
use crate::model::bound::{BoundView, Detour, Lanes, SliceView};
use crate::model::choices::{Entry, ModelSet, Variant};
use crate::model::formula::{FormulaView, Time};
use crate::model::members::{FastQuorum, Participant};
use crate::model::network::{Leg, Row, SiteId};

pub(super) struct Curp;

impl Definition for Curp {
    const FACTS: Facts = Facts {
        has_leader: true,
        entry_rule: EntryRule::Fixed(EntryPoint::Leader),
        slow_path_origin: Some(Origin::Client),
        takes_any_rule: false,
        fast_set: None,
        sets_faults: false,
        evidence: Evidence::Simulation,
        search_effort: SearchEffort::Low,
        execution_delay_ms: PROMPT_EXECUTION_MS,
    };

    const COLLISIONS: Option<Collisions> = Some(Collisions {
        contested: Contested::Key,
        depends_on_leader: true,
        windows: collision_windows,
    });

    /// A new leader must find the write at more than half of any majority, as in Fast Paxos.
    fn fast_quorum(n: usize, variant: Variant) -> FastQuorum {
        FastPaxos::fast_quorum(n, variant)
    }

    /// Both paths run at once, so the slow one can win a race that has no conflict.
    fn refined<T: Time>(v: &FormulaView<T>, l: Participant, c: Participant) -> T {
        let slow = MultiPaxos::refined(v, l, c);
        let fast = v.most([v.ack(c, l), v.fast(c)]);
        v.fast_or_slow(v.least([fast, slow]), slow, v.p(c))
    }

    fn paper<T: Time>(v: &FormulaView<T>, l: Participant, c: Participant) -> T {
        Self::refined(v, l, c)
    }

    type Prepared = ();

    #[inline(always)]
    fn prepare(_: &BoundView) {}

    #[inline(always)]
    fn bound(b: &BoundView, _: &(), l: usize, conflicts: bool) -> Lanes {
        let slow = b.trip(l) + b.quorum_at(l);
        let first = b.trip(l).max(b.fast()).min(slow);
        if conflicts { first + (slow - first) * b.p() } else { first }
    }

    fn detour(_: ModelSet, _: Entry) -> Option<Detour> {
        None
    }

    fn slice_bound(m: SliceView, c: usize) -> impl Fn(usize) -> f64 {
        move |l| {
            let slow = [m.trip(c, l), m.quorum_at(l)];
            let fast = Row::most([[m.trip(c, l)], [m.fast(c)]]);
            let first = Row::least([[fast.leg(), Leg::ZERO], slow]);
            m.fast_or_slow(m.score([first.leg()]), || m.score(slow), m.p(c))
        }
    }
}

/// While the leader, or too many witnesses, hold a write from b: from when it arrives until its
/// commit does. A site's own writes are rivals too.
fn collision_windows(race: &Race, a: SiteId, b: SiteId) -> Vec<CollisionWindow> {
    let leader = race.leader;
    let committed = race.owd(b, leader) + race.quorum(leader);
    let held = |x: SiteId| CollisionWindow {
        from: race.owd(a, x) - committed - race.owd(leader, x),
        to: race.head_start(a, b, x),
    };
    let witnesses: Vec<CollisionWindow> = race.replicas().map(held).collect();
    CollisionWindow::more_than(race.spare_voters(), &witnesses, Some(held(leader)))
}
