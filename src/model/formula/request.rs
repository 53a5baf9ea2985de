//! A client's request: its protocol's write, the chosen kind of read, and the fixed delays. A
//! [`Recording`] keeps some clients' requests, to be read in several ways.

use std::cell::Cell;

use super::distribution::{self, Distribution};
use super::explain::{self, ClientLatency, MessageTrace, TailLink, mean_hops};
use super::tape::{Case, Recorded, Tape, TermId, Terms, Time};
use super::time_slices::SliceEvaluator;
use super::view::{DirectedLink, FormulaView};
use crate::model::choices::{Objective, Reads};
use crate::model::error::ModelError;
use crate::model::members::{Deployment, Participant, Roster};
use crate::model::network::{Latency, RttMatrix, SiteId};
use crate::model::settings::Settings;

/// Evaluates requests to one deployment. The clients share the replicas' quorum times.
pub(crate) struct RequestEvaluator<'a, T: Time> {
    view: FormulaView<'a, T>,
    settings: &'a Settings,
    deployment: &'a Deployment,
    /// `None` for a leaderless protocol.
    leader: Option<Participant>,
    overhead: T,
    execution: T,
}

impl<'a, T: Time> RequestEvaluator<'a, T> {
    pub fn new(
        source: T::Source,
        matrix: &'a RttMatrix,
        settings: &'a Settings,
        deployment: &'a Deployment,
    ) -> Self {
        let protocol = deployment.protocol;
        let view = FormulaView {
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
            quorum_times: Default::default(),
        };
        let overhead = view.fixed(settings.overhead);
        let execution = view.fixed(settings.execution_delay(protocol));
        let leader = deployment.leader.filter(|_| protocol.has_leader());
        let leader = leader.and_then(|site| view.proposers().find(|each| each.site == site));
        Self { view, settings, deployment, leader, overhead, execution }
    }

    /// A client's latency over reads and writes. A kind of request that is never sent needs none of
    /// its links.
    pub fn of(&self, client: SiteId) -> Result<T, ModelError> {
        let name = |site: SiteId| self.view.matrix.name(site).to_owned();
        if self.deployment.protocol.has_leader() && self.leader.is_none() {
            return Err(ModelError::NoQuorum(name(client)));
        }
        let c = Participant::client(client);
        let writes = self.settings.write_ratio;
        let unsent = || self.view.fixed(Latency::ZERO);
        let write = if writes > 0.0 { self.write(c) + self.execution } else { unsent() };
        let read = if writes < 1.0 { self.read(c) } else { unsent() };
        let kinds = [Case { share: writes, time: write }, Case { share: 1.0 - writes, time: read }];
        let time = self.overhead.plus_one_of(&kinds);
        match self.view.unknown.get() {
            Some(DirectedLink { from, to }) => Err(ModelError::UnknownLink(name(from), name(to))),
            None if time.typical().is_finite() => Ok(time),
            None => Err(ModelError::NoQuorum(name(client))),
        }
    }

    fn write(&self, c: Participant) -> T {
        // Only leaderless protocols lack a leader here, and they do not read it.
        self.deployment.protocol.write(&self.view, self.leader.unwrap_or(c), c)
    }

    fn read(&self, c: Participant) -> T {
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

pub(crate) struct Recording<'a> {
    matrix: &'a RttMatrix,
    clients: &'a [(SiteId, f64)],
    terms: Terms,
    /// By client.
    requests: Vec<Case<TermId>>,
}

impl<'a> Recording<'a> {
    /// Of replicas that are typically equally good, a client takes the one listed first.
    pub fn new(
        matrix: &'a RttMatrix,
        settings: &Settings,
        deployment: &Deployment,
        clients: &'a [(SiteId, f64)],
    ) -> Result<Self, ModelError> {
        let tape = Tape::new(matrix, clients.len());
        let evaluator = RequestEvaluator::<Recorded>::new(&tape, matrix, settings, deployment);
        let mut requests = Vec::with_capacity(clients.len());
        for &(site, share) in clients {
            requests.push(Case { share, time: evaluator.of(site)?.id });
        }
        Ok(Self { matrix, clients, terms: tape.into_terms(), requests })
    }

    pub fn mean(&self) -> Latency {
        distribution::mean(&self.slices(), &self.requests)
    }

    pub fn distribution(&self) -> Distribution {
        Distribution::new(&self.slices(), &self.requests)
    }

    pub fn explain(&self) -> Vec<ClientLatency> {
        let slices = &self.slices();
        let explain = |(&(site, share), request): (&(SiteId, f64), &Case<TermId>)| {
            let latency = slices.mean(request.time).rounded();
            ClientLatency { site, share, latency, hops: mean_hops(slices, request.time) }
        };
        self.clients.iter().zip(&self.requests).map(explain).collect()
    }

    /// The messages of the first request, which is from `client`.
    pub fn trace(&self, client: SiteId, objective: Objective) -> MessageTrace {
        MessageTrace::new(&self.slices(), self.requests[0], client, objective)
    }

    /// `baseline_p99` is p99 with every link at its typical figure.
    pub fn tail_link(&self, replicas: &[SiteId], baseline_p99: Latency) -> Option<TailLink> {
        explain::tail_link(&self.slices(), &self.requests, replicas, baseline_p99)
    }

    fn slices(&self) -> SliceEvaluator<'_> {
        SliceEvaluator::new(&self.terms, self.matrix)
    }
}
