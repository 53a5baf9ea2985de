//! What a search is asked, and when it must stop. `run` has the ways to answer it.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::constraints::Constraints;
use crate::model::{
    Deployment, Entry, EntryPoint, MAX_REPLICAS_FOR_FAST_SET, Protocol, Scenario, SiteId, Slot,
    UnsafeQuorum,
};

/// One question: where should this protocol run?
///
/// A site is considered only if its links to every client and every other replica are measured.
#[derive(Clone, Debug)]
#[must_use]
pub struct Search<'a> {
    pub(super) scenario: &'a Scenario,
    pub(super) protocol: Protocol,
    pub(super) constraints: Constraints,
    pub(super) entry: Entry,
    pub(super) entry_site: Option<SiteId>,
    pub(super) today: Option<&'a Deployment>,
    pub(super) hint: &'a [SiteId],
    pub(super) top: usize,
    pub(super) time_limit: Option<Duration>,
    pub(super) cancel: Option<&'a AtomicBool>,
}

impl<'a> Search<'a> {
    /// A search for the one best deployment under the default [`Constraints`].
    pub fn new(scenario: &'a Scenario, protocol: Protocol) -> Self {
        Self {
            scenario,
            protocol,
            constraints: Constraints::default(),
            entry: Entry::Leader,
            entry_site: None,
            today: None,
            hint: &[],
            top: 1,
            time_limit: None,
            cancel: None,
        }
    }

    /// Limits what may be proposed.
    pub fn constraints(self, constraints: Constraints) -> Self {
        Self { constraints, ..self }
    }

    /// Sets where Raft's clients enter.
    pub fn entry(self, entry: Entry) -> Self {
        Self { entry, entry_site: None, ..self }
    }

    /// Has every client enter at this site, which must then hold a replica. A protocol that does
    /// not forward ignores it.
    pub(crate) fn entry_site(self, site: SiteId) -> Self {
        Self { entry_site: self.protocol.forwards().then_some(site), ..self.entry(Entry::Leader) }
    }

    /// Has clients enter as they do in this deployment.
    pub(crate) fn routed_like(self, deployment: &Deployment) -> Self {
        match deployment.entry_site() {
            Some(site) => self.entry_site(site),
            None => self.entry(deployment.entry),
        }
    }

    pub(super) fn chooses_fast_set(&self) -> bool {
        self.constraints.chooses_fast_set
            && self.protocol.fast_set_rule().is_some()
            && *self.constraints.replicas.start() <= MAX_REPLICAS_FOR_FAST_SET
    }

    /// Names what runs now. It wins ties, and moves are counted from it.
    pub fn today(self, today: &'a Deployment) -> Self {
        Self { today: Some(today), ..self }
    }

    /// Suggests a good placement, such as the last answer. It changes the speed, not the optimum.
    pub fn start_from(self, hint: &'a [SiteId]) -> Self {
        Self { hint, ..self }
    }

    /// Asks for the best `count` placements.
    pub fn top(self, count: usize) -> Self {
        Self { top: count.max(1), ..self }
    }

    /// Settles for the best found after this long.
    pub fn time_limit(self, limit: Duration) -> Self {
        Self { time_limit: Some(limit), ..self }
    }

    /// Settles for the best found as soon as the flag is set.
    pub fn cancel_on(self, flag: &'a AtomicBool) -> Self {
        Self { cancel: Some(flag), ..self }
    }

    /// The sites that must hold a replica.
    pub(super) fn required(&self) -> impl Iterator<Item = SiteId> {
        let Constraints { required, witnesses, learners, .. } = &self.constraints;
        let may_be_a_learner = |site: &SiteId| {
            self.scenario.settings.replication.learners_forward
                && (learners.open() > 0 || learners.named().contains(site))
        };
        let entry = self.entry_site.filter(|site| !may_be_a_learner(site));
        required.iter().chain(witnesses.named()).copied().chain(entry)
    }

    /// Whether every member is a voter with a site to itself, and a write takes one round to a
    /// quorum of equal votes, with no disk time.
    pub(super) fn is_plain(&self) -> bool {
        let rule = &self.scenario.settings.replication;
        self.constraints.per_site == 1
            && !self.constraints.has_roles()
            && rule.has_equal_votes()
            && rule.rounds == 1
            && !rule.has_disk_time()
    }

    /// The replica that takes a client's request.
    pub(super) fn entry_point(&self) -> EntryPoint {
        self.entry_site.map_or(self.protocol.entry_point(self.entry), EntryPoint::Site)
    }

    /// The protocol on these members, with no leader yet.
    pub(super) fn deployment(&self, slots: &[Slot]) -> Deployment {
        let placed = Deployment::new(self.protocol, [], None).with_slots(slots);
        match self.entry_site {
            Some(site) => placed.entering_at(site),
            None => placed.with_entry(self.entry),
        }
    }

    /// Why no placement of `n` replicas may be offered, if that is so.
    pub(super) fn unsafe_fast_quorum(&self, n: usize) -> Option<UnsafeQuorum> {
        self.scenario.settings.unsafe_fast_quorum(self.protocol, n)
    }

    /// When to give up, if the search starts now.
    pub(super) fn stop(&self) -> StopCondition<'a> {
        StopCondition::new(self.time_limit, self.cancel)
    }
}

/// When to give up.
pub(super) struct StopCondition<'a> {
    deadline: Option<Instant>,
    cancel: Option<&'a AtomicBool>,
}

impl<'a> StopCondition<'a> {
    pub fn new(time_limit: Option<Duration>, cancel: Option<&'a AtomicBool>) -> Self {
        let deadline = time_limit.and_then(|limit| Instant::now().checked_add(limit));
        Self { deadline, cancel }
    }

    pub fn has_deadline(&self) -> bool {
        self.deadline.is_some()
    }

    pub fn due(&self) -> bool {
        self.cancelled() || self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }

    pub fn cancelled(&self) -> bool {
        self.cancel.is_some_and(|flag| flag.load(Ordering::Relaxed))
    }

    /// A copy with half the time that is left.
    pub fn halfway(&self) -> Self {
        let half =
            |deadline: Instant| deadline - deadline.saturating_duration_since(Instant::now()) / 2;
        Self { deadline: self.deadline.map(half), cancel: self.cancel }
    }
}
