use serde::{Deserialize, Serialize};

use crate::measure::record::RecordRange;

/// Record numbers, with both ends included. In JSON it is a pair.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(from = "(i64, i64)", into = "(i64, i64)")]
struct Range {
    first: i64,
    last: i64,
}

impl From<(i64, i64)> for Range {
    fn from((first, last): (i64, i64)) -> Self {
        Self { first, last }
    }
}

impl From<Range> for (i64, i64) {
    fn from(range: Range) -> Self {
        (range.first, range.last)
    }
}

impl Range {
    fn overlaps(self, first: i64, last: i64) -> bool {
        self.first <= last && self.last >= first
    }
}

/// A set of record numbers, as sorted ranges that do not touch.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(transparent)]
pub struct Ranges {
    sorted: Vec<Range>,
}

impl Ranges {
    pub const NONE: Self = Self { sorted: Vec::new() };

    pub fn add(&mut self, first: i64, last: i64) {
        if first > last {
            return;
        }
        let touches =
            |range: &mut Range| range.overlaps(first.saturating_sub(1), last.saturating_add(1));
        let mut joined = Range { first, last };
        for touching in self.sorted.extract_if(.., touches) {
            joined.first = joined.first.min(touching.first);
            joined.last = joined.last.max(touching.last);
        }
        let place = self.sorted.partition_point(|range| range.first < joined.first);
        self.sorted.insert(place, joined);
    }

    pub fn overlaps(&self, first: i64, last: i64) -> bool {
        self.sorted.iter().any(|range| range.overlaps(first, last))
    }

    /// The highest number, or 0.
    pub fn end(&self) -> i64 {
        self.sorted.last().map_or(0, |range| range.last)
    }

    /// What is missing from 1 to `end`, newest first.
    pub fn gaps(&self, end: i64) -> Vec<RecordRange> {
        let limit = end.saturating_add(1);
        let mut gaps = Vec::new();
        let mut before = limit;
        for range in self.sorted.iter().rev() {
            gaps.push(RecordRange { after: range.last, before });
            before = range.first.min(limit);
        }
        gaps.push(RecordRange { after: 0, before });
        gaps.retain(|gap| gap.before.saturating_sub(gap.after) > 1);
        gaps
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn a_cursor_is_stored_as_an_array_of_pairs() {
        let mut ranges: Ranges = serde_json::from_str("[[1,4],[9,9]]").unwrap();
        ranges.add(5, 6);
        assert_eq!(serde_json::to_string(&ranges).unwrap(), "[[1,6],[9,9]]");
    }

    #[test]
    fn ranges_hold_what_a_set_holds() {
        let rng = &mut fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let (mut ranges, mut set) = (Ranges::default(), BTreeSet::new());
            for _ in 0..rng.u8(..8) {
                let first = rng.i64(1..40);
                let last = first + rng.i64(-1..6);
                assert!(
                    last < first
                        || ranges.overlaps(first, last) == (first..=last).any(|n| set.contains(&n))
                );
                ranges.add(first, last);
                set.extend(first..=last);
            }
            let missing: Vec<i64> =
                ranges.gaps(30).iter().flat_map(|gap| (gap.after + 1..gap.before).rev()).collect();
            assert_eq!(missing, (1..=30).rev().filter(|n| !set.contains(n)).collect::<Vec<_>>());
            assert_eq!(ranges.end(), set.last().copied().unwrap_or(0));
        }
    }
}
