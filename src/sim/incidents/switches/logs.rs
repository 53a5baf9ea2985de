//! What each site's agent has to report.

use fastrand::Rng;

use super::incident::{Act, Incident, KeysAt, Logging, RECORD, Symptom};
use super::setup::Setup;
use super::truth::cluster;
use crate::sim::incidents::timeline::Seconds;
use crate::sim::incidents::world::{Site, between};
use crate::sim::messages::{Path, Write};

/// One site's news over one record. The shares are of the time.
#[derive(Default)]
pub struct News {
    pub fast: u64,
    pub slow: u64,
    pub keys: Vec<Write>,
    pub throttled: f64,
    pub cgroup_pressure: f64,
    pub host_pressure: f64,
}

/// By site, for the record that ends at `end`.
pub fn news(rng: &mut Rng, incident: &Incident, running: &Setup, end: Seconds) -> Vec<News> {
    let act = Act::before(end);
    let mut calm = || between(rng, 0.0, 0.1);
    let at_rest = |_| News {
        throttled: calm(),
        cgroup_pressure: calm(),
        host_pressure: calm(),
        ..News::default()
    };
    let mut news: Vec<News> = incident.world.sites().map(at_rest).collect();
    if let Some(starvation) = incident.starvation_in(act) {
        let own = &mut news[starvation.site];
        match starvation.symptom {
            Symptom::Throttled => own.throttled = starvation.share,
            Symptom::CgroupPressure => own.cgroup_pressure = starvation.share,
            Symptom::HostPressure => own.host_pressure = starvation.share,
        }
    }
    let Logging { outcomes, keys, until, .. } = incident.logging;
    if end > until {
        return news;
    }
    let writes = incident.workload(act).writes(rng, &incident.world.weights, end - RECORD..end);
    let cluster = cluster(incident, running, act);
    let proposer = |client: Site| running.leader.unwrap_or_else(|| cluster.nearest(client));
    if outcomes && running.protocol.has_slow_path() {
        for (write, commit) in writes.iter().zip(running.protocol.run(&cluster, &writes)) {
            let own = &mut news[proposer(write.client)];
            match commit.path {
                Path::Fast => own.fast += 1,
                Path::Slow => own.slow += 1,
            }
        }
    }
    for write in writes {
        match keys {
            KeysAt::Nobody => {}
            KeysAt::Proposer => news[proposer(write.client)].keys.push(write),
            KeysAt::EveryReplica => {
                running.members.iter().for_each(|&member| news[member].keys.push(write));
            }
        }
    }
    news
}
