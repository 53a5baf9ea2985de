//! The last report as metrics. `docs/reference/metrics.md` lists them.

mod group;
mod sheet;

use super::shared::Controller;
use crate::cluster::GroupId;
use crate::measure::slow_path::Load;
use crate::report::{FleetReport, LinkRow, MeshReport};
use crate::runtime::daemon::lock;
use crate::runtime::metrics::MetricSet;

use sheet::{GroupSheet, seconds};

pub(super) fn render(controller: &Controller) -> String {
    let fleet = controller.report();
    let mut sheet = MetricSet::of_daemon(&controller.life, &controller.store, &[]);
    for report in &fleet.groups {
        group::all(&mut GroupSheet::new(&mut sheet, &report.group), report);
    }
    if fleet.group(&GroupId::Unnamed).is_none() {
        group::problems(&mut GroupSheet::new(&mut sheet, &GroupId::Unnamed), &fleet.mesh.problems);
    }
    network(&mut sheet, &fleet.mesh);
    health(&mut sheet, &fleet, controller);
    sheet.render()
}

fn network(sheet: &mut MetricSet, report: &MeshReport) {
    let mut each_link = |name: &str, help: &str, value: fn(&LinkRow) -> Option<f64>| {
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

fn health(sheet: &mut MetricSet, report: &FleetReport, controller: &Controller) {
    let evaluated = report.evaluated_at().map(|time| time.timestamp_millis() as f64 / 1e3);
    sheet
        .declare("last_evaluation_timestamp_seconds", "When the last evaluation began.")
        .add(&[], evaluated);
    sheet
        .declare("stuck", "1 if an evaluation is overdue.")
        .add(&[], f64::from(!controller.life.healthy()));

    let tally = lock(&controller.tally);
    sheet.declare("evaluations_total", "Evaluations made.").add(&[], tally.evaluations as f64);
    sheet
        .declare("evaluation_failures_total", "Evaluations of a group that a bug cut short.")
        .add(&[], tally.evaluation_failures as f64);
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
