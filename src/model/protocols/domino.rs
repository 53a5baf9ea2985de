//! Domino: each client takes the Mencius path or the Fast Paxos path, whichever looks quicker.

use super::collision::Collisions;
use super::definition::Definition;
use super::facts::{
    EntryPoint, EntryRule, Evidence, Facts, Origin, SHARED_LOG_EXECUTION_MS, SearchEffort,
};
use super::fastpaxos::FastPaxos;
use super::mencius::Mencius;
use super::multipaxos::{MultiPaxos, paper_commit_bound, paper_commit_detour};
use crate::model::bound::{Allotted, BoundView, Detour, Lanes, Nearness, SliceView, least_score};
use crate::model::choices::{Entry, ModelSet, Variant};
use crate::model::formula::{FormulaView, Time};
use crate::model::members::{FastQuorum, Participant};

pub(super) struct Domino;

impl Definition for Domino {
    const FACTS: Facts = Facts {
        has_leader: true,
        entry_rule: EntryRule::Fixed(EntryPoint::Nearest),
        slow_path_origin: Some(Origin::Client),
        takes_any_rule: false,
        fast_set: None,
        sets_faults: false,
        evidence: Evidence::Runs,
        search_effort: SearchEffort::High,
        execution_delay_ms: SHARED_LOG_EXECUTION_MS,
    };

    /// Domino takes the slow path on late arrivals, and not on writes that collide.
    const COLLISIONS: Option<Collisions> = None;

    fn fast_quorum(n: usize, variant: Variant) -> FastQuorum {
        FastPaxos::fast_quorum(n, variant)
    }

    fn refined<T: Time>(v: &FormulaView<T>, l: Participant, c: Participant) -> T {
        if let Some(own) = v.proposers().find(|r| r.site == c.site) {
            return v.quorum(own);
        }
        let led = v.quickest(v.proposers().map(|x| v.trip(c, x) + v.quorum(x)));
        if led.typical() <= v.fast(c).typical() { led } else { FastPaxos::refined(v, l, c) }
    }

    /// The paper compares the fast path with the best replica, but then uses the nearest.
    fn paper<T: Time>(v: &FormulaView<T>, l: Participant, c: Participant) -> T {
        let led = v.quickest(v.proposers().map(|x| MultiPaxos::paper(v, x, c)));
        if led.typical() <= v.fast(c).typical() {
            Mencius::paper(v, l, c)
        } else {
            FastPaxos::paper(v, l, c)
        }
    }

    type Prepared = Paths;

    #[inline(always)]
    fn prepare(b: &BoundView) -> Paths {
        let Led { compared, taken } = led_bound(b);
        let mut led = compared.if_at_most(b.slowest_fast(), taken, Lanes::INFINITY);
        let mut one_placement = true;
        for Allotted { cluster, .. } in b.allotted() {
            if cluster.sites.len() > 1 {
                one_placement = false;
            } else if b.model() == ModelSet::Refined
                && let Some(lane) = b.lane_of_client_at(cluster.sites.start)
            {
                // This client is sure to have a replica of its own.
                led = led.with_lane_of(b.quorum(), lane);
            }
        }
        let fast_barred = if one_placement {
            compared.if_at_most(b.fast(), Lanes::INFINITY, Lanes::ZERO)
        } else {
            Lanes::ZERO
        };
        Paths { led, fast_barred }
    }

    #[inline(always)]
    fn bound(b: &BoundView, paths: &Paths, l: usize, conflicts: bool) -> Lanes {
        paths.led.min(FastPaxos::bound(b, &(), l, conflicts) + paths.fast_barred)
    }

    fn detour(model: ModelSet, _: Entry) -> Option<Detour> {
        paper_commit_detour(model)
    }

    fn slice_bound(m: SliceView, c: usize) -> impl Fn(usize) -> f64 {
        let fast = m.typical_fast(c);
        let led_at_most = slowest_led(m, c);
        let at_home = m.model() == ModelSet::Refined && has_a_replica(m, c);
        let led = match m.model() {
            ModelSet::Refined => {
                let limit = led_at_most.min(*fast.end());
                let may_be_picked = |&x: &usize| {
                    m.is_at(c, x)
                        || (!at_home
                            && m.typical_trip(c, x) + m.typical_quorum_at(x).start() <= limit)
                };
                least_score(
                    m.proposer_sites().filter(may_be_picked).map(MultiPaxos::slice_bound(m, c)),
                )
            }
            ModelSet::Paper => Mencius::slice_bound(m, c)(0),
        };
        let fast_barred = led_at_most <= *fast.start() || at_home;
        let fast_path = (!fast_barred && led > 0.0).then(|| FastPaxos::slice_bound(m, c));
        move |l| fast_path.as_ref().map_or(led, |fast_path| led.min(fast_path(l)))
    }
}

/// Which of the two paths each client might take.
pub(super) struct Paths {
    /// The latency on the Mencius path; infinite for a client that cannot take it.
    led: Lanes,
    /// Infinite for a client that cannot take the Fast Paxos path, and otherwise 0.
    fast_barred: Lanes,
}

/// The Mencius path.
struct Led {
    /// What the client compares with the fast path.
    compared: Lanes,
    /// The latency that the client then gets.
    taken: Lanes,
}

#[inline(always)]
fn led_bound(b: &BoundView) -> Led {
    let mut best = Lanes::INFINITY;
    match b.model() {
        ModelSet::Refined => {
            for Allotted { cluster, .. } in b.allotted() {
                for x in cluster.sites.clone() {
                    best = best.min(b.trip(x) + b.quorum_at(x));
                }
            }
            Led { compared: best, taken: best }
        }
        ModelSet::Paper => {
            let reach = b.reach(Nearness::OneWay);
            let mut nearest = Lanes::INFINITY;
            for Allotted { cluster, .. } in b.allotted() {
                for x in cluster.sites.clone() {
                    let latency = b.up(x) + paper_commit_bound(b, x);
                    best = best.min(latency);
                    nearest = nearest.min(b.up(x).if_at_most(reach, latency, Lanes::INFINITY));
                }
            }
            Led { compared: best, taken: nearest }
        }
    }
}

/// Whether the client has a replica of its own in every placement.
fn has_a_replica(m: SliceView, c: usize) -> bool {
    m.proposers().iter().any(|allotment| m.sites_of(allotment).all(|x| m.is_at(c, x)))
}

/// The most that the client's best Mencius path typically takes, in any of the placements.
fn slowest_led(m: SliceView, c: usize) -> f64 {
    let via = |x: usize| m.typical_trip(c, x) + m.typical_quorum_at(x).end();
    let slowest = |allotment| m.sites_of(allotment).map(via).fold(0.0, f64::max);
    m.proposers().iter().map(slowest).fold(f64::INFINITY, f64::min)
}
