//! The best placements so far, shared by all threads.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{PoisonError, RwLock};

use super::outcome::Candidate;
use super::rules::{ChangeSize, Rules};
use crate::model::{Deployment, MAX_REPLICAS, Slot};

/// A total order on placements, so the answer cannot depend on the order of the search.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(super) struct RankKey {
    pub latency: f64,
    change_size: ChangeSize,
    /// The members' ranks in rising order, role by role, and padded with zeros.
    ranks: [u32; MAX_REPLICAS],
}

impl RankKey {
    pub fn new(
        latency: f64,
        change_size: ChangeSize,
        slots: impl Iterator<Item = Slot>,
        rules: &Rules,
    ) -> Self {
        let mut key = Self { latency, change_size, ranks: [0; MAX_REPLICAS] };
        let mut count = 0;
        for Slot { site, role } in slots {
            // Voters decide a tie first, as they are of the most use near the clients.
            let role = if role.leads() { 0 } else { role as usize + 1 };
            key.ranks[count] = (role * rules.rank.len() + rules.rank[site] + 1) as u32;
            count += 1;
        }
        key.ranks[..count].sort_unstable();
        key
    }
}

struct Ranked {
    key: RankKey,
    candidate: Candidate,
}

pub(super) struct Ranking<'a> {
    pub rules: &'a Rules<'a>,
    size: usize,
    entries: RwLock<Vec<Ranked>>,
    /// The bits of the last entry's latency once the list is full, for reading without the lock.
    threshold: AtomicU64,
}

impl<'a> Ranking<'a> {
    pub fn new(rules: &'a Rules<'a>, size: usize) -> Self {
        let threshold = AtomicU64::new(f64::INFINITY.to_bits());
        Self { rules, size, entries: RwLock::default(), threshold }
    }

    /// Anything slower than this cannot enter.
    pub fn threshold(&self) -> f64 {
        f64::from_bits(self.threshold.load(Ordering::Relaxed))
    }

    pub fn would_take(&self, key: &RankKey) -> bool {
        let entries = self.entries.read().unwrap_or_else(PoisonError::into_inner);
        entries.get(self.size - 1).is_none_or(|last| *key < last.key)
    }

    /// Keeps a placement if it is allowed and among the best.
    pub fn offer(&self, slots: &[Slot]) {
        let placed = self.rules.deployment(slots);
        if self.rules.admits(&placed) {
            self.rank(&placed);
        }
    }

    /// Evaluates an allowed placement with the models themselves, and keeps it if it is among the
    /// best.
    pub fn rank(&self, placed: &Deployment) {
        let Some(candidate) = self.rules.with_best_leader(placed, self.threshold()) else { return };
        let slots = placed.slots();
        let change_size = self.rules.change_size_of(&slots);
        let key = RankKey::new(candidate.latency.ns(), change_size, slots.into_iter(), self.rules);
        let mut entries = self.entries.write().unwrap_or_else(PoisonError::into_inner);
        let place = entries.partition_point(|other| other.key < key);
        if entries.get(place).is_none_or(|other| other.key != key) {
            entries.insert(place, Ranked { key, candidate });
            entries.truncate(self.size);
        }
        if let Some(last) = entries.get(self.size - 1) {
            self.threshold.store(last.key.latency.to_bits(), Ordering::Relaxed);
        }
    }

    pub fn best(&self) -> Option<Candidate> {
        let entries = self.entries.read().unwrap_or_else(PoisonError::into_inner);
        entries.first().map(|best| best.candidate.clone())
    }

    pub fn into_candidates(self) -> Vec<Candidate> {
        let entries = self.entries.into_inner().unwrap_or_else(PoisonError::into_inner);
        entries.into_iter().map(|entry| entry.candidate).collect()
    }
}
