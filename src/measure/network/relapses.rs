//! Finds the links that keep going bad for longer than a window shows, and so look good in between.

use std::collections::{BTreeMap, VecDeque};

use crate::model::{Latency, Pair, RttMatrix};
use crate::util::clock::Millis;
use crate::util::stats::mean;

/// How many times in a probation each link's mean is noted.
const NOTES: Millis = 24;
/// A link is in a bad spell while its mean is over its best by this, and by [`BAD_SHARE`].
const BAD_MS: f64 = 10.0;
const BAD_SHARE: f64 = 0.2;
/// One spell may be an incident that has been put right. This many are a habit.
const HABIT: usize = 2;

/// A link that has had several bad spells.
#[derive(Clone, Copy, Debug)]
pub struct FlappingLink {
    pub link: Pair,
    /// Its mean over all that is remembered.
    pub usual: Latency,
    /// Its mean in its worst window.
    pub worst: Latency,
}

#[derive(Clone, Debug, Default)]
pub struct Relapses {
    /// The sites that the notes are of.
    sites: Vec<String>,
    notes: VecDeque<Note>,
    found: BTreeMap<Pair, FlappingLink>,
}

#[derive(Clone, Debug)]
struct Note {
    time: Millis,
    /// By pair of sites. `None` for a link that was cut or unknown.
    means_ms: Vec<Option<f32>>,
}

impl Relapses {
    /// Takes in what the window shows, and gives the links that relapsed within `probation`.
    pub fn step(
        &mut self,
        matrix: &RttMatrix,
        now: Millis,
        probation: Millis,
    ) -> Vec<FlappingLink> {
        let names = || matrix.sites().iter().map(|site| &site.name);
        if !names().eq(&self.sites) {
            *self = Self { sites: names().cloned().collect(), ..Self::default() };
        }
        if self.notes.back().is_none_or(|last| now - last.time >= probation / NOTES) {
            let mean_ms = |Pair { a, b }| {
                matrix.mean_trip(a, b).filter(|trip| trip.is_finite()).map(|trip| trip.ms() as f32)
            };
            self.notes
                .push_back(Note { time: now, means_ms: matrix.pairs().map(mean_ms).collect() });
            self.notes.retain(|note| now - note.time < probation);
            let each = matrix.pairs().enumerate();
            self.found = each
                .filter_map(|(index, link)| Some((link, self.flapping(index, link)?)))
                .collect();
        }
        self.found.values().copied().collect()
    }

    fn flapping(&self, index: usize, link: Pair) -> Option<FlappingLink> {
        let means: Vec<f64> =
            self.notes.iter().filter_map(|note| note.means_ms[index]).map(f64::from).collect();
        let best = means.iter().copied().reduce(f64::min)?;
        let is_bad = |ms: f64| ms - best > BAD_MS.max(best * BAD_SHARE);
        let is_known = self.found.contains_key(&link);
        // A habit is over only once a whole probation has had no spell.
        let enough = if is_known { 1 } else { HABIT };
        let spells = means.chunk_by(|&a, &b| is_bad(a) == is_bad(b)).filter(|run| is_bad(run[0]));
        (spells.count() >= enough).then_some(FlappingLink {
            link,
            usual: Latency::from_ms(mean(means.iter().copied())?),
            worst: Latency::from_ms(means.iter().copied().fold(best, f64::max)),
        })
    }
}
