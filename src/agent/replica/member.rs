//! What one member's metrics say, from one scrape to the next.

use std::collections::HashMap;

use anyhow::{Context, Result};

use crate::config::{Endpoint, Replica};
use crate::exposition::{Exposition, Selector};
use crate::record::{Fitness, Timed, Unread};
use crate::slow_path::{Outcomes, Path};

/// The metrics that a member's settings name.
pub struct Selectors {
    leader: Option<Selector>,
    id: Option<Selector>,
    id_label: Option<String>,
    has_leader: Option<Selector>,
    learner: Option<Selector>,
    applied: Option<Selector>,
    latency: Option<Histogram>,
    disk: Option<Histogram>,
    commits: Vec<Commits>,
}

struct Histogram {
    count: Selector,
    sum: Selector,
}

struct Commits {
    path: Path,
    counter: Selector,
}

impl Selectors {
    pub fn of(replica: &Replica) -> Self {
        let selector = |written: &Option<String>| written.as_deref()?.parse::<Selector>().ok();
        let histogram = |written| {
            selector(written)
                .map(|all| Histogram { count: all.part("_count"), sum: all.part("_sum") })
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
                    Some(Commits { path: rule.event?, counter: selector(&rule.metric)? })
                })
                .collect(),
        }
    }

    pub fn all(&self) -> impl Iterator<Item = &Selector> {
        let gauges = [&self.leader, &self.id, &self.has_leader, &self.learner, &self.applied];
        let histograms = self.latency.iter().chain(&self.disk);
        (gauges.into_iter().flatten())
            .chain(histograms.flat_map(|histogram| [&histogram.count, &histogram.sum]))
            .chain(self.commits.iter().map(|commits| &commits.counter))
    }
}

/// What a member said of itself at one scrape.
#[derive(Clone, Default)]
pub struct Said {
    pub leader: Option<bool>,
    pub id: Option<String>,
    pub fitness: Fitness,
}

/// How far a member's counters have risen.
#[derive(Clone, Copy, Default)]
pub struct Counted {
    pub outcomes: Outcomes,
    pub timed: Option<Timed>,
    pub synced: Option<Timed>,
}

#[derive(Default)]
pub struct Member {
    /// `None` if it is not read.
    pub url: Option<Endpoint>,
    /// `None` before the first scrape, and after one that failed.
    pub(super) said: Option<Said>,
    pub(super) unread: Option<Unread>,
    /// Whether it was a learner when it last said.
    pub(super) learner: Option<bool>,
    /// What it had applied at each of the two scrapes before the last, the older first.
    pub(super) applied_earlier: [Option<u64>; 2],
    /// Since the last flush. `None` if no scrape has worked since then.
    pub(super) counted: Option<Counted>,
    has_worked: bool,
    /// Each counter's value at the last scrape.
    counters: HashMap<Selector, f64>,
}

impl Member {
    pub fn at(url: Option<Endpoint>) -> Self {
        Self { url, ..Self::default() }
    }

    /// Takes one scrape, and returns what was counted in it.
    pub fn read(&mut self, selectors: &Selectors, metrics: &Exposition) -> Result<Counted> {
        let value = |selector: &Option<Selector>| metrics.sum(selector.as_ref()?);
        let is_set = |selector| value(selector).map(|value| value > 0.0);
        let leads = |_| is_set(&selectors.leader).context("the leader_metric is not among them");
        let series = selectors.id.as_ref().and_then(|selector| metrics.select(selector).next());
        let id = series.and_then(|series| {
            series.labels.iter().find(|(name, _)| Some(name) == selectors.id_label.as_ref())
        });
        let said = Said {
            leader: selectors.leader.as_ref().map(leads).transpose()?,
            id: id.map(|(_, value)| value.clone()).filter(|id| id.len() <= 200),
            fitness: Fitness {
                has_leader: is_set(&selectors.has_leader),
                learner: is_set(&selectors.learner),
                applied: value(&selectors.applied).and_then(Fitness::index),
            },
        };
        self.learner = said.fitness.learner;
        let before = self.said.replace(said).and_then(|before| before.fitness.applied);
        self.applied_earlier = [self.applied_earlier[1], before];
        (self.unread, self.has_worked) = (None, true);
        Ok(self.count(selectors, metrics))
    }

    /// `answered` is whether anything came at all.
    pub fn fail(&mut self, why: &str, answered: bool) {
        let url = self.url.as_ref().map(Endpoint::to_string).unwrap_or_default();
        let down = self.has_worked && !answered;
        self.unread = Some(Unread { why: format!("{url}: {why:.150}"), down });
        (self.said, self.applied_earlier) = Default::default();
        self.counters.clear();
    }

    fn count(&mut self, selectors: &Selectors, metrics: &Exposition) -> Counted {
        let mut now = HashMap::new();
        let mut increase = |selector: &Selector| {
            let before = self.counters.get(selector).copied();
            // A series that has yet to appear starts from 0. One that has gone for a while does not.
            let value = metrics.sum(selector).or(before).unwrap_or(0.0).clamp(0.0, 1e15);
            now.insert(selector.clone(), value);
            // A counter that falls has restarted, and how far it had come is unknown.
            Some(value - before?).filter(|more| (0.0..1e9).contains(more))
        };
        let mut outcomes = Outcomes::default();
        for Commits { path, counter } in &selectors.commits {
            outcomes.count(*path, increase(counter).unwrap_or(0.0) as u64);
        }
        let [timed, synced] = [&selectors.latency, &selectors.disk].map(|histogram| {
            let Histogram { count, sum } = histogram.as_ref()?;
            let (writes, seconds) = increase(count).zip(increase(sum))?;
            Some(Timed { writes, seconds })
        });
        self.counters = now;

        let total = self.counted.get_or_insert_default();
        total.outcomes += outcomes;
        *total.timed.get_or_insert_default() += timed.unwrap_or_default();
        *total.synced.get_or_insert_default() += synced.unwrap_or_default();
        Counted { outcomes, timed, synced }
    }
}
