//! The only file here that knows the product. It drives it as the controller does.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::incident::Incident;
use super::judge::{Advice, Kind, MIN_GAIN_MS, MIN_GAIN_RATIO};
use super::probes::Delivery;
use super::timeline::{HOLD, RECORD, Seconds, WINDOW};
use super::world::{Deployment, Entry, NAMES, World};
use crate::advice::fleet::{Fleet, Observations};
use crate::config::Config;
use crate::measure::record::{LinkRecord, Reading, Record};
use crate::util::clock::{Millis, Moment};

const EPOCH: Millis = 1_700_000_000_000;

/// What is read of an episode's JSON.
#[derive(Deserialize)]
struct Episode {
    kind: String,
    started_at: String,
    ended_at: Option<String>,
    replicas: Vec<String>,
    leader: String,
    entry: String,
    gain_ms: f64,
    purpose: Option<String>,
}

pub struct Controller {
    config: Config,
    observations: Observations,
    fleet: Fleet,
    /// By each episode's kind and start.
    firing: BTreeMap<String, Advice>,
}

impl Controller {
    pub fn new(incident: &Incident) -> Self {
        let config = Config::parse("incident.toml".as_ref(), &configuration(incident)).unwrap();
        Self {
            observations: Observations::new(config.groups()),
            fleet: Fleet::default(),
            firing: BTreeMap::new(),
            config,
        }
    }

    /// Takes a record that ends at `time`.
    pub fn receive(&mut self, time: Seconds, delivery: Delivery) {
        let links = delivery.probes.iter().map(|probes| LinkRecord {
            peer: NAMES[probes.peer].into(),
            rtts_us: probes.replies_ms.iter().map(|ms| (ms * 1e3) as u32).collect(),
            replies: probes.replies_ms.len() as u32,
            lost: probes.lost,
            ..LinkRecord::default()
        });
        let reading = Reading {
            protocol: self.config.cluster.protocol.to_string(),
            leader: delivery.leads,
            ..Reading::default()
        };
        let span_ms = Millis::from(RECORD) * 1000;
        let record = Record { span_ms, links: links.collect(), reading, ..Record::default() };
        self.observations.add_record(delivery.source, clock(time), record);
    }

    /// Returns the alerts that have just fired or been given another target.
    pub fn evaluate(&mut self, time: Seconds) -> Vec<Advice> {
        let snapshot = self.observations.snapshot(clock(time));
        let now = Moment::recorded(clock(time));
        assert_eq!(
            self.fleet.decide(self.config.groups(), snapshot, now, |_, _, _| ()),
            [Some(())]
        );
        let mut raised = Vec::new();
        for changed in self.fleet.take_episodes().into_iter().map(|each| each.episode) {
            let json = serde_json::to_value(changed).unwrap();
            let episode: Episode = serde_json::from_value(json).unwrap();
            let key = format!("{} {}", episode.kind, episode.started_at);
            if episode.ended_at.is_some() {
                self.firing.remove(&key);
            } else {
                let advice = episode.advice(time);
                self.firing.insert(key, advice.clone());
                raised.push(advice);
            }
        }
        raised
    }

    pub fn firing(&self) -> Vec<Advice> {
        self.firing.values().cloned().collect()
    }
}

impl Episode {
    fn advice(&self, time: Seconds) -> Advice {
        let site = |name: &String| NAMES.iter().position(|known| known == name).unwrap();
        let target = Deployment {
            members: self.replicas.iter().map(site).collect(),
            leader: site(&self.leader),
            entry: Entry::ALL.into_iter().find(|entry| entry.name() == self.entry).unwrap(),
        };
        Advice {
            time,
            kind: Kind::ALL.into_iter().find(|kind| kind.name() == self.kind).unwrap(),
            target,
            is_for_health: self.purpose.as_deref() == Some("health"),
            claimed_gain_ms: self.gain_ms,
        }
    }
}

pub fn clock(time: Seconds) -> Millis {
    EPOCH + Millis::from(time) * 1000
}

fn configuration(Incident { world, start, .. }: &Incident) -> String {
    let replicas: Vec<_> = start.members.iter().map(|&site| NAMES[site]).collect();
    let mut lines = vec![
        format!("cluster.protocol = '{}'", if world.is_raft { "raft" } else { "multipaxos" }),
        format!("cluster.replicas = {replicas:?}"),
        format!("cluster.entry = '{}'", start.entry.name()),
        format!("workload.write_ratio = {:?}", world.write_ratio),
        format!("workload.reads = '{}'", world.reads.name()),
        format!("agent.flush_interval = '{RECORD}s'"),
        format!("controller.window = '{WINDOW}s'"),
        format!("advice.hold = '{HOLD}s'"),
        format!("advice.min_gain_ms = {MIN_GAIN_MS:?}"),
        format!("advice.min_gain_ratio = {MIN_GAIN_RATIO:?}"),
        "advice.protocols = []".into(),
        "advice.alert_on = ['routing', 'leader', 'placement']".into(),
    ];
    if world.discovers_leader {
        lines.push("replica.metrics_url = 'http://127.0.0.1:2379/metrics'".into());
        lines.push("replica.leader_metric = 'is_leader'".into());
    } else {
        lines.push(format!("cluster.leader = '{}'", NAMES[start.leader]));
    }
    lines.extend(sites_and_clients(world));
    lines.join("\n")
}

/// The lines of the configuration that give the sites and the clients' weights.
pub fn sites_and_clients(world: &World) -> Vec<String> {
    let mut lines = Vec::new();
    for site in world.sites() {
        let name = NAMES[site];
        lines.push(format!("sites.{name}.address = '{name}.invalid'"));
        lines.push(format!("sites.{name}.region = 'region{}'", world.regions[site]));
        if world.weights[site] > 0.0 {
            lines.push(format!("workload.clients.{name} = {:?}", world.weights[site]));
        }
    }
    lines
}
