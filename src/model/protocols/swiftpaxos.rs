//! SwiftPaxos (Ryabinin, Gotsman and Sutra, NSDI 2024): the client writes to every replica, and is
//! done once a fast quorum agrees with the leader. Failing that, a majority adopts the leader's
//! order.

use super::collision::{CollisionWindow, Collisions, Contested, Race};
use super::definition::Definition;
use super::facts::{
    EntryPoint, EntryRule, Evidence, Facts, FastSetRule, Origin, PROMPT_EXECUTION_MS, SearchEffort,
};
use crate::model::bound::{Allotment, BoundView, Detour, Lanes, SliceView, Way};
use crate::model::choices::{Entry, ModelSet, Variant};
use crate::model::formula::{FormulaView, Time};
use crate::model::members::{FastQuorum, Participant, majority};
use crate::model::network::{Leg, Row, SiteId};

pub(super) struct SwiftPaxos;

/// If there is only one fast quorum, it may be as small as a majority.
const FIXED_MAJORITY: FastSetRule = FastSetRule {
    name: "fixed majority",
    sizes: |n| majority(n)..=majority(n),
    awaited: |_, size| size,
    includes_leader: true,
};

impl Definition for SwiftPaxos {
    const FACTS: Facts = Facts {
        has_leader: true,
        entry_rule: EntryRule::Fixed(EntryPoint::Nearest),
        slow_path_origin: Some(Origin::Client),
        takes_any_rule: false,
        fast_set: Some(FIXED_MAJORITY),
        sets_faults: false,
        evidence: Evidence::FastSetRuns { replicas: 3 },
        search_effort: SearchEffort::Medium,
        execution_delay_ms: PROMPT_EXECUTION_MS,
    };

    const COLLISIONS: Option<Collisions> = Some(Collisions {
        contested: Contested::Key,
        depends_on_leader: true,
        windows: collision_windows,
    });

    /// More than three quarters, the leader among them, so that any two share a majority.
    fn fast_quorum(n: usize, _: Variant) -> FastQuorum {
        let size = (3 * n / 4 + 1).min(n);
        FastQuorum::Adjustable { usual: size, least_safe: size }
    }

    /// Both paths run at once, so the slow one can win a race that has no conflict.
    fn refined<T: Time>(v: &FormulaView<T>, l: Participant, c: Participant) -> T {
        let has_leaders_order = |x: Participant| v.most([v.owd(c, x), v.owd(c, l) + v.owd(l, x)]);
        let adopted = v.majority_of(|x| v.synced(has_leaders_order(x), x) + v.owd(x, c));
        let slow = v.most([v.ack(c, l), adopted]);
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
        let adopted = b.majority_of(
            #[inline(always)]
            |cluster, rank| {
                // Of the replicas up to this rank, one is at least this far from the leader, and
                // one this far from the client.
                let late_to_hear = cluster.down.get(0, b.vector) + cluster.peer_to.at(rank, l);
                let late_to_reply = cluster.down.get(rank, b.vector) + cluster.peer_to.at(0, l);
                let via_leader = b.up(l) + late_to_hear.max(late_to_reply);
                via_leader.max(cluster.trip.get(rank, b.vector))
            },
        );
        let slow = b.trip(l).max(adopted);
        let first = b.trip(l).max(b.fast()).min(slow);
        if conflicts { first + (slow - first) * b.p() } else { first }
    }

    fn detour(_: ModelSet, _: Entry) -> Option<Detour> {
        None
    }

    fn slice_bound(m: SliceView, c: usize) -> impl Fn(usize) -> f64 {
        move |l| {
            let mut replies: Vec<Row> = Vec::new();
            for &Allotment { cluster, count, .. } in m.replicas() {
                let back = m.client_leg(c, cluster, 0, Way::Back);
                let via_leader = [m.up(c, l), m.peer_leg(l, cluster, Way::Out), back];
                for rank in 0..count.min(m.sizes().commit) {
                    let direct = [m.client_leg(c, cluster, rank, Way::Round), Leg::ZERO, Leg::ZERO];
                    replies.push(Row::most([direct, via_leader]));
                }
            }
            let replies = replies.iter().map(|reply| [reply.leg()]).collect();
            let adopted = Row::nth(replies, m.sizes().commit - 1);
            let slow = Row::most([[m.trip(c, l)], [adopted.leg()]]);
            let fast = Row::most([[m.trip(c, l)], [m.fast(c)]]);
            let first = Row::least([[fast.leg()], [slow.leg()]]);
            m.fast_or_slow(m.score([first.leg()]), || m.score([slow.leg()]), m.p(c))
        }
    }
}

/// While too many voters would get the two writes in the order opposite to the leader's.
fn collision_windows(race: &Race, a: SiteId, b: SiteId) -> Vec<CollisionWindow> {
    let at_leader = race.head_start(a, b, race.leader);
    let disagrees = |&x: &SiteId| {
        let at_x = race.head_start(a, b, x);
        CollisionWindow { from: at_x.min(at_leader), to: at_x.max(at_leader) }
    };
    let voters: Vec<CollisionWindow> = race.fast_voters.iter().map(disagrees).collect();
    CollisionWindow::more_than(race.spare_voters(), &voters, None)
}
