//! Arithmetic on whole rows of time slices, in nanoseconds.
//!
//! The loops are compiled for each instruction set, and add in the same order on all of them.

use multiversion::multiversion;

use crate::model::members::QuorumSystem;

/// Running sums are kept apart, so that no addition waits for the one before.
const SUMS: usize = 8;

/// A delay in every time slice.
#[derive(Debug, PartialEq)]
pub(crate) struct Row {
    /// May be empty for a delay that never varies.
    ns: Vec<f64>,
    summary: RowSummary,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct RowSummary {
    pub mean: f64,
    pub least: f64,
    pub most: f64,
}

/// A multiple of a row: one of the delays that a request waits for in turn.
#[derive(Clone, Copy)]
pub(crate) struct Leg<'a> {
    ns: &'a [f64],
    times: f64,
    pub(crate) summary: RowSummary,
}

impl Row {
    pub(crate) fn new(ns: Vec<f64>) -> Self {
        Self { summary: summarise(&ns), ns }
    }

    pub(crate) fn constant(ns: f64) -> Self {
        Self { ns: Vec::new(), summary: Leg::constant(ns).summary }
    }

    pub(crate) fn ns(&self) -> &[f64] {
        &self.ns
    }

    pub fn leg(&self) -> Leg<'_> {
        Leg { ns: &self.ns, times: 1.0, summary: self.summary }
    }

    /// In each time slice, the least of some sums of legs.
    pub fn least<'a, const N: usize>(sums: impl IntoIterator<Item = [Leg<'a>; N]>) -> Self {
        Self::nth(Vec::from_iter(sums), 0)
    }

    /// In each time slice, the greatest of some sums of legs.
    pub fn most<'a, const N: usize>(sums: impl IntoIterator<Item = [Leg<'a>; N]>) -> Self {
        let sums = Vec::from_iter(sums);
        let last = sums.len() - 1;
        Self::nth(sums, last)
    }

    /// In each time slice, the sum that has this rank in rising order.
    pub(crate) fn nth<const N: usize>(mut sums: Vec<[Leg; N]>, rank: usize) -> Self {
        let least = |sum: &[Leg; N]| RowSummary::of_sum(sum).least;
        let most = |sum: &[Leg; N]| RowSummary::of_sum(sum).most;
        let mut nth_by = |end: &dyn Fn(&[Leg; N]) -> f64| {
            sums.select_nth_unstable_by(rank, |a, b| end(a).total_cmp(&end(b)));
            end(&sums[rank])
        };
        let floor = nth_by(&least);
        let ceiling = nth_by(&most);
        if floor == ceiling {
            return Self::constant(floor);
        }
        // Sums that are always below the answer, or always above it, need no sorting.
        let below = sums.iter().filter(|sum| most(sum) < floor).count();
        sums.retain(|sum| most(sum) >= floor && least(sum) <= ceiling);
        let slice_count = sums.iter().flatten().map(|leg| leg.ns.len()).max().unwrap_or(0);
        let fill = |i: usize, row: &mut [f64]| sums[i].iter().for_each(|leg| leg.add_to(row, 0));
        Self::new(nth_row(sums.len(), rank - below, slice_count, fill))
    }

    /// In each time slice, the one of the members' sums that completes a commit.
    pub(crate) fn awaited<const N: usize>(sums: &[[Leg; N]], system: &QuorumSystem) -> Self {
        let slice_count = sums.iter().flatten().map(|leg| leg.ns.len()).max().unwrap_or(0);
        let fill = |i: usize, row: &mut [f64]| sums[i].iter().for_each(|leg| leg.add_to(row, 0));
        let row = awaited_row(sums.len(), system, slice_count.max(1), fill);
        if slice_count == 0 { Self::constant(row[0]) } else { Self::new(row) }
    }

    /// In each time slice, the `kept` shortest of the legs, rising.
    pub(crate) fn shortest(legs: &[Leg], kept: usize) -> Vec<Self> {
        let Some(slice_count) = legs.iter().map(|leg| leg.ns.len()).find(|&len| len > 0) else {
            return Self::floors(legs, kept);
        };
        let fill = |i: usize, row: &mut [f64]| legs[i].add_to(row, 0);
        let rows = sorted_rows(legs.len(), kept, Order::Rising, slice_count, fill);
        rows.chunks_exact(slice_count).map(|row| Self::new(row.to_vec())).collect()
    }

    /// Constants that [`shortest`](Self::shortest) never falls below.
    pub(crate) fn floors(legs: &[Leg], kept: usize) -> Vec<Self> {
        let mut floors: Vec<f64> = legs.iter().map(|leg| leg.summary.least).collect();
        floors.sort_by(f64::total_cmp);
        floors.into_iter().take(kept).map(Self::constant).collect()
    }
}

impl RowSummary {
    /// The mean of the legs' sum, and limits that it keeps within.
    #[inline]
    pub fn of_sum(legs: &[Leg]) -> Self {
        let mut sum = Self { mean: 0.0, least: 0.0, most: 0.0 };
        for Leg { summary, .. } in legs {
            sum.mean += summary.mean;
            sum.least += summary.least;
            sum.most += summary.most;
        }
        sum
    }
}

impl Leg<'_> {
    pub const ZERO: Self = Self::constant(0.0);

    pub(crate) const fn constant(ns: f64) -> Self {
        Self { ns: &[], times: 1.0, summary: RowSummary { mean: ns, least: ns, most: ns } }
    }

    #[inline]
    pub fn times(self, factor: f64) -> Self {
        let RowSummary { mean, least, most } = self.summary;
        let summary =
            RowSummary { mean: mean * factor, least: least * factor, most: most * factor };
        Self { ns: self.ns, times: self.times * factor, summary }
    }

    /// Adds the leg to a row that holds the time slices from `first` on.
    pub(crate) fn add_to(&self, row: &mut [f64], first: usize) {
        if !self.ns.is_empty() {
            add_row(row, &self.ns[first..], self.times);
        } else if self.summary.mean != 0.0 {
            row.iter_mut().for_each(|sum| *sum += self.summary.mean);
        }
    }
}

/// The share of the time slices in which the legs add up to more than `limit`.
#[inline]
pub(crate) fn share_over<const N: usize>(legs: [Leg; N], mut limit: f64) -> f64 {
    let sum = RowSummary::of_sum(&legs);
    if sum.most <= limit {
        return 0.0;
    }
    let Some(varying) = legs.iter().find(|leg| !leg.ns.is_empty() && sum.least <= limit) else {
        return 1.0;
    };
    let mut rows = legs;
    for leg in rows.iter_mut().filter(|leg| leg.ns.is_empty()) {
        limit -= leg.summary.mean;
        *leg = varying.times(0.0);
    }
    count_over(&rows, limit) as f64 / varying.ns.len() as f64
}

/// In each time slice, the value with this rank in rising order among `count` rows, each of which
/// `fill` adds to a row of zeros.
pub(crate) fn nth_row(
    count: usize,
    rank: usize,
    slice_count: usize,
    fill: impl Fn(usize, &mut [f64]),
) -> Vec<f64> {
    let order = if 2 * rank < count { Order::Rising } else { Order::Falling };
    let kept = (rank + 1).min(count - rank);
    let mut rows = sorted_rows(count, kept, order, slice_count, fill);
    rows.drain(..(kept - 1) * slice_count);
    rows
}

/// In each time slice, the value that completes a commit. `fill` is as for [`nth_row`].
pub(crate) fn awaited_row(
    count: usize,
    system: &QuorumSystem,
    slice_count: usize,
    fill: impl Fn(usize, &mut [f64]),
) -> Vec<f64> {
    let mut rows = vec![0.0; count * slice_count];
    for (member, row) in rows.chunks_exact_mut(slice_count).enumerate() {
        fill(member, row);
    }
    let awaited = |slice: usize| {
        let time = |member: usize| rows[member * slice_count + slice];
        time(system.last_awaited(time))
    };
    (0..slice_count).map(awaited).collect()
}

#[derive(Clone, Copy)]
enum Order {
    Rising,
    Falling,
}

/// An insertion sort of whole rows, which keeps only the first few, one after the other.
fn sorted_rows(
    count: usize,
    kept: usize,
    order: Order,
    slice_count: usize,
    fill: impl Fn(usize, &mut [f64]),
) -> Vec<f64> {
    let mut rows = Vec::with_capacity((kept + 1) * slice_count);
    for operand in 0..count {
        let filled = rows.len();
        rows.resize(filled + slice_count, 0.0);
        let (sorted, new) = rows.split_at_mut(filled);
        fill(operand, new);
        for held in sorted.chunks_exact_mut(slice_count) {
            match order {
                Order::Rising => order_rows(held, new),
                Order::Falling => order_rows(new, held),
            }
        }
        rows.truncate(kept * slice_count);
    }
    rows
}

/// Leaves the smaller of each time slice's two values in `low`.
#[multiversion(targets("x86_64+avx2"))]
fn order_rows(low: &mut [f64], high: &mut [f64]) {
    for (low, high) in low.iter_mut().zip(high) {
        let smaller = if *low < *high { *low } else { *high };
        *high = if *low > *high { *low } else { *high };
        *low = smaller;
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn add_row(row: &mut [f64], other: &[f64], times: f64) {
    for (sum, value) in row.iter_mut().zip(other) {
        *sum += value * times;
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn count_over<const N: usize>(legs: &[Leg; N], limit: f64) -> u64 {
    let slice_count = legs[0].ns.len();
    let rows: [&[f64]; N] = std::array::from_fn(|i| &legs[i].ns[..slice_count]);
    let mut count = 0;
    for slice in 0..slice_count {
        let mut sum = 0.0;
        for (row, leg) in rows.iter().zip(legs) {
            sum += row[slice] * leg.times;
        }
        count += u64::from(sum > limit);
    }
    count
}

#[multiversion(targets("x86_64+avx2"))]
fn summarise(row: &[f64]) -> RowSummary {
    let mut sums = [0.0; SUMS];
    let mut least = [f64::INFINITY; SUMS];
    let mut most = [0.0; SUMS];
    let (chunks, rest) = row.as_chunks::<SUMS>();
    for chunk in chunks {
        for i in 0..SUMS {
            sums[i] += chunk[i];
            least[i] = if chunk[i] < least[i] { chunk[i] } else { least[i] };
            most[i] = if chunk[i] > most[i] { chunk[i] } else { most[i] };
        }
    }
    RowSummary {
        mean: sums.iter().chain(rest).sum::<f64>() / row.len().max(1) as f64,
        least: least.iter().chain(rest).copied().fold(f64::INFINITY, f64::min),
        most: most.iter().chain(rest).copied().fold(0.0, f64::max),
    }
}
