//! Puts one evaluation's report together.

use super::notes;
use super::recommendation::{Advised, frozen};
use super::verdict::verdict;
use crate::assess::{Assessment, Pause, Placements, Situation};
use crate::clock::{self, Millis};
use crate::model::{Deployment, Figures, Latency, SiteId};
use crate::report::{Current, Link, Percentiles, ProtocolBest, Report, Site, SlowPath};
use crate::watch::Watch;

pub fn compose(cluster: &str, advised: &Advised, watch: &Watch, wall: Millis) -> Report {
    let assessment = advised.assessment;
    let mut report = measurements(cluster, assessment.situation, watch, wall);
    report.current = assessment.today.figures.map(|figures| current(advised, figures));
    let cases = watch.cases.iter();
    report.recommendations =
        cases.filter_map(|(&kind, case)| advised.recommendation(kind, case)).collect();
    report.notes.extend(notes::on_options(assessment));
    if report.current.is_some() {
        report.protocols = protocols(assessment);
    }
    for found in assessment.placed() {
        let best = &found.best().deployment;
        if best.protocol != assessment.today.deployment.protocol {
            report.slow_paths.extend(slow_paths(assessment.situation, best));
        }
    }
    report.verdict = verdict(&report);
    report
}

/// The report while today's deployment cannot be priced. Alerts that fire stay in it.
pub fn compose_without_advice(
    cluster: &str,
    situation: &Situation,
    why: Pause,
    watch: &Watch,
    wall: Millis,
) -> Report {
    let mut report = measurements(cluster, situation, watch, wall);
    report.recommendations = watch.cases.values().filter_map(|case| frozen(case, why)).collect();
    report.verdict = verdict(&report);
    report
}

fn measurements(cluster: &str, situation: &Situation, watch: &Watch, wall: Millis) -> Report {
    Report {
        cluster: cluster.into(),
        evaluated_at: Some(clock::date(wall)),
        state: situation.state,
        objective: situation.scenario.settings.objective,
        problems: watch.problems.current(),
        notes: notes::on_replicas(situation),
        slow_paths: slow_paths(situation, &situation.today),
        sites: situation.network.matrix.ids().map(|id| site(situation, id)).collect(),
        links: links(situation),
        ..Report::default()
    }
}

fn current(advised: &Advised, figures: Figures) -> Current {
    let Assessment { situation, today, .. } = advised.assessment;
    Current {
        layout: situation.layout(&today.deployment),
        latency_ms: figures.mean.ms(),
        percentiles: Percentiles::of(Some(figures)),
        tail: situation.tail(&today.deployment),
        leader_source: situation.leader_source,
        overhead_ms: situation.scenario.settings.overhead.ms(),
        observed: advised.observed,
        clients: situation.clients(&today.deployment),
        failures: situation.failures(&today.deployment),
    }
}

fn protocols(assessment: &Assessment) -> Vec<ProtocolBest> {
    let describe = |found: &Placements| {
        let best = found.best();
        let figures =
            assessment.situation.scenario_for(&best.deployment).figures(&best.deployment).ok();
        let curve = assessment.situation.latency_by_p_slow(&best.deployment);
        ProtocolBest {
            layout: assessment.situation.layout(&best.deployment),
            latency_ms: figures.map_or(best.latency, |figures| figures.mean).ms(),
            percentiles: Percentiles::of(figures),
            proof: found.proof(),
            latency_by_p_slow_ms: curve.into_iter().map(|point| point.map(Latency::ms)).collect(),
        }
    };
    let mut placed: Vec<&Placements> = assessment.placed().collect();
    placed.sort_by(|a, b| a.best().latency.total_cmp(&b.best().latency));
    placed.into_iter().map(describe).collect()
}

/// The ratio over all sites, and then each site's.
fn slow_paths(situation: &Situation, deployment: &Deployment) -> Vec<SlowPath> {
    let protocol = deployment.protocol;
    if !protocol.has_slow_path() {
        return Vec::new();
    }
    let mut ratios = situation.ratios(deployment);
    for &site in &deployment.replicas {
        ratios.by_site.entry(site).or_insert(ratios.all);
    }
    let mut paths = vec![SlowPath { protocol, site: None, estimate: ratios.all }];
    for (site, estimate) in ratios.by_site {
        paths.push(SlowPath { protocol, site: Some(situation.name(site).into()), estimate });
    }
    paths
}

fn seconds(time: Millis) -> f64 {
    time.max(0) as f64 / 1e3
}

fn site(situation: &Situation, id: SiteId) -> Site {
    let vantage = situation.network.vantage(id);
    Site {
        name: situation.name(id).into(),
        reachable: !situation.network.down.contains(&id),
        reporting: vantage.age.is_some() && !vantage.silent,
        age_seconds: vantage.age.map(seconds),
        load: situation.readings.sites[id].load,
    }
}

fn links(situation: &Situation) -> Vec<Link> {
    let network = situation.network;
    let mut links = Vec::new();
    for source in network.matrix.ids() {
        for target in network.matrix.ids() {
            let Some(link) = network.link(source, target) else { continue };
            links.push(Link {
                source: situation.name(source).into(),
                target: situation.name(target).into(),
                rtt_ms: link.rtt_ms.map(|ms| (ms * 1e3).round() / 1e3),
                loss_ratio: link.loss_ratio,
                samples: link.replies,
                age_seconds: link.age.map(seconds),
                health: link.health,
                method: link.method,
            });
        }
    }
    links
}
