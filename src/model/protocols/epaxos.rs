//! EPaxos: the nearest replica leads the request, and a conflict takes a second round.

use super::collision::{CollisionWindow, Collisions, Contested, Race};
use super::definition::Definition;
use super::facts::{
    EntryPoint, EntryRule, Evidence, Facts, Origin, PROMPT_EXECUTION_MS, SearchEffort,
};
use super::multipaxos::{
    MultiPaxos, paper_commit, paper_commit_bound, paper_commit_detour, paper_reply,
};
use crate::model::bound::{BoundView, Detour, Lanes, Nearness, SliceView};
use crate::model::choices::{Entry, ModelSet, Variant};
use crate::model::formula::{FormulaView, Time};
use crate::model::members::{FastQuorum, Participant, majority};
use crate::model::network::SiteId;

pub(super) struct EPaxos;

impl Definition for EPaxos {
    const FACTS: Facts = Facts {
        has_leader: false,
        entry_rule: EntryRule::Fixed(EntryPoint::Nearest),
        slow_path_origin: Some(Origin::Replica),
        takes_any_rule: false,
        fast_set: None,
        sets_faults: false,
        evidence: Evidence::Runs,
        search_effort: SearchEffort::Medium,
        execution_delay_ms: PROMPT_EXECUTION_MS,
    };

    const COLLISIONS: Option<Collisions> = Some(Collisions {
        contested: Contested::Key,
        depends_on_leader: false,
        windows: collision_window,
    });

    /// The optimized quorum, which counts the command leader: `F + ⌊(F+1)/2⌋` for `n = 2F + 1`.
    /// That is the least size with `2·size + majority + 2 > 2n`, a form that covers even n too. It
    /// is Fast Paxos's rule eased by two: a recovery has to choose between two rival commands only
    /// when neither's leader answers, so two of the members that it cannot see are accounted for.
    ///
    /// Shiozaki and Nakamura model the round as a majority, and their model is kept to the letter.
    fn fast_quorum(n: usize, variant: Variant) -> FastQuorum {
        let least_safe = (2 * n).saturating_sub(majority(n) + 1).div_ceil(2);
        match variant.model {
            ModelSet::Refined => FastQuorum::Adjustable { usual: least_safe, least_safe },
            ModelSet::Paper => FastQuorum::Commit,
        }
    }

    fn refined<T: Time>(v: &FormulaView<T>, _: Participant, c: Participant) -> T {
        let commit = |r: Participant| match v.fast(r) {
            fast if fast.typical().is_finite() => fast + v.sometimes(v.quorum(r), v.p(r)),
            // Too few replicas are left for a fast quorum: every request takes both rounds.
            _ => v.quorum(r) + v.quorum(r),
        };
        v.via_nearest(c, Nearness::RoundTrip, |r| v.trip(c, r) + commit(r))
    }

    /// The paper's slow path repeats the reply to the client.
    fn paper<T: Time>(v: &FormulaView<T>, _: Participant, c: Participant) -> T {
        let via = |r: Participant| {
            MultiPaxos::paper(v, r, c) + v.sometimes(paper_commit(v, r, c), v.p(r))
        };
        v.via_nearest(c, Nearness::OneWay, via)
    }

    type Prepared = ();

    #[inline(always)]
    fn prepare(_: &BoundView) {}

    #[inline(always)]
    fn bound(b: &BoundView, _: &(), _: usize, conflicts: bool) -> Lanes {
        let p = |r: usize| if conflicts { b.p_at(r) } else { 0.0 };
        match b.model() {
            ModelSet::Refined => two_rounds_bound(b, conflicts),
            ModelSet::Paper => b.via_nearest(
                Nearness::OneWay,
                #[inline(always)]
                |r| {
                    let commit = paper_commit_bound(b, r);
                    b.up(r) + commit + commit * p(r)
                },
            ),
        }
    }

    fn detour(model: ModelSet, _: Entry) -> Option<Detour> {
        paper_commit_detour(model)
    }

    fn slice_bound(m: SliceView, c: usize) -> impl Fn(usize) -> f64 {
        move |_| match m.model() {
            ModelSet::Refined => two_rounds_slice_bound(m, c),
            ModelSet::Paper => m.via_nearest(c, Nearness::OneWay, |r| {
                let reply = paper_reply(m, r, c);
                let after = |rounds| {
                    m.score([m.up(c, r), m.quorum_at(r).times(rounds), reply.leg().times(rounds)])
                };
                m.fast_or_slow(after(1.0), || after(2.0), m.p_at(r))
            }),
        }
    }
}

/// The bound on [`EPaxos::refined`]: a fast round from the nearest replica, and sometimes a second.
#[inline(always)]
pub(super) fn two_rounds_bound(b: &BoundView, conflicts: bool) -> Lanes {
    let p = |r: usize| if conflicts { b.p_at(r) } else { 0.0 };
    b.via_nearest(
        Nearness::RoundTrip,
        #[inline(always)]
        |r| b.trip(r) + b.fast_at(r) + b.quorum_at(r) * p(r),
    )
}

/// [`two_rounds_bound`], by time slice.
pub(super) fn two_rounds_slice_bound(m: SliceView, c: usize) -> f64 {
    m.via_nearest(c, Nearness::RoundTrip, |r| {
        let slow = || m.score([m.trip(c, r), m.fast_at(r), m.quorum_at(r)]);
        m.fast_or_slow(m.score([m.trip(c, r), m.fast_at(r)]), slow, m.p_at(r))
    })
}

/// While one of a's fast quorum would know of a write from b that a itself has not seen.
fn collision_window(race: &Race, a: SiteId, b: SiteId) -> Vec<CollisionWindow> {
    // A replica orders its own writes. And the slow path needs two replies that disagree, where a
    // thrifty quorum of two has only one to give.
    if a == b || (race.thrifty && race.fast_quorum <= 2) {
        return Vec::new();
    }
    // A thrifty replica tells the replicas outside its quorum only once it has committed.
    let told_first = race.fast_quorum_of(b);
    let commit = race.quorum(b);
    let seen = |x: SiteId| {
        let wait = if race.thrifty && !told_first.contains(&x) { commit } else { 0.0 };
        race.owd(b, x) + wait
    };
    let quorum = race.fast_quorum_of(a);
    let head_starts = quorum.iter().map(|&x| race.owd(a, x) - seen(x));
    // Replies that all name the rival agree with each other.
    let all_report = match race.lenient && quorum.len() > 2 {
        true => head_starts.clone().skip(1).fold(f64::MAX, f64::min),
        false => f64::MIN,
    };
    CollisionWindow::between(all_report.max(-seen(a)), head_starts.fold(f64::MIN, f64::max))
}
