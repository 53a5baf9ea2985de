//! What one member says, from one look to the next.

use std::collections::BTreeMap;

use super::selectors::Sample;
use crate::config::Endpoint;
use crate::measure::record::{Fitness, Requests, Timed, Unread, View};
use crate::measure::slow_path::{Outcomes, Path};
use crate::systems::Facts;

/// What a member reported about itself at one scrape.
#[derive(Clone, Default)]
pub struct Said {
    pub leader: Option<bool>,
    pub id: Option<String>,
    pub name: Option<String>,
    pub values: BTreeMap<String, String>,
    pub fitness: Fitness,
    pub unfit: Option<String>,
    pub view: Option<View>,
    pub lists_groups: bool,
}

/// How far a member's counters have risen.
#[derive(Clone, Copy, Default)]
pub struct Counted {
    pub outcomes: Outcomes,
    pub timed: Option<Timed>,
    pub synced: Option<Timed>,
    pub requests: Option<Requests>,
}

#[derive(Default)]
pub struct Member {
    /// `None` if the member is not scraped.
    pub url: Option<Endpoint>,
    /// `None` before the first scrape, and after one that failed.
    pub(super) said: Option<Said>,
    pub(super) unread: Option<Unread>,
    /// Why no member is found, where none is expected and none has ever been read.
    pub vacant: Option<String>,
    /// Whether the member was a learner at its last successful scrape.
    pub(super) learner: Option<bool>,
    /// The applied index at each of the two scrapes before the last, the older first.
    pub(super) applied_earlier: [Option<u64>; 2],
    /// The increases since the last flush. `None` if no scrape has worked since then.
    pub(super) counted: Option<Counted>,
    has_worked: bool,
    /// The counters at the last scrape.
    last: Option<Counters>,
}

/// A counter is `None` while the replica does not expose it.
#[derive(Default)]
struct Counters {
    commits: Vec<f64>,
    latency_count: Option<f64>,
    latency_sum: Option<f64>,
    disk_count: Option<f64>,
    disk_sum: Option<f64>,
    writes: Option<f64>,
    reads: Option<f64>,
}

impl Member {
    pub fn at(url: Option<Endpoint>) -> Self {
        Self { url, ..Self::default() }
    }

    /// Whether any scrape of this endpoint has succeeded.
    pub fn has_worked(&self) -> bool {
        self.has_worked
    }

    /// Applies one scrape, and returns how far it raised the counters.
    pub fn read(&mut self, sample: &Sample) -> Counted {
        let said = Said::of(&sample.facts);
        self.learner = said.fitness.learner;
        let before = self.said.replace(said).and_then(|before| before.fitness.applied);
        self.applied_earlier = [self.applied_earlier[1], before];
        (self.unread, self.vacant, self.has_worked) = (None, None, true);
        self.count(sample)
    }

    /// Records a failed scrape. `answered` is whether the replica responded at all.
    pub fn fail(&mut self, why: &str, answered: bool) {
        let down = self.has_worked && !answered;
        self.vacant = None;
        self.unread = Some(Unread { why: why.into(), down });
        (self.said, self.applied_earlier, self.last) = Default::default();
    }

    fn count(&mut self, Sample { facts, commits, unit }: &Sample) -> Counted {
        let before = self.last.take().unwrap_or_default();
        let Facts { latency_count, latency_sum, disk_count, disk_sum, writes, reads, .. } = *facts;
        let mut now = Counters {
            commits: Vec::new(),
            latency_count,
            latency_sum,
            disk_count,
            disk_sum,
            writes,
            reads,
        };
        let mut outcomes = Outcomes::default();
        for (index, counter) in commits.iter().enumerate() {
            let before = before.commits.get(index).copied();
            // A series that has yet to appear starts from 0. One that has vanished keeps its last
            // value.
            let value = counter.value.or(before).unwrap_or(0.0).clamp(0.0, 1e15);
            outcomes.count(counter.path, increase(before, Some(value)).unwrap_or(0.0) as u64);
            now.commits.push(value);
        }
        if commits.iter().any(|counter| counter.is_all_writes) {
            outcomes.fast = outcomes.fast.saturating_sub(outcomes.all_slow());
            if facts.leads != Some(true) {
                outcomes = Outcomes::default();
            }
        }
        // Were the fast counter left off the page, every write would seem slow.
        let mut fast = commits.iter().filter(|counter| counter.path == Path::Fast).peekable();
        if fast.peek().is_some() && fast.all(|counter| counter.value.is_none()) {
            outcomes = Outcomes::default();
        }
        // A summary that vanishes may come back from 0, so it counts only across two scrapes in a
        // row.
        let timing = |count: Option<f64>, sum: Option<f64>| {
            Some(Timed { writes: count?, seconds: sum? / unit.in_a_second() })
        };
        let timed = timing(
            increase(before.latency_count, latency_count),
            increase(before.latency_sum, latency_sum),
        );
        let synced =
            timing(increase(before.disk_count, disk_count), increase(before.disk_sum, disk_sum));
        let requests = increase(before.writes, writes)
            .map(|writes| Requests { writes, reads: increase(before.reads, reads) });
        self.last = Some(now);

        let total = self.counted.get_or_insert_default();
        total.outcomes += outcomes;
        *total.timed.get_or_insert_default() += timed.unwrap_or_default();
        *total.synced.get_or_insert_default() += synced.unwrap_or_default();
        Requests::add(&mut total.requests, requests);
        Counted { outcomes, timed, synced, requests }
    }

    /// Call this when a reload may have named other counters.
    pub fn forget_counters(&mut self) {
        self.last = None;
    }
}

/// A counter that falls has restarted, and how far it had come is unknown.
fn increase(before: Option<f64>, now: Option<f64>) -> Option<f64> {
    Some(now? - before?).filter(|more| (0.0..1e9).contains(more))
}

impl Said {
    /// An unfit member reads as one that sees no leader, which older controllers understand.
    fn of(facts: &Facts) -> Self {
        let is_fit = facts.unfit.is_none();
        let leader = if is_fit { facts.leads } else { Some(false) };
        Self {
            leader,
            id: facts.id.clone(),
            name: facts.name.clone(),
            values: facts.values.clone(),
            fitness: Fitness {
                has_leader: if is_fit { facts.has_leader } else { Some(false) },
                learner: facts.learner,
                applied: facts.applied.and_then(Fitness::index),
                synchronous: facts.synchronous,
            },
            unfit: facts.unfit.clone(),
            view: facts.view().filter(|_| leader == Some(true)),
            lists_groups: is_fit && facts.groups.is_some(),
        }
    }
}
