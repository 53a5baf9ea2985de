//! The only file here that knows the product. It drives it as the agents and the controller do.

use std::sync::atomic::AtomicBool;

use super::incident::{HOLD, Incident, RECORD, Setup, Symptom, WINDOW};
use super::truth::SiteActivity;
use crate::advice::fleet::{Fleet, Observations};
use crate::cluster::{GroupId, Kind, Layout};
use crate::config::Config;
use crate::measure::record::{LinkRecord, Reading, Record};
use crate::measure::slow_path::keys::{KeyLog, LogTimestamp, WriteOrigin};
use crate::measure::slow_path::{Load, Outcomes};
use crate::report::{Fault, Report};
use crate::sim::incidents::adapter::{clock, sites_and_clients};
use crate::sim::incidents::timeline::Seconds;
use crate::sim::incidents::world::{NAMES, Site};
use crate::sim::messages::Protocol;
use crate::util::clock::{Millis, Moment};

/// What the product reported in one evaluation.
pub struct Evaluation {
    /// From the least disruptive change to the most.
    pub firing: Vec<Setup>,
    pub starved: Vec<Site>,
    pub summary: String,
}

struct Stored {
    source: Site,
    time: Millis,
    record: Record,
}

pub struct Controller {
    config: Config,
    observations: Observations,
    fleet: Fleet,
    store: Vec<Stored>,
}

impl Controller {
    pub fn new(incident: &Incident) -> Self {
        let config = configuration(incident, &incident.start);
        let observations = Observations::new(config.groups());
        Self { config, observations, fleet: Fleet::default(), store: Vec::new() }
    }

    pub fn reload(&mut self, incident: &Incident, running: &Setup) {
        self.config = configuration(incident, running);
        self.observations.follow(self.config.groups());
    }

    /// Keeps only what is stored: the alert state, as JSON, and the records.
    pub fn restart(&mut self, time: Seconds) {
        let groups = self.config.groups();
        let mesh = serde_json::to_string(&self.fleet.mesh).unwrap();
        let alert_state =
            serde_json::to_string(self.fleet.alert_state(&GroupId::Unnamed).unwrap()).unwrap();
        let alert_states = [(GroupId::Unnamed, serde_json::from_str(&alert_state).unwrap())].into();
        self.fleet =
            Fleet::resume(serde_json::from_str(&mesh).unwrap(), alert_states, groups, clock(time));
        self.observations = Observations::new(groups);
        for Stored { source, time, record } in &self.store {
            self.observations.add_record(*source, *time, record.clone());
        }
    }

    /// Takes a site's record that ends at `time`.
    pub fn receive(
        &mut self,
        incident: &Incident,
        time: Seconds,
        source: Site,
        activity: &SiteActivity,
    ) {
        let link = |peer: Site| LinkRecord {
            peer: NAMES[peer].into(),
            rtts_us: vec![(incident.world.rtt_ms[source][peer] * 1e3) as u32; RECORD as usize],
            replies: RECORD,
            ..LinkRecord::default()
        };
        let record = Record {
            span_ms: Millis::from(RECORD) * 1000,
            links: incident.world.sites().filter(|&peer| peer != source).map(link).collect(),
            reading: self.reading(incident, activity),
            ..Record::default()
        };
        self.observations.add_record(source, clock(time), record.clone());
        self.store.push(Stored { source, time: clock(time), record });
    }

    fn reading(&self, incident: &Incident, activity: &SiteActivity) -> Reading {
        let mut log = KeyLog::new(b"secret").locating(|origin| match origin {
            WriteOrigin::Client(name) => Some(name.into()),
            WriteOrigin::Here | WriteOrigin::Unknown => None,
        });
        for write in &activity.keys {
            let time = (clock(0) + write.at_ms as Millis).to_string();
            let stamp = LogTimestamp::of([time.as_bytes()].into_iter());
            let client = WriteOrigin::Client(NAMES[write.client]);
            let origin = if incident.logging.origins { client } else { WriteOrigin::Unknown };
            log.count(log.hash(&write.key.to_le_bytes()), origin, stamp, 1);
        }
        let keys = log.take();
        let symptom = incident.starvation.map(|starvation| starvation.symptom);
        let has_cgroup = !matches!(symptom, Some(Symptom::HostPressure));
        Reading {
            protocol: self.config.cluster.protocol.to_string(),
            outcomes: Outcomes { fast: activity.fast, slow: activity.slow, ..Outcomes::default() },
            keys: keys.unplaced,
            keys_from: keys.by_site,
            load: Load {
                pressure: Some(activity.host_pressure),
                throttled: has_cgroup.then_some(activity.throttled),
                waiting: has_cgroup.then_some(activity.cgroup_pressure),
                ..Load::default()
            },
            ..Reading::default()
        }
    }

    pub fn evaluate(&mut self, time: Seconds) -> Evaluation {
        let snapshot = self.observations.snapshot(clock(time));
        let now = Moment::recorded(clock(time));
        let all = self.fleet.evaluate(self.config.groups(), snapshot, now, &AtomicBool::new(false));
        let report = all.status(&GroupId::Unnamed).unwrap();
        assert!(!report.failed);
        let mut firing: Vec<_> = report.recommendations.iter().filter(|it| it.firing).collect();
        firing.sort_by_key(|option| option.kind);
        let problems = report.problems.iter();
        let starved = problems.filter(|it| it.firing && it.alert == Fault::ReplicaStarved);
        Evaluation {
            firing: firing.into_iter().map(|option| setup(&option.layout)).collect(),
            starved: starved.map(|problem| site(problem.site.as_ref().unwrap())).collect(),
            summary: summary(&report),
        }
    }
}

/// The headline, the standing of a switch, and each p_slow.
fn summary(report: &Report) -> String {
    let mut summary = report.verdict.to_string();
    for switch in report.recommendations.iter().filter(|option| option.kind == Kind::Protocol) {
        summary += &format!(" [{}: {}]", switch.action, switch.reason);
    }
    for protocol in [crate::model::Protocol::FastPaxos, crate::model::Protocol::EPaxos] {
        if let Some(shown) = report.slow_path(protocol) {
            let estimate = shown.estimate;
            summary += &format!(" [{protocol} {:.2}, {}]", estimate.p_slow, estimate.source.name());
        }
    }
    summary
}

fn site(name: &str) -> Site {
    NAMES.iter().position(|&known| known == name).unwrap()
}

fn setup(layout: &Layout) -> Setup {
    let protocol = Protocol::ALL.into_iter().find(|known| known.name() == layout.protocol.name());
    let mut members: Vec<Site> = layout.replicas.iter().map(|name| site(name)).collect();
    members.sort_unstable();
    Setup { protocol: protocol.unwrap(), members, leader: layout.leader.as_deref().map(site) }
}

fn configuration(incident: &Incident, running: &Setup) -> Config {
    let replicas: Vec<_> = running.members.iter().map(|&site| NAMES[site]).collect();
    let offered: Vec<_> = incident.offered.iter().map(|protocol| protocol.name()).collect();
    let mut lines = vec![
        format!("cluster.protocol = '{}'", running.protocol.name()),
        format!("cluster.replicas = {replicas:?}"),
        format!("model.thrifty = {}", incident.thrifty),
        format!("agent.flush_interval = '{RECORD}s'"),
        format!("controller.window = '{WINDOW}s'"),
        format!("advice.hold = '{HOLD}s'"),
        format!("advice.protocols = {offered:?}"),
    ];
    lines.extend(running.leader.map(|leader| format!("cluster.leader = '{}'", NAMES[leader])));
    lines.extend(sites_and_clients(&incident.world));
    Config::parse("incident.toml".as_ref(), &lines.join("\n")).unwrap()
}
