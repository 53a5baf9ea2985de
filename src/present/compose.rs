//! Puts one evaluation's report together.

use super::pictures::{self, Panel};
use super::recommendation::{Advised, frozen};
use super::verdict::verdict;
use super::{clients, evidence, fast_sets, notes, reasons, words};
use crate::assess::{Assessment, Pause, Placements, Situation, State};
use crate::model::{Checked, Deployment, Figures, Latency};
use crate::report::picture::Picture;
use crate::report::{Current, Percentiles, Phase, ProtocolBest, Recommendation, Report, SlowPath};
use crate::util::clock::{self, Millis};
use crate::watch::AlertState;

pub fn compose(cluster: &str, advised: &Advised, watch: &AlertState, wall: Millis) -> Report {
    let assessment = advised.assessment;
    let mut report = measurements(cluster, assessment.situation, watch, wall);
    report.current = assessment.today.figures.map(|figures| current(advised, figures));
    let cases = watch.cases.iter();
    report.recommendations =
        cases.filter_map(|(&kind, case)| advised.recommendation(kind, case)).collect();
    report.notes.extend(notes::on_options(assessment));
    report.notes.extend(full_sites(assessment.situation));
    report.notes.extend(on_protocols(assessment));
    if report.current.is_some() {
        report.protocols = protocols(assessment);
    }
    for found in assessment.placed() {
        let best = &found.best().deployment;
        if best.protocol != assessment.today.deployment.protocol {
            report.slow_paths.extend(slow_paths(assessment.situation, best));
        }
    }
    report.paused = pause_for_evidence(advised).map(|why| reasons::pause(why).into());
    report.verdict = verdict(&report);
    report.picture = picture(advised, &report);
    report
}

/// Today, beside the option that the verdict names. Without one, beside the best that is known.
fn picture(advised: &Advised, report: &Report) -> Option<Picture> {
    let Assessment { situation, today, .. } = advised.assessment;
    let clients = &report.current.as_ref()?.clients;
    let mut panels = vec![Panel { title: "Today", deployment: &today.deployment, clients }];
    let all_in = |phase| report.recommendations.iter().filter(move |each| each.phase == phase);
    let best_quiet = all_in(Phase::Quiet).min_by(|a, b| b.gain_ms.total_cmp(&a.gain_ms));
    let shown = [
        ("Recommended", all_in(Phase::Firing).next()),
        ("Pending, not yet advised", all_in(Phase::Pending).next()),
        ("Best option, not advised", best_quiet),
    ];
    panels.extend(shown.into_iter().find_map(|(title, option)| {
        let Recommendation { kind, clients, .. } = option?;
        let deployment = &advised.decisions.get(kind)?.option?.choice.deployment;
        Some(Panel { title, deployment, clients })
    }));
    pictures::take(situation, &panels)
}

/// Such a pause would otherwise hide behind a kind that has no option to show.
fn pause_for_evidence(advised: &Advised) -> Option<Pause> {
    let wanted =
        advised.decisions.iter().filter(|(kind, _)| advised.assessment.options[kind].wanted);
    wanted.filter_map(|(_, decision)| decision.pause).find(|pause| {
        matches!(
            pause,
            Pause::NoCommits | Pause::NoKeys | Pause::ModelDoesNotFit | Pause::WrongUnit
        )
    })
}

/// The report while today's deployment cannot be priced. Alerts that fire stay in it.
pub fn compose_without_advice(
    cluster: &str,
    situation: &Situation,
    why: Pause,
    watch: &AlertState,
    wall: Millis,
) -> Report {
    let mut report = measurements(cluster, situation, watch, wall);
    report.recommendations = watch.cases.values().filter_map(|case| frozen(case, why)).collect();
    report.verdict = match why {
        Pause::MembersUnknown | Pause::NoGroups => {
            format!("There is no advice: {}.", reasons::pause(why))
        }
        _ => verdict(&report),
    };
    report
}

/// The report of a group whose evaluation panicked. Alerts that fire stay in it.
pub fn compose_failure(cluster: &str, watch: &AlertState, wall: Millis) -> Report {
    let firing = watch.cases.values().filter(|case| case.track.is_firing());
    let paused = firing.filter_map(|case| case.last_shown.clone()).map(|last| Recommendation {
        phase: Phase::Paused,
        reason: "Do not act on it now: the group could not be evaluated.".into(),
        ..last
    });
    Report {
        cluster: cluster.into(),
        failed: true,
        evaluated_at: Some(clock::date(wall)),
        state: State::Stale,
        verdict: "There is no advice: a bug in quorumscope stopped this group's evaluation. \
            Please report it, with the controller's log."
            .into(),
        recommendations: paused.collect(),
        problems: watch.problems.current(),
        ..Report::default()
    }
}

/// What the figures of today's protocol, and of those compared with it, take on trust.
fn on_protocols(assessment: &Assessment) -> Vec<String> {
    let Assessment { situation, today, .. } = assessment;
    let mut notes = Vec::from_iter(fast_sets::leader_outside(situation));
    if today.checked < Checked::Implementation {
        notes.push(evidence::checked(situation, &today.deployment));
    }
    notes.extend(evidence::unknown_execution(situation, &situation.group.protocols));
    notes
}

fn full_sites(situation: &Situation) -> Option<String> {
    (!situation.full.is_empty()).then(|| {
        format!(
            "No leader is proposed at {}: with the advice for other groups, \
             advice.max_leaders_per_site is reached there.",
            words::sites(situation, &situation.full)
        )
    })
}

fn measurements(cluster: &str, situation: &Situation, watch: &AlertState, wall: Millis) -> Report {
    Report {
        cluster: cluster.into(),
        evaluated_at: Some(clock::date(wall)),
        state: situation.state,
        objective: situation.scenario.settings.objective,
        problems: watch.problems.current(),
        notes: [notes::on_replicas(situation), clients::notes(situation)].concat(),
        observed_clients: clients::figures(situation),
        slow_paths: slow_paths(situation, &situation.today),
        ..Report::default()
    }
}

fn current(advised: &Advised, figures: Figures) -> Current {
    let Assessment { situation, today, .. } = advised.assessment;
    let disks = situation.scenario.settings.replication.disk.iter();
    Current {
        layout: situation.layout(&today.deployment),
        latency_ms: figures.mean.ms(),
        percentiles: Percentiles::of(Some(figures)),
        is_lower_bound: !situation.starved().is_empty(),
        tail: situation.tail(&today.deployment),
        survives: Some(situation.survival(&today.deployment)),
        disk_ms: disks.map(|(&site, time)| (situation.name(site).into(), time.ms())).collect(),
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
            survives: Some(assessment.situation.survival_when_whole(&best.deployment)),
            checked: Some(assessment.situation.checked(&best.deployment)),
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
