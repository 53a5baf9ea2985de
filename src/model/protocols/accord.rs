//! Accord (Cassandra's CEP-15): the nearest replica proposes a timestamp, which stands if enough of
//! an electorate have seen no later one. Otherwise it takes a second round. This is the commit
//! alone, without a transaction's reads.
//!
//! Its rounds are those of EPaxos, with another fast quorum.

use super::collision::{CollisionWindow, Collisions, Contested, Race};
use super::definition::Definition;
use super::epaxos::{EPaxos, two_rounds_bound, two_rounds_slice_bound};
use super::facts::{
    EntryPoint, EntryRule, Evidence, Facts, FastSetRule, Origin, PROMPT_EXECUTION_MS, SearchEffort,
};
use crate::model::bound::{BoundView, Detour, Lanes, SliceView};
use crate::model::choices::{Entry, ModelSet, Variant};
use crate::model::formula::{FormulaView, Time};
use crate::model::members::{FastQuorum, Participant, faults};
use crate::model::network::SiteId;

pub(super) struct Accord;

const ELECTORATE: FastSetRule = FastSetRule {
    name: "electorate",
    sizes: |n| n - faults(n, None)..=n,
    awaited: fast_quorum_of,
    includes_leader: false,
};

/// Any two fast quorums share a replica that has not failed.
fn fast_quorum_of(n: usize, electorate: usize) -> usize {
    (electorate + faults(n, None)) / 2 + 1
}

impl Definition for Accord {
    const FACTS: Facts = Facts {
        has_leader: false,
        entry_rule: EntryRule::Fixed(EntryPoint::Nearest),
        slow_path_origin: Some(Origin::Replica),
        takes_any_rule: false,
        fast_set: Some(ELECTORATE),
        sets_faults: false,
        evidence: Evidence::Simulation,
        search_effort: SearchEffort::Medium,
        execution_delay_ms: PROMPT_EXECUTION_MS,
    };

    const COLLISIONS: Option<Collisions> = Some(Collisions {
        contested: Contested::Key,
        depends_on_leader: false,
        windows: collision_windows,
    });

    fn fast_quorum(n: usize, _: Variant) -> FastQuorum {
        FastQuorum::Exactly(fast_quorum_of(n, n))
    }

    fn refined<T: Time>(v: &FormulaView<T>, l: Participant, c: Participant) -> T {
        EPaxos::refined(v, l, c)
    }

    fn paper<T: Time>(v: &FormulaView<T>, l: Participant, c: Participant) -> T {
        Self::refined(v, l, c)
    }

    type Prepared = ();

    #[inline(always)]
    fn prepare(_: &BoundView) {}

    #[inline(always)]
    fn bound(b: &BoundView, _: &(), _: usize, conflicts: bool) -> Lanes {
        two_rounds_bound(b, conflicts)
    }

    fn detour(_: ModelSet, _: Entry) -> Option<Detour> {
        None
    }

    fn slice_bound(m: SliceView, c: usize) -> impl Fn(usize) -> f64 {
        move |_| two_rounds_slice_bound(m, c)
    }
}

/// While a write from b has the later timestamp, and yet reaches too many electors first.
fn collision_windows(race: &Race, a: SiteId, b: SiteId) -> Vec<CollisionWindow> {
    let refuses = |&x: &SiteId| CollisionWindow::between(0.0, race.head_start(a, b, x));
    let electors: Vec<CollisionWindow> = race.fast_voters.iter().flat_map(refuses).collect();
    CollisionWindow::more_than(race.spare_voters(), &electors, None)
}
