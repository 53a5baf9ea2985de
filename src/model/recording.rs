//! Some clients' requests to one deployment, recorded once and read in several ways.

use super::deployment::Deployment;
use super::distribution::{self, Distribution};
use super::error::ModelError;
use super::explain::{ClientLatency, mean_hops};
use super::figures::Objective;
use super::latency::Latency;
use super::matrix::RttMatrix;
use super::moments::Moments;
use super::request::Requests;
use super::settings::Settings;
use super::site::SiteId;
use super::tail::{self, TailLink};
use super::tape::{Recorded, Tape, TermId, Terms};
use super::time::Case;
use super::trace::Trace;

pub(super) struct Recording<'a> {
    matrix: &'a RttMatrix,
    clients: &'a [(SiteId, f64)],
    terms: Terms,
    /// By client.
    requests: Vec<Case<TermId>>,
}

impl<'a> Recording<'a> {
    /// Of replicas that are typically equally good for a client, it takes the one listed first.
    pub fn new(
        matrix: &'a RttMatrix,
        settings: &Settings,
        deployment: &Deployment,
        clients: &'a [(SiteId, f64)],
    ) -> Result<Self, ModelError> {
        let tape = Tape::new(matrix, clients.len());
        let priced = Requests::<Recorded>::new(&tape, matrix, settings, deployment);
        let mut requests = Vec::with_capacity(clients.len());
        for &(site, share) in clients {
            requests.push(Case { share, time: priced.of(site)?.id });
        }
        Ok(Self { matrix, clients, terms: tape.into_terms(), requests })
    }

    pub fn mean(&self) -> Latency {
        distribution::mean(&self.moments(), &self.requests)
    }

    pub fn distribution(&self) -> Distribution {
        Distribution::new(&self.moments(), &self.requests)
    }

    pub fn explain(&self) -> Vec<ClientLatency> {
        let moments = &self.moments();
        let explain = |(&(site, share), request): (&(SiteId, f64), &Case<TermId>)| {
            let latency = moments.mean(request.time).settled();
            ClientLatency { site, share, latency, hops: mean_hops(moments, request.time) }
        };
        self.clients.iter().zip(&self.requests).map(explain).collect()
    }

    /// The first request, which is from `client`.
    pub fn trace(&self, client: SiteId, objective: Objective) -> Trace {
        Trace::new(&self.moments(), self.requests[0], client, objective)
    }

    /// `calm_p99` is p99 with every link at its typical figure.
    pub fn tail_link(&self, replicas: &[SiteId], calm_p99: Latency) -> Option<TailLink> {
        tail::tail_link(&self.moments(), &self.requests, replicas, calm_p99)
    }

    fn moments(&self) -> Moments<'_> {
        Moments::new(&self.terms, self.matrix)
    }
}
