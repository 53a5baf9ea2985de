//! The vocabulary in which a protocol says when two writes collide. Times are in seconds.

use crate::model::members::{Member, majority};
use crate::model::network::{RttMatrix, SiteId};

/// What sends a protocol's write down the slow path: a rival that leaves at nearly the same time.
#[derive(Clone, Copy)]
pub(crate) struct Collisions {
    pub contested: Contested,
    /// Whether the windows depend on which replica leads.
    pub depends_on_leader: bool,
    /// When a rival from origin `b` must leave to collide with a write from origin `a`. The windows
    /// do not overlap.
    pub windows: fn(race: &Race, a: SiteId, b: SiteId) -> Vec<CollisionWindow>,
}

/// A stretch of time, counted from when a write leaves its origin.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct CollisionWindow {
    pub from: f64,
    pub to: f64,
}

impl CollisionWindow {
    /// The one window between these times, if there is any time between them.
    pub(super) fn between(from: f64, to: f64) -> Vec<Self> {
        if from < to { vec![Self { from, to }] } else { Vec::new() }
    }

    /// The times at which more than `spare` of the `windows` are open, or `decisive` is.
    pub(super) fn more_than(spare: usize, windows: &[Self], decisive: Option<Self>) -> Vec<Self> {
        let all = windows.iter().chain(&decisive);
        let mut edges: Vec<f64> = all.flat_map(|window| [window.from, window.to]).collect();
        edges.sort_by(f64::total_cmp);
        edges.dedup();
        let mut found: Vec<Self> = Vec::new();
        for (&from, &to) in edges.iter().zip(edges.iter().skip(1)) {
            let is_open = |window: &&Self| window.from <= from && to <= window.to;
            if windows.iter().filter(is_open).count() > spare
                || decisive.iter().any(|w| is_open(&w))
            {
                match found.last_mut() {
                    Some(last) if last.to == from => last.to = to,
                    _ => found.push(Self { from, to }),
                }
            }
        }
        found
    }

    pub fn length(&self) -> f64 {
        self.to - self.from
    }
}

/// What two writes must share to collide.
#[derive(Clone, Copy)]
pub(crate) enum Contested {
    Key,
    /// A place in the log, whatever their keys.
    LogSlot,
}

/// One deployment, on a network whose links to the replicas all work.
pub(crate) struct Race<'a> {
    pub(crate) matrix: &'a RttMatrix,
    /// The members that vote. They have one vote each, and commit by a majority.
    pub(crate) replicas: Vec<Member>,
    /// The first replica stands in if the deployment names no leader.
    pub(crate) leader: SiteId,
    /// Where the members are that a fast quorum is drawn from.
    pub(crate) fast_voters: Vec<SiteId>,
    /// The failures to survive, for a protocol whose operator sets them.
    pub(crate) faults: usize,
    /// The size of the protocol's fast quorum.
    pub(crate) fast_quorum: usize,
    /// Whether a replica sends its proposals to its fast quorum only.
    pub(crate) thrifty: bool,
    /// Whether replies need only agree with each other, and not with the proposal.
    pub(crate) lenient: bool,
}

impl Race<'_> {
    /// The site of the nearest replica that takes requests from `x`.
    pub fn nearest(&self, x: SiteId) -> SiteId {
        let replicas = self.nearest_first(x);
        replicas.iter().find(|member| member.role.leads()).unwrap_or(&replicas[0]).site
    }

    pub(crate) fn replicas(&self) -> impl Iterator<Item = SiteId> + Clone {
        self.replicas.iter().map(|member| member.site)
    }

    pub fn owd(&self, from: SiteId, to: SiteId) -> f64 {
        self.matrix.owd(from, to).map_or(0.0, |delay| delay.seconds())
    }

    /// How much later than a write from `a` one from `b` may leave, and still reach `x` first.
    pub(super) fn head_start(&self, a: SiteId, b: SiteId, x: SiteId) -> f64 {
        self.owd(a, x) - self.owd(b, x)
    }

    /// How many of the fast voters a write can do without.
    pub(super) fn spare_voters(&self) -> usize {
        self.fast_voters.len().saturating_sub(self.fast_quorum)
    }

    /// The time until `x` has heard back from its fast quorum.
    pub(crate) fn fast(&self, x: SiteId) -> f64 {
        self.trip(x, self.nearest_first(x)[self.fast_quorum - 1].site)
    }

    /// The time until `x` has heard back from enough members to commit.
    pub(crate) fn quorum(&self, x: SiteId) -> f64 {
        self.trip(x, self.nearest_first(x)[majority(self.replicas.len()) - 1].site)
    }

    /// Where the members of `x`'s fast quorum are.
    pub(crate) fn fast_quorum_of(&self, x: SiteId) -> Vec<SiteId> {
        self.nearest_first(x)[..self.fast_quorum].iter().map(|member| member.site).collect()
    }

    fn trip(&self, a: SiteId, b: SiteId) -> f64 {
        self.owd(a, b) + self.owd(b, a)
    }

    /// Of members equally near, the one at `x` itself comes first, and the rest go by name.
    fn nearest_first(&self, x: SiteId) -> Vec<Member> {
        let trip = |member: &Member| self.trip(x, member.site);
        let tie = |member: &Member| (member.site != x, self.matrix.name(member.site));
        let mut members = self.replicas.clone();
        members.sort_by(|a, b| trip(a).total_cmp(&trip(b)).then(tie(a).cmp(&tie(b))));
        members
    }
}
