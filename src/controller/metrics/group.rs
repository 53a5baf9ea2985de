//! One group's report as metrics.

use super::sheet::{GroupSheet, seconds};
use crate::cluster::{Detail, Kind, Layout};
use crate::report::{Current, DataState, Percentiles, Problem, Recommendation, Report, Tail};

pub fn all(sheet: &mut GroupSheet, report: &Report) {
    current(sheet, report.current.as_ref());
    recommendations(sheet, report);
    gains(sheet, report);
    protocols(sheet, report);
    slow_paths(sheet, report);
    evidence_ages(sheet, report);
    observed_clients(sheet, report);
    sheet.declare("state", "1 for the group's state: ok, warming_up or stale.");
    for state in &DataState::ALL {
        sheet.add(&[("state", state.name())], f64::from(*state == report.state));
    }
    sheet.declare("advice_paused", "1 for each cause that pauses advice, by its code.");
    for pause in &report.pauses {
        sheet.add(&[("code", pause.code())], 1.0);
    }
    problems(sheet, &report.problems);
}

pub fn problems(sheet: &mut GroupSheet, problems: &[Problem]) {
    sheet.declare("problem_firing", "1 for each alert about the cluster or the data that fires.");
    for problem in problems.iter().filter(|problem| problem.firing) {
        let site = problem.site.as_deref().unwrap_or_default();
        sheet.add(&[("problem", &problem.alert.alert_name()), ("site", site)], 1.0);
    }
}

/// A named group's options are spelled out only while they fire.
fn spelled_out(report: &Report) -> impl Iterator<Item = &Recommendation> {
    report
        .recommendations
        .iter()
        .filter(|option| option.firing || report.group.detail() == Detail::Full)
}

fn info(sheet: &mut GroupSheet, label: (&str, &str), layout: &Layout) {
    let replicas = layout.replicas.join(",");
    let leader = layout.leader.as_deref().unwrap_or_default();
    sheet.add(
        &[label, ("protocol", layout.protocol.name()), ("replicas", &replicas), ("leader", leader)],
        1.0,
    );
}

fn add_percentiles(sheet: &mut GroupSheet, labels: &[(&str, &str)], percentiles: Percentiles) {
    for (percentile, ms) in [("50", percentiles.p50_ms), ("99", percentiles.p99_ms)] {
        sheet.add(&[labels, &[("percentile", percentile)]].concat(), seconds(ms));
    }
}

fn current(sheet: &mut GroupSheet, current: Option<&Current>) {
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
    sheet
        .declare(
            "current_is_lower_bound",
            "1 if true latency may be far higher, as a replica is starved of CPU.",
        )
        .add(&[], f64::from(current.is_lower_bound));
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

fn tail(sheet: &mut GroupSheet, tail: &Tail) {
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

fn recommendations(sheet: &mut GroupSheet, report: &Report) {
    let options = &report.recommendations;
    let kind = |option: &Recommendation| ("kind", option.kind.name());
    let predicted = || options.iter().filter(|_| report.current.is_some());
    sheet.declare(
        "recommended_latency_seconds",
        "The mean latency of the best option of each kind.",
    );
    for option in predicted() {
        sheet.add(&[kind(option)], seconds(option.latency_ms));
    }
    sheet.declare("recommended_percentile_seconds", "p50 and p99 of the best option of each kind.");
    for option in predicted() {
        add_percentiles(sheet, &[kind(option)], option.percentiles);
    }
    sheet.declare("recommendation_firing", "1 while a recommendation of this kind fires.");
    let has_roles = options.iter().any(|option| option.kind == Kind::Role);
    for kind in Kind::ALL.into_iter().filter(|&kind| kind != Kind::Role || has_roles) {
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
    for option in spelled_out(report) {
        sheet.add(
            &[kind(option), ("action", &option.action.to_string()), ("phase", option.phase.name())],
            1.0,
        );
    }
}

fn gains(sheet: &mut GroupSheet, report: &Report) {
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
    for option in spelled_out(report) {
        sheet.add(&[("kind", option.kind.name())], seconds(option.p99_worse_by_ms.unwrap_or(0.0)));
    }
}

fn protocols(sheet: &mut GroupSheet, report: &Report) {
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
        let figure = best.percentiles.in_objective(report.objective, best.latency_ms);
        let gap =
            figure.map(|figure| best.proof.lower_bound_ms.map_or(0.0, |bound| figure - bound));
        sheet.add(&[("protocol", best.layout.protocol.name())], seconds(gap));
    }
}

fn slow_paths(sheet: &mut GroupSheet, report: &Report) {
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

fn evidence_ages(sheet: &mut GroupSheet, report: &Report) {
    sheet.declare("slow_path_age_seconds", "The age of a remembered p_slow, and 0 for any other.");
    for path in report.slow_paths.iter().filter(|path| path.site.is_none()) {
        sheet.add(&[("protocol", path.protocol.name())], path.estimate.age_seconds.unwrap_or(0.0));
    }
}

fn observed_clients(sheet: &mut GroupSheet, report: &Report) {
    let Some(observed) = &report.observed_clients else { return };
    sheet.declare(
        "client_share_ratio",
        "Each site's share of the observed traffic that maps to one.",
    );
    for client in &observed.shares {
        sheet.add(&[("site", &client.site)], client.share);
    }
    sheet
        .declare(
            "clients_unmapped_ratio",
            "The share of the observed traffic that maps to no site.",
        )
        .add(&[], observed.unmapped_share);
}
