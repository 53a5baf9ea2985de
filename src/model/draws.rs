//! A link's round trips over time.

use std::sync::Arc;

use super::latency::Latency;
use super::row::{Leg, Row};
use super::site::SiteId;

/// No draw counts for more than an hour, so that every mean is finite.
const LONGEST_NS: f64 = 3600e9;

/// One link's round trip at each moment, in time order, with the cost of loss in them. Clones
/// share the list.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Draws {
    row: Arc<Row>,
}

impl Draws {
    pub fn new(trips: impl IntoIterator<Item = Latency>) -> Self {
        // `abs` is for a negative zero, whose bits would sort last.
        let possible = |trip: Latency| trip.min(Latency::from_ns(LONGEST_NS)).ns().max(0.0).abs();
        Self { row: Arc::new(Row::new(trips.into_iter().map(possible).collect())) }
    }

    /// The round trips in time order, in nanoseconds.
    pub fn ns(&self) -> &[f64] {
        self.row.ns()
    }

    pub fn mean(&self) -> Latency {
        Latency::from_ns(self.leg().summary.mean)
    }

    pub(super) fn leg(&self) -> Leg<'_> {
        self.row.leg()
    }
}

/// The draws of every pair of sites that has some. It takes no room while none has.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct DrawTable {
    /// The lower triangle, row by row. Copies share it until one changes.
    cells: Arc<Vec<Option<Draws>>>,
    filled: usize,
    moments: usize,
}

impl DrawTable {
    pub fn moments(&self) -> usize {
        self.moments
    }

    pub fn get(&self, a: SiteId, b: SiteId) -> Option<&Draws> {
        self.cells.get(cell(a, b))?.as_ref()
    }

    pub fn set(&mut self, sites: usize, a: SiteId, b: SiteId, draws: Draws) {
        self.clear(a, b);
        if self.filled == 0 {
            self.cells = Arc::new(vec![None; cell(sites, 0)]);
            self.moments = draws.ns().len();
        }
        assert_eq!(draws.ns().len(), self.moments, "every link needs a draw for each moment");
        Arc::make_mut(&mut self.cells)[cell(a, b)] = Some(draws);
        self.filled += 1;
    }

    pub fn clear(&mut self, a: SiteId, b: SiteId) {
        if self.get(a, b).is_some() {
            Arc::make_mut(&mut self.cells)[cell(a, b)] = None;
            self.filled -= 1;
            if self.filled == 0 {
                *self = Self::default();
            }
        }
    }
}

fn cell(a: SiteId, b: SiteId) -> usize {
    let row = a.max(b);
    row * (row + 1) / 2 + a.min(b)
}
