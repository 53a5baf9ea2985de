//! The harness of the scene tests, with the default window of 5 minutes and hold of 10.

use std::sync::atomic::AtomicBool;

use crate::advice::fleet::{Fleet, Observations, Snapshot};
use crate::cluster::{GroupId, Kind};
use crate::config::Config;
use crate::measure::membership_cache::MembershipCache;
use crate::measure::readings::QueriedLatency;
use crate::measure::record::{ClientTraffic, LinkRecord, Reading, Record};
use crate::report::{Episode, Fault, Recommendation, Report};
use crate::util::clock::{Millis, Moment};

pub const STEP: Millis = 30_000;
pub const PROBES: u32 = 10;
pub const NAMES: [&str; 6] = ["a", "b", "c", "d", "e", "f"];
pub const ONE_PROTOCOL: &str = "advice.protocols = []";

/// A link on which the first few probes of each record take longer.
pub struct Queue {
    ends: [usize; 2],
    probes: u32,
    extra_ms: f64,
}

/// Sites, their agents and a controller's advice, on a clock that the test moves.
pub struct Scene {
    pub config: Config,
    /// What leaders have listed, to be laid over the configuration.
    pub membership: MembershipCache,
    pub observations: Observations,
    pub fleet: Fleet,
    /// Each version of each episode.
    pub changed: Vec<Episode>,
    pub now: Millis,
    pub rtts: Vec<Vec<f64>>,
    /// Of each site's probes and those sent to it, how many are lost.
    pub lost: Vec<u32>,
    pub queues: Vec<Queue>,
    pub silent: Vec<usize>,
    pub readings: Vec<Reading>,
    /// What each site's agent sees of its connections.
    pub clients: Vec<Option<ClientTraffic>>,
    /// The answer to `model.observed_query`.
    pub queried_ms: Option<f64>,
    pub report: Report,
}

/// Replicas at a, b and c under a, unless `settings` has its own `cluster` keys.
pub fn configure(sites: usize, settings: &str) -> Config {
    let mut text: String =
        (0..sites).map(|i| format!("sites.{}.address = 'host{i}'\n", NAMES[i])).collect();
    for (key, value) in [("cluster.replicas", "['a', 'b', 'c']"), ("cluster.leader", "'a'")] {
        if !settings.contains(key) {
            text += &format!("{key} = {value}\n");
        }
    }
    Config::parse("test.toml".as_ref(), &(text + settings)).unwrap()
}

pub fn through_json<T: serde::Serialize + serde::de::DeserializeOwned>(value: &T) -> T {
    serde_json::from_str(&serde_json::to_string(value).unwrap()).unwrap()
}

impl Scene {
    /// Sites on a line, with round trips equal to their distances.
    pub fn new(places: &[f64], settings: &str) -> Self {
        let config = configure(places.len(), settings);
        let reading =
            Reading { protocol: config.cluster.protocol.to_string(), ..Reading::default() };
        Self {
            observations: Observations::new(config.groups()),
            membership: MembershipCache::default(),
            fleet: Fleet::default(),
            changed: Vec::new(),
            now: 1_700_000_000_000,
            rtts: places.iter().map(|a| places.iter().map(|b| (a - b).abs()).collect()).collect(),
            lost: vec![0; places.len()],
            queues: Vec::new(),
            silent: Vec::new(),
            readings: vec![reading; places.len()],
            clients: vec![None; places.len()],
            queried_ms: None,
            report: Report::default(),
            config,
        }
    }

    pub fn set(&mut self, a: usize, b: usize, ms: f64) {
        (self.rtts[a][b], self.rtts[b][a]) = (ms, ms);
    }

    pub fn queue(&mut self, a: usize, b: usize, probes: u32, extra_ms: f64) {
        self.queues.push(Queue { ends: [a, b], probes, extra_ms });
    }

    fn rtt_ms(&self, a: usize, b: usize, probe: u32) -> f64 {
        let delays =
            |queue: &&Queue| [[a, b], [b, a]].contains(&queue.ends) && probe < queue.probes;
        self.rtts[a][b] + self.queues.iter().filter(delays).map(|queue| queue.extra_ms).sum::<f64>()
    }

    pub fn kill(&mut self, site: usize) {
        self.lost[site] = PROBES;
        self.silent.push(site);
    }

    pub fn reconfigure(&mut self, settings: &str) {
        self.config = configure(self.rtts.len(), settings);
        self.observations.follow(self.config.groups());
    }

    /// Through JSON, as the controller stores it.
    pub fn restart(&mut self, down_for: Millis) {
        let saved = std::mem::take(&mut self.fleet);
        self.now += down_for;
        let groups = self.config.groups();
        let alert_states = groups.iter().filter_map(|group| {
            Some((group.id.clone(), through_json(saved.alert_state(&group.id)?)))
        });
        self.fleet =
            Fleet::resume(through_json(&saved.mesh), alert_states.collect(), groups, self.now);
    }

    /// Lets time pass, and the agents report.
    pub fn measure(&mut self) {
        self.now += STEP;
        let sites = 0..self.rtts.len();
        for source in sites.clone().filter(|site| !self.silent.contains(site)) {
            let link = |target: usize| {
                let dead = self.rtts[source][target].is_nan();
                let lost = if dead { PROBES } else { self.lost[source].max(self.lost[target]) };
                let micros = |probe: u32| (self.rtt_ms(source, target, probe) * 1e3) as u32;
                let rtts_us = (0..PROBES - lost).map(micros).collect();
                LinkRecord {
                    peer: NAMES[target].into(),
                    rtts_us,
                    replies: PROBES - lost,
                    lost,
                    ..LinkRecord::default()
                }
            };
            let (links, reading) =
                (sites.clone().map(link).collect(), self.readings[source].clone());
            let clients = self.clients[source].clone();
            let record = Record { span_ms: STEP, links, reading, clients, ..Record::default() };
            self.observations.add_record(source, self.now, record);
        }
    }

    fn snapshot(&mut self) -> Snapshot {
        let mut snapshot = self.observations.snapshot(self.now);
        let queried = self.queried_ms.map(|ms| QueriedLatency { site: None, ms });
        snapshot.readings[0].queried.latencies = queried.into_iter().collect();
        snapshot
    }

    pub fn step(&mut self) {
        self.measure();
        let snapshot = self.snapshot();
        let now = Moment::recorded(self.now);
        let groups = self.config.groups_under(&self.config.overlay(&self.membership));
        let all = self.fleet.evaluate(&groups, snapshot, now, &AtomicBool::new(false));
        self.report = all.status(&GroupId::Unnamed).unwrap();
        assert!(!self.report.failed);
        self.changed.extend(self.fleet.take_episodes().into_iter().map(|each| each.episode));
    }

    /// Decides as [`Self::step`] does, in half the time, and leaves `report` as it was.
    pub fn step_without_report(&mut self) {
        self.measure();
        let snapshot = self.snapshot();
        let groups = self.config.groups_under(&self.config.overlay(&self.membership));
        let decided =
            self.fleet.decide(&groups, snapshot, Moment::recorded(self.now), |_, _, _| ());
        assert!(decided.iter().all(Option::is_some));
        self.changed.extend(self.fleet.take_episodes().into_iter().map(|each| each.episode));
    }

    /// Decides at every step. Only the last step and every fifth before it make a report.
    pub fn run(&mut self, minutes: Millis) -> &mut Self {
        for steps_left in (0..minutes * 60_000 / STEP).rev() {
            if steps_left % 5 == 0 {
                self.step();
            } else {
                self.step_without_report();
            }
        }
        self
    }

    pub fn option(&self, kind: Kind) -> &Recommendation {
        self.report.recommendations.iter().find(|option| option.kind == kind).unwrap()
    }

    pub fn latency(&self) -> f64 {
        self.report.current.as_ref().unwrap().latency_ms
    }

    pub fn firing(&self) -> Vec<Kind> {
        self.report
            .recommendations
            .iter()
            .filter(|option| option.firing)
            .map(|option| option.kind)
            .collect()
    }

    pub fn problems(&self) -> Vec<Fault> {
        self.report
            .problems
            .iter()
            .filter(|problem| problem.firing)
            .map(|problem| problem.alert)
            .collect()
    }

    /// The latest version of each episode.
    pub fn episodes(&self) -> Vec<Episode> {
        Episode::latest(self.changed.iter().cloned())
    }
}
