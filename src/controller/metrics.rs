//! The last report as metrics. `docs/metrics.md` lists them.

use super::shared::Controller;
use crate::assess::{State, Tail};
use crate::daemon::lock;
use crate::group::{Kind, Layout};
use crate::report::{Current, Link, Percentiles, Recommendation, Report};
use crate::slow_path::Load;
use crate::telemetry::Sheet;

fn seconds(ms: impl Into<Option<f64>>) -> Option<f64> {
    ms.into().map(|ms| (ms * 1e6).round() / 1e9)
}

pub(super) fn render(controller: &Controller) -> String {
    let report = controller.report();
    let mut sheet = Sheet::of_daemon(&controller.life, &controller.store, &[]);
    current(&mut sheet, report.current.as_ref());
    recommendations(&mut sheet, &report);
    gains(&mut sheet, &report);
    protocols(&mut sheet, &report);
    slow_paths(&mut sheet, &report);
    network(&mut sheet, &report);
    health(&mut sheet, &report, controller);
    sheet.render()
}

fn info(sheet: &mut Sheet, label: (&str, &str), layout: &Layout) {
    let replicas = layout.replicas.join(",");
    let leader = layout.leader.as_deref().unwrap_or_default();
    sheet.add(
        &[label, ("protocol", layout.protocol.name()), ("replicas", &replicas), ("leader", leader)],
        1.0,
    );
}

fn add_percentiles(sheet: &mut Sheet, labels: &[(&str, &str)], percentiles: Percentiles) {
    for (percentile, ms) in [("50", percentiles.p50_ms), ("99", percentiles.p99_ms)] {
        sheet.add(&[labels, &[("percentile", percentile)]].concat(), seconds(ms));
    }
}

fn current(sheet: &mut Sheet, current: Option<&Current>) {
    let Some(current) = current else { return };
    let observed = current.observed;
    for (name, help, ms) in [
        (
            "current_latency_seconds",
            "The mean latency of today's deployment, by the model.",
            Some(current.latency_ms),
        ),
        (
            "overhead_seconds",
            "Processing time in every latency, configured or learned.",
            Some(current.overhead_ms),
        ),
        (
            "observed_latency_seconds",
            "The latency that was observed, at replicas or at clients.",
            observed.map(|o| o.latency_ms),
        ),
        (
            "predicted_latency_seconds",
            "The model's latency for the part of a request that is observed.",
            observed.map(|o| o.predicted_ms),
        ),
        ("model_error_seconds", "Observed less predicted latency.", observed.map(|o| o.error_ms)),
    ] {
        sheet.declare(name, help).add(&[], seconds(ms));
    }
    sheet.declare("current_percentile_seconds", "p50 and p99 of today's deployment, by the model.");
    add_percentiles(sheet, &[], current.percentiles);
    tail(sheet, &current.tail);
    sheet.declare("current_info", "Today's deployment, and how its leader is known.");
    info(
        sheet,
        ("leader_source", current.leader_source.map_or("", |source| source.name())),
        &current.layout,
    );
    sheet.declare("client_latency_seconds", "Each client's mean latency today.");
    for client in &current.clients {
        sheet.add(&[("site", &client.site)], seconds(client.latency_ms));
    }
    sheet.declare("client_percentile_seconds", "Each client's p50 and p99 today.");
    for client in &current.clients {
        let percentiles = Percentiles { p50_ms: client.p50_ms, p99_ms: client.p99_ms };
        add_percentiles(sheet, &[("site", &client.site)], percentiles);
    }
    sheet.declare(
        "failure_latency_seconds",
        "The mean latency after losing a site or region. Absent if no quorum would be left.",
    );
    for failure in &current.failures {
        sheet.add(&[("lost", &failure.lost)], seconds(failure.latency_ms));
    }
    sheet.declare(
        "failure_no_clients",
        "1 if that loss leaves no client, so that nobody would see its latency.",
    );
    for failure in &current.failures {
        sheet.add(&[("lost", &failure.lost)], f64::from(failure.no_clients));
    }
}

fn tail(sheet: &mut Sheet, tail: &Tail) {
    let [source, target] = tail.link.clone().unwrap_or_default();
    sheet.declare(
        "tail_link_seconds",
        "What the link that makes the tail adds to today's p99. 0 if no link adds much.",
    );
    sheet.add(
        &[("source", &source), ("target", &target)],
        seconds(tail.link_adds_ms.unwrap_or(0.0)),
    );
    sheet.declare("tail_unsure", "1 for each reason to distrust today's p99.");
    sheet.add(&[("reason", "too_few_probes")], f64::from(tail.too_few_probes));
    sheet.add(&[("reason", "too_coarse")], f64::from(tail.too_coarse));
}

fn recommendations(sheet: &mut Sheet, report: &Report) {
    let options = &report.recommendations;
    let kind = |option: &Recommendation| ("kind", option.kind.name());
    let priced = || options.iter().filter(|_| report.current.is_some());
    sheet.declare(
        "recommended_latency_seconds",
        "The mean latency of the best option of each kind.",
    );
    for option in priced() {
        sheet.add(&[kind(option)], seconds(option.latency_ms));
    }
    sheet.declare("recommended_percentile_seconds", "p50 and p99 of the best option of each kind.");
    for option in priced() {
        add_percentiles(sheet, &[kind(option)], option.percentiles);
    }
    sheet.declare("recommendation_firing", "1 while a recommendation of this kind fires.");
    for kind in Kind::ALL {
        let firing = options.iter().any(|option| option.kind == kind && option.firing);
        sheet.add(&[("kind", kind.name())], f64::from(firing));
    }
    sheet.declare(
        "recommendation_target_info",
        "The change that each firing recommendation advises, and what for.",
    );
    for option in options.iter().filter(|option| option.firing) {
        sheet.add(
            &[kind(option), ("target", &option.target()), ("purpose", option.purpose.name())],
            1.0,
        );
    }
    sheet.declare("recommendation_info", "The best option of each kind.");
    for option in options {
        info(sheet, kind(option), &option.layout);
    }
    sheet.declare(
        "recommendation_action_info",
        "The best option of each kind in words, and its phase.",
    );
    for option in options {
        sheet.add(&[kind(option), ("action", &option.action), ("phase", option.phase.name())], 1.0);
    }
}

fn gains(sheet: &mut Sheet, report: &Report) {
    // Until the first evaluation, a report has only the default objective.
    let objective = ("objective", report.objective.name());
    sheet
        .declare("objective_info", "The figure that advice minimises.")
        .add(&[objective], report.evaluated_at.map(|_| 1.0));
    if report.current.is_none() {
        return;
    }
    sheet.declare(
        "recommendation_gain_seconds",
        "What the best option of each kind would gain, in the objective.",
    );
    for option in &report.recommendations {
        sheet.add(&[("kind", option.kind.name()), objective], seconds(option.gain_ms));
    }
    sheet.declare(
        "recommendation_p99_worse_seconds",
        "What that option would add to p99 if that is clearly worse, and otherwise 0.",
    );
    for option in &report.recommendations {
        sheet.add(&[("kind", option.kind.name())], seconds(option.p99_worse_by_ms.unwrap_or(0.0)));
    }
}

fn protocols(sheet: &mut Sheet, report: &Report) {
    sheet
        .declare("protocol_latency_seconds", "Each protocol's mean latency at its best placement.");
    for best in &report.protocols {
        sheet.add(&[("protocol", best.layout.protocol.name())], seconds(best.latency_ms));
    }
    sheet.declare("protocol_percentile_seconds", "Each protocol's p50 and p99 at that placement.");
    for best in &report.protocols {
        add_percentiles(sheet, &[("protocol", best.layout.protocol.name())], best.percentiles);
    }
    sheet.declare(
        "search_gap_seconds",
        "How far that may be from the true best, in the objective. 0 unless the search ran out of time.",
    );
    for best in &report.protocols {
        let cost = best.percentiles.in_objective(report.objective, best.latency_ms);
        let gap = cost.map(|cost| best.proof.lower_bound_ms.map_or(0.0, |bound| cost - bound));
        sheet.add(&[("protocol", best.layout.protocol.name())], seconds(gap));
    }
}

fn slow_paths(sheet: &mut Sheet, report: &Report) {
    sheet.declare("slow_path_ratio", "The share of writes that take the slow path at each site.");
    for path in &report.slow_paths {
        if let Some(site) = &path.site {
            sheet.add(&[("protocol", path.protocol.name()), ("site", site)], path.estimate.p_slow);
        }
    }
    sheet.declare(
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
            sheet.add(
                &[("protocol", path.protocol.name()), ("source", e.source.name()), ("part", part)],
                value,
            );
        }
    }
}

fn network(sheet: &mut Sheet, report: &Report) {
    let mut each_link = |name: &str, help: &str, value: fn(&Link) -> Option<f64>| {
        sheet.declare(name, help);
        for link in &report.links {
            sheet.add(&[("source", &link.source), ("target", &link.target)], value(link));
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
    sheet.declare("site_reachable", "0 if peers try the site and get no answer.");
    for site in &report.sites {
        sheet.add(&[("site", &site.name)], f64::from(site.reachable));
    }
    sheet.declare(
        "site_data_age_seconds",
        "The age of the site's newest measurement at the last evaluation.",
    );
    for site in &report.sites {
        sheet.add(&[("site", &site.name)], site.age_seconds);
    }
    sheet.declare(
        "site_load_ratio",
        "The site's recent CPU use, steal, pressure, cgroup use and throttling.",
    );
    for site in &report.sites {
        for (kind, value) in Load::SHARES.into_iter().zip(site.load.values()) {
            sheet.add(&[("site", &site.name), ("kind", kind)], value);
        }
    }
}

fn health(sheet: &mut Sheet, report: &Report, controller: &Controller) {
    sheet.declare("state", "1 for the controller's state: ok, warming_up or stale.");
    for state in &State::ALL {
        sheet.add(&[("state", state.name())], f64::from(*state == report.state));
    }
    sheet.declare("problem_firing", "1 for each alert about the cluster or the data that fires.");
    for problem in report.problems.iter().filter(|problem| problem.firing) {
        sheet.add(
            &[
                ("problem", &problem.alert.alert_name()),
                ("site", problem.site.as_deref().unwrap_or_default()),
            ],
            1.0,
        );
    }
    let evaluated = report.evaluated_at.map(|time| time.timestamp_millis() as f64 / 1e3);
    sheet
        .declare("last_evaluation_timestamp_seconds", "When the last evaluation began.")
        .add(&[], evaluated);
    sheet
        .declare("stuck", "1 if an evaluation is overdue.")
        .add(&[], f64::from(!controller.life.healthy()));

    let tally = lock(&controller.tally);
    sheet.declare("evaluations_total", "Evaluations made.").add(&[], tally.evaluations as f64);
    sheet
        .declare("evaluation_duration_seconds", "How long the last evaluation took.")
        .add(&[], tally.evaluation_seconds);
    sheet
        .declare("query_failures_total", "Queries to Prometheus that failed.")
        .add(&[], tally.query_failures as f64);
    sheet.declare("pulled_records_total", "Records fetched from the site's agent and stored.");
    for (site, pull) in &tally.pulls {
        sheet.add(&[("site", site)], pull.records as f64);
    }
    sheet.declare("pull_failures_total", "Attempts to fetch from the site's agent that failed.");
    for (site, pull) in &tally.pulls {
        sheet.add(&[("site", site)], pull.failures as f64);
    }
    sheet.declare("pull_backlog_records", "Records still to fetch from the site's agent.");
    for (site, pull) in &tally.pulls {
        sheet.add(&[("site", site)], pull.backlog as f64);
    }
    sheet.declare("deliveries_total", "Requests that a receiver of alerts accepted.");
    for (to, deliveries) in &tally.deliveries {
        sheet.add(
            &[("receiver_type", to.type_name), ("receiver", &to.host)],
            deliveries.accepted as f64,
        );
    }
    sheet.declare("delivery_failures_total", "Requests to a receiver of alerts that failed.");
    for (to, deliveries) in &tally.deliveries {
        sheet.add(
            &[("receiver_type", to.type_name), ("receiver", &to.host)],
            deliveries.failed as f64,
        );
    }
}
