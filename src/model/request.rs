//! A client's request: its protocol's write, the chosen kind of read, and the fixed delays.

use std::cell::Cell;

use super::choices::Reads;
use super::deployment::Deployment;
use super::error::ModelError;
use super::latency::Latency;
use super::matrix::RttMatrix;
use super::member::Party;
use super::roster::Roster;
use super::settings::Settings;
use super::site::SiteId;
use super::time::{Case, Time};
use super::view::{Link, View};

/// Prices requests to one deployment. Its clients share the replicas' quorum times.
pub(super) struct Requests<'a, T: Time> {
    view: View<'a, T>,
    settings: &'a Settings,
    deployment: &'a Deployment,
    /// `None` for a protocol without one.
    leader: Option<Party>,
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
        let protocol = deployment.protocol;
        let view = View {
            source,
            matrix,
            roster: Roster::new(deployment, &settings.replication, matrix),
            replication: &settings.replication,
            fast_quorum: settings.fast_quorum_of(deployment),
            tuning: settings.tuning(protocol),
            variant: settings.variant(),
            entry: deployment.entry_point(),
            writing: Cell::new(true),
            unknown: Cell::new(None),
            rounds: Default::default(),
        };
        let overhead = view.fixed(settings.overhead);
        let execution = view.fixed(settings.execution_delay(protocol));
        let leader = deployment.leader.filter(|_| protocol.has_leader());
        let leader = leader.and_then(|site| view.proposers().find(|each| each.site == site));
        Self { view, settings, deployment, leader, overhead, execution }
    }

    /// Reads and writes together. A kind that is never sent needs none of its links.
    pub fn of(&self, client: SiteId) -> Result<T, ModelError> {
        let name = |site: SiteId| self.view.matrix.name(site).to_owned();
        if self.deployment.protocol.has_leader() && self.leader.is_none() {
            return Err(ModelError::NoQuorum(name(client)));
        }
        let c = Party::client(client);
        let writes = self.settings.write_ratio;
        let unsent = || self.view.fixed(Latency::ZERO);
        let write = if writes > 0.0 { self.write(c) + self.execution } else { unsent() };
        let read = if writes < 1.0 { self.read(c) } else { unsent() };
        let kinds = [Case { share: writes, time: write }, Case { share: 1.0 - writes, time: read }];
        let time = self.overhead.plus_one_of(&kinds);
        match self.view.unknown.get() {
            Some(Link { from, to }) => Err(ModelError::UnknownLink(name(from), name(to))),
            None if time.typical().is_finite() => Ok(time),
            None => Err(ModelError::NoQuorum(name(client))),
        }
    }

    fn write(&self, c: Party) -> T {
        // Only leaderless protocols lack a leader here, and they do not read it.
        self.deployment.protocol.write(&self.view, self.leader.unwrap_or(c), c)
    }

    fn read(&self, c: Party) -> T {
        let v = &self.view;
        v.writing.set(false);
        let read = match (self.settings.reads, self.leader) {
            (Reads::Local, _) => v.via_nearest_server(c, |r| v.trip(c, r)),
            (Reads::Any, _) => v.via_any_server(c, |r| v.trip(c, r)),
            (Reads::Entry, l) => v.via_forwarder(l.unwrap_or(c), c, |e| v.trip(c, e)),
            (Reads::Leader, Some(l)) => v.trip(c, l),
            (Reads::Forwarded, Some(l)) => v.via_forwarder(l, c, |e| v.trip(c, e) + v.trip(e, l)),
            (Reads::Quorum | Reads::Leader | Reads::Forwarded, _) => v.quorum(c),
            (Reads::Consensus, _) => self.write(c),
        };
        v.writing.set(true);
        read
    }
}
