//! The last report as metrics. `docs/reference/metrics.md` lists them.

use super::shared::Controller;
use super::shared::{DeliveryStats, PullStats};
use crate::cluster::{Detail, GroupId, Kind, Layout};
use crate::measure::slow_path::Load;
use crate::report::{
    Current, DataState, FleetReport, LinkRow, MeshReport, Percentiles, Problem, Recommendation,
    Report, Tail,
};
use crate::runtime::daemon::lock;
use crate::runtime::metrics::MetricSet;

pub(super) fn render(controller: &Controller) -> String {
    let fleet = controller.report();
    let mut set = MetricSet::of_daemon(&controller.lifecycle, &controller.store, &[]);
    for report in &fleet.groups {
        group_report(&mut GroupMetricSet::new(&mut set, &report.group), report);
    }
    if fleet.group(&GroupId::Unnamed).is_none() {
        problems(&mut GroupMetricSet::new(&mut set, &GroupId::Unnamed), &fleet.mesh.problems);
    }
    network(&mut set, &fleet.mesh);
    health(&mut set, &fleet, controller);
    set.render()
}

fn network(set: &mut MetricSet, report: &MeshReport) {
    let mut each_link = |name: &str, help: &str, value: fn(&LinkRow) -> Option<f64>| {
        set.declare(name, help);
        for link in &report.links {
            set.add(&[("source", &link.source), ("target", &link.target)], value(link));
        }
    };
    each_link(
        "link_rtt_seconds",
        "The median round trip over the window. Absent unless the link is measured.",
        |link| seconds(link.measured_ms()),
    );
    each_link("link_loss_ratio", "The share of probes lost over the window.", |link| {
        link.loss_ratio
    });
    set.declare("site_reachable", "0 if peers try the site and get no answer.");
    for site in &report.sites {
        set.add(&[("site", &site.name)], f64::from(site.reachable));
    }
    set.declare(
        "site_data_age_seconds",
        "The age of the site's newest measurement at the last evaluation.",
    );
    for site in &report.sites {
        set.add(&[("site", &site.name)], site.age_seconds);
    }
    set.declare(
        "site_load_ratio",
        "The site's recent CPU use, steal, pressure, cgroup use and throttling.",
    );
    for site in &report.sites {
        for (kind, value) in Load::SHARES.into_iter().zip(site.load.values()) {
            set.add(&[("site", &site.name), ("kind", kind)], value);
        }
    }
}

fn health(set: &mut MetricSet, report: &FleetReport, controller: &Controller) {
    let evaluated = report.evaluated_at().map(|time| time.timestamp_millis() as f64 / 1e3);
    set.declare("last_evaluation_timestamp_seconds", "When the last evaluation began.")
        .add(&[], evaluated);
    set.declare("stuck", "1 if an evaluation is overdue.")
        .add(&[], f64::from(!controller.lifecycle.healthy()));

    let stats = lock(&controller.stats);
    set.declare("evaluations_total", "Evaluations made.").add(&[], stats.evaluations as f64);
    set.declare("evaluation_failures_total", "Evaluations of a group that a bug cut short.")
        .add(&[], stats.evaluation_failures as f64);
    set.declare("evaluation_duration_seconds", "How long the last evaluation took.")
        .add(&[], stats.evaluation_seconds);
    set.declare("query_failures_total", "Queries to Prometheus that failed.")
        .add(&[], stats.query_failures as f64);
    let mut each_agent = |name: &str, help: &str, value: fn(&PullStats) -> f64| {
        set.declare(name, help);
        for (site, pull) in &stats.pulls {
            set.add(&[("site", site)], value(pull));
        }
    };
    let help = "Records fetched from the site's agent and stored.";
    each_agent("pulled_records_total", help, |pull| pull.records as f64);
    let help = "Attempts to fetch from the site's agent that failed.";
    each_agent("pull_failures_total", help, |pull| pull.failures as f64);
    let help = "Records still to fetch from the site's agent.";
    each_agent("pull_backlog_records", help, |pull| pull.backlog as f64);
    let mut each_receiver = |name: &str, help: &str, value: fn(&DeliveryStats) -> u64| {
        set.declare(name, help);
        for (to, sent) in &stats.deliveries {
            set.add(&[("receiver_type", to.type_name), ("receiver", &to.host)], value(sent) as f64);
        }
    };
    let help = "Requests that a receiver of alerts accepted.";
    each_receiver("deliveries_total", help, |sent| sent.accepted);
    let help = "Requests to a receiver of alerts that failed.";
    each_receiver("delivery_failures_total", help, |sent| sent.failed);
}

/// The only metrics that a named group exports. `docs/guide/groups.md` counts their series.
const OF_NAMED_GROUPS: [&str; 16] = [
    "advice_paused",
    "clients_unmapped_ratio",
    "current_info",
    "current_latency_seconds",
    "current_percentile_seconds",
    "objective_info",
    "observed_latency_seconds",
    "predicted_latency_seconds",
    "problem_firing",
    "recommendation_action_info",
    "recommendation_firing",
    "recommendation_gain_seconds",
    "recommendation_p99_worse_seconds",
    "recommendation_target_info",
    "recommended_latency_seconds",
    "state",
];

fn seconds(ms: impl Into<Option<f64>>) -> Option<f64> {
    ms.into().map(|ms| (ms * 1e6).round() / 1e9)
}

/// Adds one group's metrics to a set. It labels a named group's series, and keeps them few.
struct GroupMetricSet<'a> {
    set: &'a mut MetricSet,
    group: &'a GroupId,
    /// Whether the group exports the metric that was declared last.
    exports: bool,
}

impl<'a> GroupMetricSet<'a> {
    fn new(set: &'a mut MetricSet, group: &'a GroupId) -> Self {
        Self { set, group, exports: false }
    }

    fn declare(&mut self, name: &str, help: &str) -> &mut Self {
        self.exports = self.group.detail() == Detail::Full || OF_NAMED_GROUPS.contains(&name);
        if self.exports {
            self.set.declare_once(name, help);
        }
        self
    }

    fn add(&mut self, labels: &[(&str, &str)], value: impl Into<Option<f64>>) {
        if self.exports {
            let group = self.group.name().map(|name| ("group", name));
            self.set.add(&[labels, group.as_slice()].concat(), value);
        }
    }
}

fn group_report(set: &mut GroupMetricSet, report: &Report) {
    current(set, report.current.as_ref());
    recommendations(set, report);
    gains(set, report);
    protocols(set, report);
    slow_paths(set, report);

    observed_clients(set, report);
    set.declare("state", "1 for the group's state: ok, warming_up or stale.");
    for state in &DataState::ALL {
        set.add(&[("state", state.name())], f64::from(*state == report.state));
    }
    set.declare("advice_paused", "1 for each cause that pauses advice, by its code.");
    for pause in &report.pauses {
        set.add(&[("code", pause.code())], 1.0);
    }
    problems(set, &report.problems);
}

fn problems(set: &mut GroupMetricSet, problems: &[Problem]) {
    set.declare("problem_firing", "1 for each alert about the cluster or the data that fires.");
    for problem in problems.iter().filter(|problem| problem.firing) {
        let site = problem.site.as_deref().unwrap_or_default();
        set.add(&[("problem", &problem.alert.alert_name()), ("site", site)], 1.0);
    }
}

/// The options that get every series. A named group's get them only while they fire.
fn detailed_options(report: &Report) -> impl Iterator<Item = &Recommendation> {
    let is_full = report.group.detail() == Detail::Full;
    report.recommendations.iter().filter(move |option| option.firing || is_full)
}

fn info(set: &mut GroupMetricSet, label: (&str, &str), layout: &Layout) {
    let replicas = layout.replicas.join(",");
    let leader = layout.leader.as_deref().unwrap_or_default();
    set.add(
        &[label, ("protocol", layout.protocol.name()), ("replicas", &replicas), ("leader", leader)],
        1.0,
    );
}

fn add_percentiles(set: &mut GroupMetricSet, labels: &[(&str, &str)], percentiles: Percentiles) {
    for (percentile, ms) in [("50", percentiles.p50_ms), ("99", percentiles.p99_ms)] {
        set.add(&[labels, &[("percentile", percentile)]].concat(), seconds(ms));
    }
}

fn current(set: &mut GroupMetricSet, current: Option<&Current>) {
    let Some(current) = current else { return };
    let observed = current.observed;
    let mut latency = |name, help, ms: Option<f64>| set.declare(name, help).add(&[], seconds(ms));
    let help = "The mean latency of today's deployment, by the model.";
    latency("current_latency_seconds", help, Some(current.latency_ms));
    let help = "Processing time in every latency, configured or learned.";
    latency("overhead_seconds", help, Some(current.overhead_ms));
    let help = "The latency that was observed, at replicas or at clients.";
    latency("observed_latency_seconds", help, observed.map(|seen| seen.latency_ms));
    let help = "The model's latency for the part of a request that is observed.";
    latency("predicted_latency_seconds", help, observed.map(|seen| seen.predicted_ms));
    let help = "Observed less predicted latency.";
    latency("model_error_seconds", help, observed.map(|seen| seen.error_ms));
    set.declare(
        "current_is_lower_bound",
        "1 if true latency may be far higher, as a replica is starved of CPU.",
    )
    .add(&[], f64::from(current.is_lower_bound));
    set.declare("current_percentile_seconds", "p50 and p99 of today's deployment, by the model.");
    add_percentiles(set, &[], current.percentiles);
    tail(set, &current.tail);
    set.declare("current_info", "Today's deployment, and how its leader is known.");
    let source = current.leader_source.map_or("", |source| source.name());
    info(set, ("leader_source", source), &current.layout);
    set.declare("client_latency_seconds", "Each client's mean latency today.");
    for client in &current.clients {
        set.add(&[("site", &client.site)], seconds(client.latency_ms));
    }
    set.declare("client_percentile_seconds", "Each client's p50 and p99 today.");
    for client in &current.clients {
        add_percentiles(set, &[("site", &client.site)], client.percentiles);
    }
    set.declare(
        "failure_latency_seconds",
        "The mean latency after losing a site or region. Absent if no quorum would be left.",
    );
    for failure in &current.failures {
        set.add(&[("lost", &failure.lost)], seconds(failure.latency_ms));
    }
    set.declare(
        "failure_no_clients",
        "1 if that loss leaves no client, so that nobody would see its latency.",
    );
    for failure in &current.failures {
        set.add(&[("lost", &failure.lost)], f64::from(failure.no_clients));
    }
}

fn tail(set: &mut GroupMetricSet, tail: &Tail) {
    let [source, target] = tail.link.clone().unwrap_or_default();
    set.declare(
        "tail_link_seconds",
        "What the link that makes the tail adds to today's p99. 0 if no link adds much.",
    );
    set.add(&[("source", &source), ("target", &target)], seconds(tail.link_adds_ms.unwrap_or(0.0)));
    set.declare("tail_unsure", "1 for each reason to distrust today's p99.");
    set.add(&[("reason", "too_few_probes")], f64::from(tail.too_few_probes));
    set.add(&[("reason", "too_coarse")], f64::from(tail.too_coarse));
}

fn recommendations(set: &mut GroupMetricSet, report: &Report) {
    let options = &report.recommendations;
    let kind = |option: &Recommendation| ("kind", option.kind.name());
    let predicted = || options.iter().filter(|_| report.current.is_some());
    set.declare("recommended_latency_seconds", "The mean latency of the best option of each kind.");
    for option in predicted() {
        set.add(&[kind(option)], seconds(option.latency_ms));
    }
    set.declare("recommended_percentile_seconds", "p50 and p99 of the best option of each kind.");
    for option in predicted() {
        add_percentiles(set, &[kind(option)], option.percentiles);
    }
    set.declare("recommendation_firing", "1 while a recommendation of this kind fires.");
    let has_roles = options.iter().any(|option| option.kind == Kind::Role);
    for kind in Kind::ALL.into_iter().filter(|&kind| kind != Kind::Role || has_roles) {
        let firing = options.iter().any(|option| option.kind == kind && option.firing);
        set.add(&[("kind", kind.name())], f64::from(firing));
    }
    set.declare(
        "recommendation_target_info",
        "The change that each firing recommendation advises, and what for.",
    );
    for option in options.iter().filter(|option| option.firing) {
        set.add(
            &[kind(option), ("target", &option.target()), ("purpose", option.purpose.name())],
            1.0,
        );
    }
    set.declare("recommendation_info", "The best option of each kind.");
    for option in options {
        info(set, kind(option), &option.layout);
    }
    set.declare(
        "recommendation_action_info",
        "The best option of each kind in words, and its phase.",
    );
    for option in detailed_options(report) {
        set.add(
            &[kind(option), ("action", &option.action.to_string()), ("phase", option.phase.name())],
            1.0,
        );
    }
}

fn gains(set: &mut GroupMetricSet, report: &Report) {
    // Until the first evaluation, a report has only the default objective.
    let objective = ("objective", report.objective.name());
    set.declare("objective_info", "The figure that advice minimises.")
        .add(&[objective], report.evaluated_at.map(|_| 1.0));
    if report.current.is_none() {
        return;
    }
    set.declare(
        "recommendation_gain_seconds",
        "What the best option of each kind would gain, in the objective.",
    );
    for option in &report.recommendations {
        set.add(&[("kind", option.kind.name()), objective], seconds(option.gain_ms));
    }
    set.declare(
        "recommendation_p99_worse_seconds",
        "What that option would add to p99 if that is clearly worse, and otherwise 0.",
    );
    for option in detailed_options(report) {
        set.add(&[("kind", option.kind.name())], seconds(option.p99_worse_by_ms.unwrap_or(0.0)));
    }
}

fn protocols(set: &mut GroupMetricSet, report: &Report) {
    set.declare("protocol_latency_seconds", "Each protocol's mean latency at its best placement.");
    for best in &report.protocols {
        set.add(&[("protocol", best.layout.protocol.name())], seconds(best.latency_ms));
    }
    set.declare("protocol_percentile_seconds", "Each protocol's p50 and p99 at that placement.");
    for best in &report.protocols {
        add_percentiles(set, &[("protocol", best.layout.protocol.name())], best.percentiles);
    }
    set.declare(
        "search_gap_seconds",
        "How far that may be from the true best, in the objective. 0 unless the search ran out of time.",
    );
    for best in &report.protocols {
        let figure = best.percentiles.in_objective(report.objective, best.latency_ms);
        let gap =
            figure.map(|figure| best.proof.lower_bound_ms.map_or(0.0, |bound| figure - bound));
        set.add(&[("protocol", best.layout.protocol.name())], seconds(gap));
    }
}

fn slow_paths(set: &mut GroupMetricSet, report: &Report) {
    set.declare("slow_path_ratio", "The share of writes that take the slow path at each site.");
    for path in &report.slow_paths {
        if let Some(site) = &path.site {
            set.add(&[("protocol", path.protocol.name()), ("site", site)], path.estimate.p_slow);
        }
    }
    set.declare(
        "protocol_slow_path_ratio",
        "The same over all sites, with the ends of its 90 % interval and its parts by cause.",
    );
    for path in report.slow_paths.iter().filter(|path| path.site.is_none()) {
        let e = path.estimate;
        let values = [
            ("estimate", Some(e.p_slow)),
            ("low", Some(e.low)),
            ("high", Some(e.high)),
            ("conflict", e.conflict),
            ("timeout", e.timeout),
        ];
        for (part, value) in values {
            set.add(
                &[("protocol", path.protocol.name()), ("source", e.source.name()), ("part", part)],
                value,
            );
        }
    }

    set.declare("slow_path_age_seconds", "The age of a remembered p_slow, and 0 for any other.");
    for path in report.slow_paths.iter().filter(|path| path.site.is_none()) {
        set.add(&[("protocol", path.protocol.name())], path.estimate.age_seconds.unwrap_or(0.0));
    }
}

fn observed_clients(set: &mut GroupMetricSet, report: &Report) {
    let Some(observed) = &report.observed_clients else { return };
    set.declare(
        "client_share_ratio",
        "Each site's share of the observed traffic that maps to one.",
    );
    for client in &observed.shares {
        set.add(&[("site", &client.site)], client.share);
    }
    set.declare(
        "clients_unmapped_ratio",
        "The share of the observed traffic that maps to no site.",
    )
    .add(&[], observed.unmapped_share);
}
