//! The metrics that a member's settings name, and what they add to its facts.

use anyhow::{Context, Result};

use crate::config::{Replica, TimeUnit};
use crate::formats::exposition::{Exposition, MetricSelector};
use crate::measure::record::MAX_TEXT;
use crate::measure::slow_path::CommitPath;
use crate::systems::ReplicaFacts;

pub struct Selectors {
    leader: Option<MetricSelector>,
    id: Option<MetricSelector>,
    id_label: Option<String>,
    has_leader: Option<MetricSelector>,
    learner: Option<MetricSelector>,
    applied: Option<MetricSelector>,
    latency: Option<HistogramSelectors>,
    disk: Option<HistogramSelectors>,
    commits: Vec<CommitSelector>,
    unit: TimeUnit,
}

struct HistogramSelectors {
    count: MetricSelector,
    sum: MetricSelector,
}

struct CommitSelector {
    path: CommitPath,
    is_all_writes: bool,
    counter: MetricSelector,
}

/// All that one scrape found of one member.
pub struct MemberSample {
    pub facts: ReplicaFacts,
    pub commits: Vec<CommitCounter>,
    pub unit: TimeUnit,
}

pub struct CommitCounter {
    pub path: CommitPath,
    /// Whether the counter includes the slow writes along with the fast, for the whole group.
    pub is_all_writes: bool,
    pub value: Option<f64>,
}

impl Selectors {
    pub fn of(replica: &Replica) -> Self {
        let selector =
            |written: &Option<String>| written.as_deref()?.parse::<MetricSelector>().ok();
        let histogram = |written| {
            selector(written)
                .map(|all| HistogramSelectors { count: all.part("_count"), sum: all.part("_sum") })
        };
        let rules = replica.rules().iter();
        Self {
            leader: selector(&replica.leader_metric),
            id: selector(&replica.id_metric),
            id_label: replica.id_label.clone(),
            has_leader: selector(&replica.has_leader_metric),
            learner: selector(&replica.learner_metric),
            applied: selector(&replica.applied_metric),
            latency: histogram(&replica.latency_metric),
            disk: histogram(&replica.disk_metric),
            commits: rules
                .filter_map(|rule| {
                    let path = if rule.all_writes { CommitPath::Fast } else { rule.event? };
                    Some(CommitSelector {
                        path,
                        is_all_writes: rule.all_writes,
                        counter: selector(&rule.metric)?,
                    })
                })
                .collect(),
            unit: replica.latency_unit.unwrap_or_default(),
        }
    }

    pub fn all(&self) -> impl Iterator<Item = &MetricSelector> {
        let gauges = [&self.leader, &self.id, &self.has_leader, &self.learner, &self.applied];
        let histograms = self.latency.iter().chain(&self.disk);
        (gauges.into_iter().flatten())
            .chain(histograms.flat_map(|histogram| [&histogram.count, &histogram.sum]))
            .chain(self.commits.iter().map(|commits| &commits.counter))
    }

    /// A configured metric that is on the page overrides an expression for the same fact.
    pub fn sample(&self, metrics: &Exposition, facts: ReplicaFacts) -> Result<MemberSample> {
        let value = |selector: &Option<MetricSelector>| metrics.sum(selector.as_ref()?);
        let is_set = |selector| value(selector).map(|value| value > 0.0);
        let count =
            |histogram: &Option<HistogramSelectors>| metrics.sum(&histogram.as_ref()?.count);
        let sum = |histogram: &Option<HistogramSelectors>| metrics.sum(&histogram.as_ref()?.sum);
        let leads = is_set(&self.leader).or(facts.leads);
        if self.leader.is_some() && facts.unfit.is_none() {
            leads.context("the leader_metric is not among them")?;
        }
        let series = self.id.as_ref().and_then(|selector| metrics.select(selector).next());
        let id = series.and_then(|series| {
            series.labels.iter().find(|(name, _)| Some(name) == self.id_label.as_ref())
        });
        let facts = ReplicaFacts {
            leads,
            id: id.map(|(_, value)| value.clone()).filter(|id| id.len() <= MAX_TEXT).or(facts.id),
            has_leader: is_set(&self.has_leader).or(facts.has_leader),
            learner: is_set(&self.learner).or(facts.learner),
            applied: value(&self.applied).or(facts.applied),
            latency_count: count(&self.latency).or(facts.latency_count),
            latency_sum: sum(&self.latency).or(facts.latency_sum),
            disk_count: count(&self.disk).or(facts.disk_count),
            disk_sum: sum(&self.disk).or(facts.disk_sum),
            ..facts
        };
        let counter = |each: &CommitSelector| CommitCounter {
            path: each.path,
            is_all_writes: each.is_all_writes,
            value: metrics.sum(&each.counter),
        };
        Ok(MemberSample {
            facts,
            commits: self.commits.iter().map(counter).collect(),
            unit: self.unit,
        })
    }
}
