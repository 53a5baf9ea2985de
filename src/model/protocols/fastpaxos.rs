//! Fast Paxos: the client writes to every replica, and the leader resolves collisions.

use super::collision::{CollisionWindow, Collisions, Contested, Race};
use super::definition::Definition;
use super::facts::{
    EntryPoint, EntryRule, Evidence, Facts, Origin, PROMPT_EXECUTION_MS, SearchEffort,
};
use super::multipaxos::{
    MultiPaxos, paper_commit, paper_commit_bound, paper_commit_detour, paper_reply,
};
use crate::model::bound::{Allotment, Allotted, BoundView, Detour, Lanes, SliceView, Way};
use crate::model::choices::{Entry, ModelSet, Variant};
use crate::model::formula::{FormulaView, Time};
use crate::model::members::{FastQuorum, Participant, majority};
use crate::model::network::{Leg, Row, SiteId};

pub(super) struct FastPaxos;

impl Definition for FastPaxos {
    const FACTS: Facts = Facts {
        has_leader: true,
        entry_rule: EntryRule::Fixed(EntryPoint::Nearest),
        slow_path_origin: Some(Origin::Client),
        takes_any_rule: false,
        fast_set: None,
        sets_faults: false,
        evidence: Evidence::Runs,
        search_effort: SearchEffort::Low,
        execution_delay_ms: PROMPT_EXECUTION_MS,
    };

    const COLLISIONS: Option<Collisions> = Some(Collisions {
        contested: Contested::LogSlot,
        depends_on_leader: false,
        windows: collision_window,
    });

    /// Any two fast quorums and any majority must share a replica: `2·size + majority > 2n`.
    fn fast_quorum(n: usize, _: Variant) -> FastQuorum {
        let least_safe = (2 * n + 1 - majority(n)).div_ceil(2);
        FastQuorum::Adjustable { usual: (3 * n).div_ceil(4), least_safe }
    }

    fn refined<T: Time>(v: &FormulaView<T>, l: Participant, c: Participant) -> T {
        let votes = v.most(v.reachable(c).map(|x| v.synced(v.owd(c, x), x) + v.owd(x, l)));
        let slow = votes + v.quorum(l) + v.owd(l, c);
        let fast = v.fast(c);
        if !fast.typical().is_finite() {
            // Too few replicas are left for a fast quorum.
            return slow;
        }
        v.fast_or_slow(fast, v.most([fast, slow]), v.p(c))
    }

    fn paper<T: Time>(v: &FormulaView<T>, l: Participant, c: Participant) -> T {
        match v.fast(c) {
            fast if fast.typical().is_finite() => fast + v.sometimes(paper_commit(v, l, c), v.p(c)),
            _ => MultiPaxos::paper(v, l, c),
        }
    }

    type Prepared = ();

    #[inline(always)]
    fn prepare(_: &BoundView) {}

    #[inline(always)]
    fn bound(b: &BoundView, _: &(), l: usize, conflicts: bool) -> Lanes {
        let fast = b.fast();
        if !conflicts {
            return fast;
        }
        match b.model() {
            ModelSet::Refined => {
                let mut votes = b.up(l);
                for Allotted { cluster, count } in b.allotted() {
                    let last_to_hear = cluster.up.get(count - 1, b.vector);
                    votes = votes.max(last_to_hear + cluster.peer_from.at(0, l));
                }
                let slow = votes + b.quorum_at(l) + b.down(l);
                fast + (fast.max(slow) - fast) * b.p()
            }
            ModelSet::Paper => fast + paper_commit_bound(b, l) * b.p(),
        }
    }

    fn detour(model: ModelSet, _: Entry) -> Option<Detour> {
        paper_commit_detour(model)
    }

    fn slice_bound(m: SliceView, c: usize) -> impl Fn(usize) -> f64 {
        let fast = m.fast(c);
        let fast_score = m.score([fast]);
        let slow = move |l| match m.model() {
            ModelSet::Refined => {
                let last_vote = |&Allotment { cluster, count, .. }| {
                    [
                        m.client_leg(c, cluster, count - 1, Way::Out),
                        m.peer_leg(l, cluster, Way::Back),
                    ]
                };
                let votes = Row::most(m.replicas().iter().map(last_vote));
                let slow = [votes.leg(), m.quorum_at(l), m.down(c, l)];
                m.score([Row::most([[fast, Leg::ZERO, Leg::ZERO], slow]).leg()])
            }
            ModelSet::Paper => m.score([fast, m.quorum_at(l), paper_reply(m, l, c).leg()]),
        };
        move |l| m.fast_or_slow(fast_score, || slow(l), m.p(c))
    }
}

/// While the replicas would get two writes in different orders, and neither order has a fast
/// quorum.
fn collision_window(race: &Race, a: SiteId, b: SiteId) -> Vec<CollisionWindow> {
    let mut head_starts: Vec<f64> = race.replicas().map(|x| race.head_start(a, b, x)).collect();
    head_starts.sort_by(f64::total_cmp);
    CollisionWindow::between(head_starts[race.spare_voters()], head_starts[race.fast_quorum - 1])
}
