use std::sync::atomic::AtomicBool;
use std::time::Duration;

use super::constraints::Constraints;
use super::stop::Stop;
use crate::model::{
    CommitRule, Deployment, Entry, EntryPoint, Protocol, Scenario, SiteId, UnsafeQuorum,
};

/// One question: where should this protocol run?
///
/// A site is considered only if its links to every client and every other replica are measured.
#[derive(Clone, Debug)]
#[must_use]
pub struct Search<'a> {
    pub(super) scenario: &'a Scenario,
    pub(super) protocol: Protocol,
    pub(super) rule: CommitRule,
    pub(super) constraints: Constraints,
    pub(super) entry: Entry,
    entry_site: Option<SiteId>,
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
            rule: CommitRule::Majority,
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
        self.constraints.required.iter().copied().chain(self.entry_site)
    }

    /// The replica that takes a client's request.
    pub(super) fn entry_point(&self) -> EntryPoint {
        self.entry_site.map_or(self.protocol.entry_point(self.entry), EntryPoint::Site)
    }

    /// The protocol on these replicas.
    pub(super) fn deployment(&self, replicas: Vec<SiteId>, leader: Option<SiteId>) -> Deployment {
        let Self { protocol, entry, entry_site, rule, .. } = *self;
        Deployment { protocol, replicas, leader, entry, entry_site, rule }
    }

    /// Why no placement of `n` replicas may be offered, if that is so.
    pub(super) fn unsafe_fast_quorum(&self, n: usize) -> Option<UnsafeQuorum> {
        self.scenario.settings.unsafe_fast_quorum(self.protocol, n)
    }

    /// When to give up, if the search starts now.
    pub(super) fn stop(&self) -> Stop<'a> {
        Stop::new(self.time_limit, self.cancel)
    }
}
