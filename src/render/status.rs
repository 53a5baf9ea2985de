//! A status and an overview of the groups, for the terminal.

use super::output::{Printable, Table, cell};
use super::reasons::pause_code;
use super::tables;
use crate::cluster::Layout;
use crate::measure::network::Health;
use crate::report::Problem;
use crate::report::{
    GroupSummary, Lines, LinkRow, Overview, Percentiles, Phase, Recommendation, Report,
};
use chrono::{DateTime, Utc};

impl Printable for Report {
    fn rows(&self) -> Table {
        let mut rows: Vec<Vec<String>> = Vec::new();
        if let Some(today) = &self.current {
            let mut row = vec!["current".into(), false.to_string()];
            row.extend(layout_cells(&today.layout));
            let Percentiles { p50_ms, p99_ms } = today.percentiles;
            row.extend(
                [Some(today.latency_ms), Some(0.0), p50_ms, p99_ms, None].map(|ms| cell(ms, 3)),
            );
            row.push(self.objective.to_string());
            rows.push(row);
        }
        for option in &self.recommendations {
            let mut row = vec![option.kind.name().into(), option.firing.to_string()];
            row.extend(layout_cells(&option.layout));
            row.extend([option.latency_ms, option.gain_ms].map(|ms| cell(ms, 3)));
            let Percentiles { p50_ms, p99_ms } = option.percentiles;
            row.extend([p50_ms, p99_ms, option.p99_worse_by_ms].map(|ms| cell(ms, 3)));
            row.push(self.objective.to_string());
            rows.push(row);
        }
        let header = "kind firing protocol replicas leader latency_ms gain_ms p50_ms p99_ms \
            p99_worse_by_ms objective";
        Table::new(header.split(' '), rows)
    }

    fn text(&self) -> String {
        let when = as_of(self.evaluated_at);
        let group = self.group.name().map(|name| format!(", group {name}")).unwrap_or_default();
        let mut head = vec![
            format!("{}{}", self.verdict, pause_code(&self.pause_code)),
            format!("Cluster {}{group}{when}. Measurements: {}.", self.cluster, self.state.name()),
        ];
        head.extend(self.current.iter().flat_map(tables::today));
        head.extend(tables::objective(self));
        head.extend(warnings(tables::problems(self), self.notes.lines()));
        let mut parts = vec![
            head.join("\n"),
            self.recommendations.iter().map(paragraph).collect::<Vec<_>>().join("\n"),
        ];
        if self.current.is_some() {
            parts.push(format!("Latency, in ms\n{}", tables::clients(self)));
            parts.push(format!("Each protocol at its best, in ms\n{}", tables::protocols(self)));
            parts.push(format!("After a failure\n{}", tables::failures(self)));
        }
        let all_good =
            self.links.iter().all(|link| link.health == Health::Good) && !self.links.is_empty();
        let legend = if all_good { "" } else { tables::LINK_LEGEND };
        parts.push(format!("Round trips, in ms\n{}{legend}", grid(self)));
        let parts = parts.iter().map(|part| part.trim_end()).filter(|part| !part.is_empty());
        parts.collect::<Vec<_>>().join("\n\n")
    }
}

impl Printable for Overview {
    fn rows(&self) -> Table {
        let row = |group: &GroupSummary| {
            let advice = group.advice.as_ref();
            let mut row = vec![group.id.key().into(), group.state.name().into()];
            row.extend(group.current.as_ref().map(layout_cells).unwrap_or_default());
            row.extend([cell(group.latency_ms, 3), cell(group.gain_ms, 3)]);
            row.push(group.objective.to_string());
            let words = advice.map(|each| {
                [each.kind.name().into(), each.phase.name().into(), each.action.to_string()]
            });
            row.extend(words.unwrap_or_default());
            let problems = group.problems.iter().map(|fault| fault.alert_name());
            row.push(problems.collect::<Vec<_>>().join(","));
            row
        };
        let header = "group state protocol replicas leader latency_ms gain_ms objective kind \
            phase action problems";
        Table::new(header.split(' '), self.groups.iter().map(row))
    }

    fn text(&self) -> String {
        let when = as_of(self.evaluated_at);
        let mut lines = vec![self.verdict.to_string(), format!("Cluster {}{when}.", self.cluster)];
        lines.extend(warnings(self.problems.iter(), self.notes.clone()));
        lines.push(format!("\n{}", tables::groups(self)));
        lines.push("`quorumscope status --group NAME` gives a group's causes and steps.".into());
        lines.join("\n")
    }
}

/// An option for a person: in full if it fires or is about to.
pub fn paragraph(option: &Recommendation) -> String {
    let mut lines = vec![option.summary.to_string()];
    if option.phase != Phase::Keep {
        lines.push(format!("{}{}", option.reason, pause_code(&option.pause_code)));
    }
    if option.firing || option.phase == Phase::Pending {
        lines.extend(option.details().lines().map(String::from));
    } else {
        lines.extend(option.proof.caveat());
    }
    lines.extend(option.ruled_out_lines());
    let text = lines.join(&format!("\n{:20}", ""));
    format!("{:<10} {:<8} {text}", option.kind.name(), option.phase.name())
}

fn layout_cells(layout: &Layout) -> [String; 3] {
    let leader = layout.leader.clone().unwrap_or_default();
    [layout.protocol.to_string(), layout.replicas.join(","), leader]
}

/// The round trips between every two sites.
pub fn grid(report: &Report) -> Table {
    let names = report.sites.iter().map(|site| site.name.clone());
    let row = |(i, (name, links)): (usize, (String, Vec<Option<&LinkRow>>))| {
        let cell = |(j, link)| if i == j { String::new() } else { tables::link(link, 1) };
        [name].into_iter().chain(links.into_iter().enumerate().map(cell)).collect::<Vec<_>>()
    };
    let header = ["from \\ to".into()].into_iter().chain(names.clone());
    Table::new(header, names.zip(report.link_grid()).enumerate().map(row))
}

fn as_of(time: Option<DateTime<Utc>>) -> String {
    time.map(|time| time.format(", as of %F %T UTC").to_string()).unwrap_or_default()
}

fn warnings<'a>(problems: impl Iterator<Item = &'a Problem>, notes: Vec<String>) -> Vec<String> {
    let lines = problems.map(|problem| problem.summary.to_string()).chain(notes);
    lines.map(|line| format!("! {line}")).collect()
}
