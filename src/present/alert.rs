//! A report as alerts. Labels are an alert's identity, so all that can change is an annotation.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::assess::Fault;
use crate::report::{Phase, Problem, Recommendation, Report};

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Alert {
    pub labels: BTreeMap<String, String>,
    pub annotations: BTreeMap<String, String>,
    pub started_at: DateTime<Utc>,
    pub ended_at: Option<DateTime<Utc>>,
}

type Pairs<'a> = &'a [(&'a str, Option<&'a str>)];

impl Alert {
    pub fn new(
        name: &str,
        cluster: &str,
        labels: Pairs,
        annotations: Pairs,
        started_at: DateTime<Utc>,
    ) -> Self {
        let map = |pairs: Pairs| {
            pairs
                .iter()
                .filter_map(|&(key, value)| Some((key.to_owned(), value?.to_owned())))
                .collect()
        };
        let labels = [&[("alertname", Some(name)), ("cluster", Some(cluster))], labels].concat();
        Self { labels: map(&labels), annotations: map(annotations), started_at, ended_at: None }
    }

    /// A label or an annotation, or nothing.
    pub fn get(&self, key: &str) -> &str {
        self.labels.get(key).or(self.annotations.get(key)).map_or("", String::as_str)
    }
}

impl Report {
    /// Those that fire.
    pub fn alerts(&self) -> Vec<Alert> {
        let recommended =
            self.recommendations.iter().filter_map(|option| option.alert(&self.cluster));
        let problems = self.problems.iter().filter(|problem| problem.firing);
        recommended.chain(problems.map(|problem| problem.alert(&self.cluster))).collect()
    }
}

impl Recommendation {
    /// All that is said of it after its summary, a line for each point.
    pub fn details(&self) -> String {
        let steps = self.steps.iter().enumerate().map(|(i, step)| format!("{}. {step}", i + 1));
        self.cause.iter().chain(&self.caveats).cloned().chain(steps).collect::<Vec<_>>().join("\n")
    }

    fn alert(&self, cluster: &str) -> Option<Alert> {
        let summary = match self.phase {
            Phase::Firing => self.summary.clone(),
            _ => format!("{} {}", self.reason, self.summary),
        };
        let labels = [("kind", Some(self.kind.name())), ("severity", Some("info"))];
        let annotations: Pairs = &[
            ("summary", Some(&summary)),
            ("description", Some(&self.details())),
            ("protocol", Some(self.layout.protocol.name())),
            ("replicas", Some(&self.layout.replicas.join(","))),
            ("leader", self.layout.leader.as_deref()),
            ("gain_ms", Some(&format!("{:.1}", self.gain_ms))),
            ("command", self.command.as_deref()),
        ];
        Some(Alert::new(
            self.kind.alert_name(),
            cluster,
            &labels,
            annotations,
            self.since.filter(|_| self.firing)?,
        ))
    }
}

impl Problem {
    fn alert(&self, cluster: &str) -> Alert {
        let severity = if self.alert == Fault::QuorumLost { "critical" } else { "warning" };
        let labels = [("site", self.site.as_deref()), ("severity", Some(severity))];
        Alert::new(
            &self.alert.alert_name(),
            cluster,
            &labels,
            &[("summary", Some(&self.summary))],
            self.since,
        )
    }
}
