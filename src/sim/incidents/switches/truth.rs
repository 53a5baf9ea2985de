//! True latency, from the protocols' messages.

use std::fmt;

use fastrand::Rng;

use super::incident::{Act, Incident};
use super::setup::Setup;
use crate::sim::incidents::timeline::Seconds;
use crate::sim::incidents::world::Site;
use crate::sim::messages::{Cluster, Commit, Path, Write};

/// About so many writes are played for one figure.
const SAMPLE: f64 = 1500.0;

#[derive(Clone, Copy, Debug)]
pub struct Truth {
    /// The mean over clients, by weight.
    pub latency_ms: f64,
    pub p_slow: f64,
}

pub fn cluster(incident: &Incident, setup: &Setup, act: Act) -> Cluster {
    let mut handling_ms = vec![0.0; incident.world.sites().len()];
    if let Some(starvation) = incident.starvation_in(act) {
        handling_ms[starvation.site] = starvation.handling_ms;
    }
    Cluster {
        rtt_ms: incident.world.rtt_ms.clone(),
        handling_ms,
        members: setup.members.clone(),
        leader: setup.leader.unwrap_or(setup.members[0]),
        thrifty: incident.thrifty,
        ..Cluster::default()
    }
}

impl Truth {
    /// Every setup gets the same writes, which are not those that were logged.
    pub fn of(incident: &Incident, setup: &Setup, act: Act) -> Self {
        let weights = &incident.world.weights;
        let clients = incident.world.sites().filter(|&site| weights[site] > 0.0);
        let workload = incident.workload(act);
        let writes: Vec<Write> = if setup.protocol.has_slow_path() {
            let length = (SAMPLE / workload.per_second) as Seconds;
            workload.writes(&mut Rng::with_seed(!incident.seed), weights, 0..length)
        } else {
            clients.clone().map(|client| Write { at_ms: 0.0, client, key: 0 }).collect()
        };
        let commits = setup.protocol.run(&cluster(incident, setup, act), &writes);
        let mean = |figure: fn(&Commit) -> f64| {
            let at = |client: Site| {
                let own = writes.iter().zip(&commits).filter(|(write, _)| write.client == client);
                let figures: Vec<f64> = own.map(|(_, commit)| figure(commit)).collect();
                figures.iter().sum::<f64>() / figures.len() as f64
            };
            let total: f64 = clients.clone().map(|client| weights[client] * at(client)).sum();
            total / weights.iter().sum::<f64>()
        };
        Self {
            latency_ms: mean(|commit| commit.latency_ms),
            p_slow: mean(|commit| f64::from(commit.path == Path::Slow)),
        }
    }
}

impl fmt::Display for Truth {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:.1} ms at p_slow {:.2}", self.latency_ms, self.p_slow)
    }
}
