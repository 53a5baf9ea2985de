//! Puts one evaluation's report together.

use super::notes;
use super::recommendation::{Advised, frozen};
use super::verdict::verdict;
use crate::advice::alerting::AlertState;
use crate::advice::options::{Assessment, BestPlacements};
use crate::advice::policy::{Policy, pause};
use crate::advice::predict::Evaluator;
use crate::advice::predict::details::{self, Failures, Panel};
use crate::advice::state::ClusterState;
use crate::cluster::ClientWeight;
use crate::measure::network::Network;
use crate::measure::readings::Readings;
use crate::measure::readings::clients::{Flows, MeasuredRouting, Routing};
use crate::measure::slow_path::Load;
use crate::model::{Deployment, Figures, Latency, SiteId};
use crate::report::picture::Picture;
use crate::report::{
    Current, DataState, EntryShare, LinkRow, MeshReport, ObservedTraffic, Pause, Percentiles,
    Phase, Problem, ProtocolBest, Reason, Recommendation, Report, RoutingFit, Sentence, SiteRow,
    SlowPath, TrafficShare, Verdict,
};
use crate::search::Candidate;
use crate::util::clock::{self, Millis};

pub fn advised(cluster: &str, advised: &Advised, alerts: &AlertState, wall: Millis) -> Report {
    let assessment = advised.assessment;
    let Policy { state, evaluator, .. } = *assessment.policy;
    let mut report = measurements(cluster, evaluator, alerts, wall);
    report.current = assessment.today.figures.map(|figures| current(advised, figures));
    let each = alerts.alerts.iter();
    report.recommendations =
        each.filter_map(|(&kind, alert)| advised.recommendation(kind, alert)).collect();
    report.notes.codes.extend(notes::on_options(assessment));
    if report.current.is_some() {
        report.protocols = protocols(assessment);
    }
    for best in assessment.placed().map(|found| &found.best().deployment) {
        if best.protocol != state.today.protocol {
            report.slow_paths.extend(slow_paths(evaluator, best));
        }
    }
    let of_kinds: Vec<Pause> = advised.pauses().map(|(_, pause)| pause).collect();
    // Such a pause would otherwise hide behind a kind that has no option to show.
    let of_evidence = of_kinds.iter().copied().find(|pause| {
        matches!(
            pause,
            Pause::NoCommits | Pause::NoKeys | Pause::ModelDoesNotFit | Pause::WrongUnit
        )
    });
    let of_clients = pause::of_clients(state);
    report.paused = of_evidence.map(Sentence::from);
    report.verdict = verdict(&report, of_clients, of_evidence).into();
    report.picture = picture(advised, &report);
    with_pauses(report, of_clients.into_iter().chain(of_evidence).chain(of_kinds))
}

/// The report while today's deployment has no latency. Alerts that fire stay in it.
pub fn paused(
    cluster: &str,
    evaluator: &Evaluator,
    why: Pause,
    alerts: &AlertState,
    wall: Millis,
) -> Report {
    let mut report = measurements(cluster, evaluator, alerts, wall);
    report.recommendations = all_frozen(alerts, Reason::Frozen(why));
    report.verdict = match why {
        Pause::MembersUnknown | Pause::NoGroups => Verdict::NoAdvice(why).into(),
        _ => verdict(&report, None, None).into(),
    };
    with_pauses(report, [why])
}

/// The report of a group whose evaluation panicked. Alerts that fire stay in it.
pub fn failed(cluster: &str, alerts: &AlertState, wall: Millis) -> Report {
    Report {
        cluster: cluster.into(),
        failed: true,
        evaluated_at: Some(clock::date(wall)),
        state: DataState::Stale,
        verdict: Verdict::EvaluationFailed.into(),
        recommendations: all_frozen(alerts, Reason::EvaluationFailed),
        problems: alerts.problems.current(),
        ..Report::default()
    }
}

fn all_frozen(alerts: &AlertState, reason: Reason) -> Vec<Recommendation> {
    alerts.alerts.values().filter_map(|alert| frozen(alert, reason)).collect()
}

fn with_pauses(mut report: Report, pauses: impl IntoIterator<Item = Pause>) -> Report {
    for pause in pauses {
        if !report.pauses.contains(&pause) {
            report.pauses.push(pause);
        }
    }
    report.pause_code = report.pauses.first().map(|pause| pause.code().into());
    report
}

fn measurements(cluster: &str, evaluator: &Evaluator, alerts: &AlertState, wall: Millis) -> Report {
    let state = &evaluator.state;
    Report {
        cluster: cluster.into(),
        evaluated_at: Some(clock::date(wall)),
        state: state.data_state(),
        objective: evaluator.objective(),
        problems: alerts.problems.current(),
        notes: [notes::on_replicas(state), notes::on_observed_clients(state)].concat().into(),
        observed_clients: client_traffic(state),
        slow_paths: slow_paths(evaluator, &state.today),
        ..Report::default()
    }
}

fn current(advised: &Advised, figures: Figures) -> Current {
    let Policy { state, evaluator, .. } = *advised.assessment.policy;
    let today = &advised.assessment.today.deployment;
    let Failures { rows: failures, resilience } = details::failures(evaluator, today);
    Current {
        layout: state.layout(today),
        latency_ms: figures.mean.ms(),
        percentiles: Percentiles::of(Some(figures)),
        is_lower_bound: !state.starved().is_empty(),
        tail: details::tail(evaluator, today),
        survives: Some(resilience.survives),
        disk_ms: state.rule().disk.iter().map(|(&at, time)| (state.name(at), time.ms())).collect(),
        leader_source: state.leader_source,
        overhead_ms: evaluator.scenario.settings.overhead.ms(),
        observed: advised.observed,
        clients: details::clients(evaluator, today, None),
        failures,
    }
}

fn protocols(assessment: &Assessment) -> Vec<ProtocolBest> {
    let evaluator = assessment.policy.evaluator;
    let describe = |found: &BestPlacements| {
        let Candidate { deployment, latency } = found.best();
        let figures = evaluator.figures(deployment).ok();
        let curve = details::latency_by_p_slow(evaluator, deployment);
        ProtocolBest {
            layout: evaluator.state.layout(deployment),
            latency_ms: figures.map_or(*latency, |figures| figures.mean).ms(),
            percentiles: Percentiles::of(figures),
            proof: found.proof(),
            survives: Some(evaluator.survival_when_whole(deployment)),
            checked: Some(evaluator.checked(deployment)),
            latency_by_p_slow_ms: curve.into_iter().map(|point| point.map(Latency::ms)).collect(),
        }
    };
    let mut placed: Vec<&BestPlacements> = assessment.placed().collect();
    placed.sort_by(|a, b| a.best().latency.total_cmp(&b.best().latency));
    placed.into_iter().map(describe).collect()
}

/// The ratio over all sites, and then each site's.
fn slow_paths(evaluator: &Evaluator, deployment: &Deployment) -> Vec<SlowPath> {
    let protocol = deployment.protocol;
    if !protocol.has_slow_path() {
        return Vec::new();
    }
    let mut ratios = evaluator.p_slow().ratios(deployment);
    for &site in &deployment.replicas {
        ratios.by_site.entry(site).or_insert(ratios.all);
    }
    let mut paths = vec![SlowPath { protocol, site: None, estimate: ratios.all }];
    for (site, estimate) in ratios.by_site {
        paths.push(SlowPath { protocol, site: Some(evaluator.state.name(site)), estimate });
    }
    paths
}

/// Today, beside the option that the verdict names. Without one, beside the best that is known.
fn picture(advised: &Advised, report: &Report) -> Option<Picture> {
    let Assessment { policy, today, .. } = advised.assessment;
    let clients = &report.current.as_ref()?.clients;
    let mut panels = vec![Panel { title: "Today", deployment: &today.deployment, clients }];

    let best_quiet = report.in_phase(Phase::Quiet).min_by(|a, b| b.gain_ms.total_cmp(&a.gain_ms));
    let shown = [
        ("Recommended", report.in_phase(Phase::Firing).next()),
        ("Pending, not yet advised", report.in_phase(Phase::Pending).next()),
        ("Best option, not advised", best_quiet),
    ];
    panels.extend(shown.into_iter().find_map(|(title, option)| {
        let Recommendation { kind, clients, .. } = option?;
        let deployment = &advised.decisions.get(kind)?.option?.prediction.deployment;
        Some(Panel { title, deployment, clients })
    }));
    details::picture(policy.evaluator, &panels)
}

fn client_traffic(state: &ClusterState) -> Option<ObservedTraffic> {
    let observed = state.readings.clients.as_ref()?;
    let flows = &observed.flows;
    let routing = |measured: &MeasuredRouting| RoutingFit {
        entry: match measured.closest {
            Routing::By(entry) => entry.name().into(),
            Routing::To(site) => state.name(site),
        },
        explains: measured.explains,
        fits: measured.fits,
    };
    Some(ObservedTraffic {
        window_seconds: observed.window as f64 / 1e3,
        observed_seconds: flows.span_ms.round() / 1e3,
        exchanges_per_second: flows.mapped() + flows.unmapped,
        unmapped_share: flows.unmapped_share(),
        shares: flows.weights().into_iter().map(|client| share(state, flows, client)).collect(),
        routing: observed.routing.as_ref().map(routing),
        paused: pause::of_clients(state).map(Sentence::from),
    })
}

fn share(state: &ClusterState, flows: &Flows, client: ClientWeight) -> TrafficShare {
    let own = || flows.all.iter().filter(|flow| flow.client == client.site && flow.rate > 0.0);
    let total: f64 = own().map(|flow| flow.rate).sum();
    let entries = own().filter_map(|flow| {
        Some(EntryShare { replica: state.name(flow.entry?), share: flow.rate / total })
    });
    let site = state.name(client.site);
    TrafficShare { site, share: client.weight, entries: entries.collect() }
}

/// What is the same for every group. `readings` are those of each group.
pub fn mesh(network: &Network, readings: &[Readings], problems: Vec<Problem>) -> MeshReport {
    let sites = network.matrix.ids().map(|id| site(network, readings, id)).collect();
    MeshReport { problems, notes: Vec::new(), sites, links: links(network) }
}

fn seconds(time: Millis) -> f64 {
    time.max(0) as f64 / 1e3
}

fn site(network: &Network, readings: &[Readings], id: SiteId) -> SiteRow {
    let site_status = network.site_status(id);
    let mut loads = readings.iter().filter_map(|readings| Some(readings.sites.get(id)?.load));
    let is_known = |load: &Load| load.values().iter().any(Option::is_some);
    SiteRow {
        name: network.matrix.name(id).into(),
        reachable: !network.down.contains(&id),
        reporting: site_status.age.is_some() && !site_status.silent,
        age_seconds: site_status.age.map(seconds),
        load: loads.clone().find(is_known).or(loads.next()).unwrap_or_default(),
    }
}

fn links(network: &Network) -> Vec<LinkRow> {
    let mut links = Vec::new();
    for source in network.matrix.ids() {
        for target in network.matrix.ids() {
            let Some(link) = network.link(source, target) else { continue };
            links.push(LinkRow {
                source: network.matrix.name(source).into(),
                target: network.matrix.name(target).into(),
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
