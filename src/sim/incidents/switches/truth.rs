//! What the protocols' messages give: the true latency, and what each site's agent has to report.

use std::fmt;

use fastrand::Rng;

use super::incident::{Act, Incident, KeysAt, Logging, RECORD, Setup, Symptom};
use crate::sim::incidents::timeline::Seconds;
use crate::sim::incidents::world::{Site, between};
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

/// What happened at one site during one record. The shares are of the time.
#[derive(Default)]
pub struct SiteActivity {
    pub fast: u64,
    pub slow: u64,
    pub keys: Vec<Write>,
    pub throttled: f64,
    pub cgroup_pressure: f64,
    pub host_pressure: f64,
}

/// By site, for the record that ends at `end`.
pub fn activity(
    rng: &mut Rng,
    incident: &Incident,
    running: &Setup,
    end: Seconds,
) -> Vec<SiteActivity> {
    let act = Act::before(end);
    let mut calm = || between(rng, 0.0, 0.1);
    let at_rest = |_| SiteActivity {
        throttled: calm(),
        cgroup_pressure: calm(),
        host_pressure: calm(),
        ..SiteActivity::default()
    };
    let mut activity: Vec<SiteActivity> = incident.world.sites().map(at_rest).collect();
    if let Some(starvation) = incident.starvation_in(act) {
        let own = &mut activity[starvation.site];
        match starvation.symptom {
            Symptom::Throttled => own.throttled = starvation.share,
            Symptom::CgroupPressure => own.cgroup_pressure = starvation.share,
            Symptom::HostPressure => own.host_pressure = starvation.share,
        }
    }
    let Logging { outcomes, keys, until, .. } = incident.logging;
    if end > until {
        return activity;
    }
    let writes = incident.workload(act).writes(rng, &incident.world.weights, end - RECORD..end);
    let cluster = cluster(incident, running, act);
    let proposer = |client: Site| running.leader.unwrap_or_else(|| cluster.nearest(client));
    if outcomes && running.protocol.has_slow_path() {
        for (write, commit) in writes.iter().zip(running.protocol.run(&cluster, &writes)) {
            let own = &mut activity[proposer(write.client)];
            match commit.path {
                Path::Fast => own.fast += 1,
                Path::Slow => own.slow += 1,
            }
        }
    }
    for write in writes {
        match keys {
            KeysAt::Nobody => {}
            KeysAt::Proposer => activity[proposer(write.client)].keys.push(write),
            KeysAt::EveryReplica => {
                running.members.iter().for_each(|&member| activity[member].keys.push(write));
            }
        }
    }
    activity
}
