//! Builds the report from what was decided. Nothing here can change a decision.

use std::borrow::Cow;

use crate::model::{Deployment, Latency, Scenario, SiteId};
use crate::search::failures;

use super::advisor::{Case, Memory, Weighing};
use super::options::{Best, Options};
use super::ratios::Lens;
use super::report::*;
use super::situation::Situation;
use super::{Kind, Layout, words};
use crate::clock::{self, Millis, Moment};
use crate::config::Config;
use crate::input::names;

pub fn report(
    config: &Config,
    situation: &Situation,
    weighing: Option<&Weighing>,
    memory: &Memory,
    now: Moment,
) -> Report {
    let recommendation = |(&kind, case): (&Kind, &Case)| match weighing {
        Some(weighing) => Some(weighing.recommendation(kind, case)),
        None if situation.state == State::Ok => case.paused("no client reaches a quorum"),
        None => case.paused("measurements are missing"),
    };
    let mut report = Report {
        cluster: config.cluster.name.clone(),
        evaluated_at: Some(clock::date(now.wall)),
        state: situation.state,
        verdict: String::new(),
        current: weighing.map(Weighing::current),
        recommendations: memory.cases.iter().filter_map(recommendation).collect(),
        problems: memory.problems.current(),
        notes: unread_replicas(situation)
            .chain(weighing.into_iter().flat_map(Weighing::notes))
            .collect(),
        protocols: weighing.map(Weighing::protocols).unwrap_or_default(),
        slow_paths: slow_paths(config, situation, weighing.map(|weighing| &weighing.options)),
        sites: (0..config.sites.len()).map(|id| site(situation, id)).collect(),
        links: links(situation),
    };
    report.verdict = words::verdict(&report);
    report
}

fn unread_replicas(situation: &Situation) -> impl Iterator<Item = String> {
    situation.today.replicas.iter().filter_map(|&site| {
        let unread = situation.snapshot.sites[site].unread.as_ref()?;
        Some(format!(
            "The agent at {} cannot read its replica's metrics at {}.",
            situation.name(site),
            unread.why
        ))
    })
}

fn seconds(time: Millis) -> f64 {
    time.max(0) as f64 / 1e3
}

fn site(situation: &Situation, id: SiteId) -> Site {
    let site = &situation.snapshot.sites[id];
    Site {
        name: situation.name(id).into(),
        reachable: !situation.down.contains(&id),
        reporting: site.heard.is_some() && !site.silent,
        age_seconds: site.heard.map(|heard| seconds(situation.snapshot.now - heard)),
        load: site.load,
    }
}

fn links(situation: &Situation) -> Vec<Link> {
    let ids = 0..situation.snapshot.sites.len();
    let link = |(source, target): (SiteId, SiteId)| {
        let link = situation.snapshot.link(source, target)?;
        Some(Link {
            source: situation.name(source).into(),
            target: situation.name(target).into(),
            rtt_ms: link.rtt_ms.map(|ms| (ms * 1e3).round() / 1e3),
            loss_ratio: link.loss_ratio,
            samples: link.replies,
            age_seconds: link.age.map(seconds),
            health: link.health,
            method: link.method,
        })
    };
    ids.clone()
        .flat_map(|source| ids.clone().map(move |target| (source, target)))
        .filter_map(link)
        .collect()
}

/// The running protocol's where it runs, and each other's at its best placement.
fn slow_paths(config: &Config, situation: &Situation, options: Option<&Options>) -> Vec<SlowPath> {
    let today = &situation.today;
    let others = options.into_iter().flat_map(|options| options.protocols.values().flatten());
    let others =
        others.map(|best| &best.deployment).filter(|other| other.protocol != today.protocol);
    let mut paths = Vec::new();
    for deployment in [today].into_iter().chain(others).filter(|each| each.protocol.has_slow_path())
    {
        let (mut ratios, protocol) = (situation.ratios(config, deployment), deployment.protocol);
        for &site in &deployment.replicas {
            ratios.by_site.entry(site).or_insert(ratios.all);
        }
        paths.push(SlowPath { protocol, site: None, estimate: ratios.all });
        let at = |(site, estimate)| SlowPath {
            protocol,
            site: Some(situation.name(site).into()),
            estimate,
        };
        paths.extend(ratios.by_site.into_iter().map(at));
    }
    paths
}

impl Weighing<'_> {
    pub fn layout(&self, deployment: &Deployment) -> Layout {
        Layout::of(deployment, &self.options.situation.trusted)
    }

    fn scenario(&self, deployment: &Deployment) -> Cow<'_, Scenario> {
        self.options.situation.scenario_for(self.options.config, deployment, Lens::Expected)
    }

    fn current(&self) -> Current {
        let Situation { today, leader_source, scenario, .. } = self.options.situation;
        Current {
            layout: self.layout(today),
            latency_ms: self.current.ms(),
            leader_source: *leader_source,
            overhead_ms: scenario.settings.overhead.ms(),
            observed: self.observed,
            clients: self.clients(today),
            failures: self.failures(today),
        }
    }

    pub fn clients(&self, deployment: &Deployment) -> Vec<Client> {
        let today = &self.options.situation.today;
        let (before, after) = (self.scenario(today), self.scenario(deployment));
        let client = |&(site, share): &(SiteId, f64)| {
            let latency = after.latency_at(deployment, site).ok()?;
            let gain_ms = (before.latency_at(today, site).ok()? - latency).ms();
            Some(Client {
                site: after.matrix.name(site).into(),
                share,
                latency_ms: latency.ms(),
                gain_ms,
            })
        };
        after.clients().iter().filter_map(client).collect()
    }

    pub fn failures(&self, deployment: &Deployment) -> Vec<Failure> {
        let scenario = self.scenario(deployment);
        let successor = |(site, latency): (SiteId, Latency)| Successor {
            leader: scenario.matrix.name(site).into(),
            latency_ms: latency.ms(),
        };
        let failure = |failure: crate::search::Failure| Failure {
            lost: failure.name,
            latency_ms: failure.latency.map(Latency::ms),
            successors: failure.successors.into_iter().map(successor).collect(),
        };
        failures(&scenario, deployment).into_iter().map(failure).collect()
    }

    fn protocols(&self) -> Vec<ProtocolBest> {
        let describe = |best: &Best| {
            let mut scenario = self.options.situation.scenario.clone();
            let at = |tenths: u8| {
                scenario.settings.set_p_slow(f64::from(tenths) / 10.0);
                scenario.latency(&best.deployment).ok().map(Latency::ms)
            };
            ProtocolBest {
                layout: self.layout(&best.deployment),
                latency_ms: best.latency.ms(),
                proof: best.proof(),
                latency_by_p_slow_ms: (0..=10).map(at).collect(),
            }
        };
        let mut protocols: Vec<ProtocolBest> =
            self.options.protocols.values().flatten().map(describe).collect();
        protocols.sort_by(|a, b| a.latency_ms.total_cmp(&b.latency_ms));
        protocols
    }

    fn notes(&self) -> Vec<String> {
        let Options { config, situation, protocols, .. } = &self.options;
        let mut notes = Vec::new();
        if !situation.unserved.is_empty() {
            let clients = names::list(situation.unserved.iter().map(|&site| situation.name(site)));
            notes.push(format!(
                "Clients at {clients} reach no quorum, and are left out of every mean."
            ));
        }
        let lossy = situation.lossy_links();
        if !lossy.is_empty() {
            notes.push(format!(
                "Lossy links rule some options out: {}.",
                situation.name_links(&lossy)
            ));
        }
        if !config.constraints().caps_allow(&self.scenario(&situation.today), &situation.today) {
            notes.push("Today's deployment exceeds a latency cap in [advice].".into());
        }
        let failed = protocols
            .iter()
            .filter_map(|(protocol, found)| Some((protocol, found.as_ref().err()?)));
        let failed: Vec<_> = failed.collect();
        for group in failed.chunk_by(|a, b| a.1 == b.1) {
            notes.push(format!(
                "For {}, {}.",
                names::list(group.iter().map(|failed| failed.0.name())),
                group[0].1
            ));
        }
        notes
    }
}
