//! A client's request: its protocol's write, the chosen kind of read, and the fixed delays.

use std::cell::Cell;

use super::bound::Nearness;
use super::choices::Reads;
use super::deployment::Deployment;
use super::error::ModelError;
use super::latency::Latency;
use super::matrix::RttMatrix;
use super::settings::Settings;
use super::site::SiteId;
use super::time::{Case, Time};
use super::view::{Link, View};

/// Prices requests to one deployment. Its clients share the replicas' quorum times.
pub(super) struct Requests<'a, T: Time> {
    view: View<'a, T>,
    settings: &'a Settings,
    deployment: &'a Deployment,
    overhead: T,
    execution: T,
}

impl<'a, T: Time> Requests<'a, T> {
    pub fn new(
        source: T::Source,
        matrix: &'a RttMatrix,
        settings: &'a Settings,
        deployment: &'a Deployment,
    ) -> Self {
        let Deployment { protocol, rule, .. } = *deployment;
        let view = View {
            source,
            matrix,
            roster: deployment.roster(),
            fast_quorum: settings.fast_quorum_under(rule, protocol, deployment.replicas.len()),
            tuning: settings.tuning(protocol),
            variant: settings.variant(),
            entry: deployment.entry_point(),
            conflicts: Cell::new(true),
            unknown: Cell::new(None),
            rounds: Default::default(),
        };
        let overhead = view.fixed(settings.overhead);
        let execution = view.fixed(settings.execution_delay(protocol));
        Self { view, settings, deployment, overhead, execution }
    }

    /// Reads and writes together. A kind that is never sent needs none of its links.
    pub fn of(&self, client: SiteId) -> Result<T, ModelError> {
        let writes = self.settings.write_ratio;
        let unsent = || self.view.fixed(Latency::ZERO);
        let write = if writes > 0.0 { self.write(client) + self.execution } else { unsent() };
        let read = if writes < 1.0 { self.read(client) } else { unsent() };
        let kinds = [Case { share: writes, time: write }, Case { share: 1.0 - writes, time: read }];
        let time = self.overhead.plus_one_of(&kinds);

        let name = |site: SiteId| self.view.matrix.name(site).to_owned();
        match self.view.unknown.get() {
            Some(Link { from, to }) => Err(ModelError::UnknownLink(name(from), name(to))),
            None if time.typical().is_finite() => Ok(time),
            None => Err(ModelError::NoQuorum(name(client))),
        }
    }

    fn write(&self, c: SiteId) -> T {
        // Only leaderless protocols lack a leader here, and they do not read it.
        self.deployment.protocol.write(&self.view, self.deployment.leader.unwrap_or(c), c)
    }

    fn read(&self, c: SiteId) -> T {
        let v = &self.view;
        let leader = self.deployment.leader.filter(|_| self.deployment.protocol.has_leader());
        match (self.settings.reads, leader) {
            (Reads::Local, _) => v.via_nearest(c, Nearness::RoundTrip, |r| v.trip(c, r)),
            (Reads::Entry, _) => v.via_entry(leader.unwrap_or(c), c, |e| v.trip(c, e)),
            (Reads::Leader, Some(l)) => v.trip(c, l),
            (Reads::Quorum | Reads::Leader, _) => v.quorum(c),
            (Reads::Consensus, _) => {
                v.conflicts.set(false);
                let read = self.write(c);
                v.conflicts.set(true);
                read
            }
        }
    }
}
