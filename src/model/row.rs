//! Arithmetic on whole rows of moments, in nanoseconds.
//!
//! The loops are compiled for each instruction set, and add in the same order on all of them.

use multiversion::multiversion;

use super::quorum::QuorumSystem;

/// Running sums are kept apart, so that no addition waits for the one before.
const SUMS: usize = 8;

/// A delay at every moment.
#[derive(Debug, PartialEq)]
pub(crate) struct Row {
    /// It may be left empty for a delay that never varies.
    ns: Vec<f64>,
    summary: Summary,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Summary {
    pub mean: f64,
    pub least: f64,
    pub most: f64,
}

/// A multiple of a row: one of the delays that a request waits for in turn.
#[derive(Clone, Copy)]
pub(crate) struct Leg<'a> {
    ns: &'a [f64],
    times: f64,
    pub(super) summary: Summary,
}

impl Row {
    pub(super) fn new(ns: Vec<f64>) -> Self {
        Self { summary: summarise(&ns), ns }
    }

    pub(super) fn constant(ns: f64) -> Self {
        Self { ns: Vec::new(), summary: Leg::constant(ns).summary }
    }

    pub(super) fn ns(&self) -> &[f64] {
        &self.ns
    }

    pub fn leg(&self) -> Leg<'_> {
        Leg { ns: &self.ns, times: 1.0, summary: self.summary }
    }

    /// At each moment, the least of some sums of legs.
    pub fn least<'a, const N: usize>(sums: impl IntoIterator<Item = [Leg<'a>; N]>) -> Self {
        Self::nth(Vec::from_iter(sums), 0)
    }

    /// At each moment, the greatest of some sums of legs.
    pub fn most<'a, const N: usize>(sums: impl IntoIterator<Item = [Leg<'a>; N]>) -> Self {
        let sums = Vec::from_iter(sums);
        let last = sums.len() - 1;
        Self::nth(sums, last)
    }

    /// At each moment, the sum that has this place in rising order.
    pub(super) fn nth<const N: usize>(mut sums: Vec<[Leg; N]>, place: usize) -> Self {
        let least = |sum: &[Leg; N]| Summary::of_sum(sum).least;
        let most = |sum: &[Leg; N]| Summary::of_sum(sum).most;
        let mut nth_by = |end: &dyn Fn(&[Leg; N]) -> f64| {
            sums.select_nth_unstable_by(place, |a, b| end(a).total_cmp(&end(b)));
            end(&sums[place])
        };
        let floor = nth_by(&least);
        let ceiling = nth_by(&most);
        if floor == ceiling {
            return Self::constant(floor);
        }
        // Sums that are always below the answer, or always above it, need no sorting.
        let below = sums.iter().filter(|sum| most(sum) < floor).count();
        sums.retain(|sum| most(sum) >= floor && least(sum) <= ceiling);
        let moments = sums.iter().flatten().map(|leg| leg.ns.len()).max().unwrap_or(0);
        let fill = |i: usize, row: &mut [f64]| sums[i].iter().for_each(|leg| leg.add_to(row, 0));
        Self::new(nth_row(sums.len(), place - below, moments, fill))
    }

    /// At each moment, the one of the members' sums that completes a commit.
    pub(super) fn awaited<const N: usize>(sums: &[[Leg; N]], system: &QuorumSystem) -> Self {
        let moments = sums.iter().flatten().map(|leg| leg.ns.len()).max().unwrap_or(0);
        let fill = |i: usize, row: &mut [f64]| sums[i].iter().for_each(|leg| leg.add_to(row, 0));
        let row = awaited_row(sums.len(), system, moments.max(1), fill);
        if moments == 0 { Self::constant(row[0]) } else { Self::new(row) }
    }

    /// At each moment, the `kept` shortest of the legs, rising.
    pub(super) fn shortest(legs: &[Leg], kept: usize) -> Vec<Self> {
        let Some(moments) = legs.iter().map(|leg| leg.ns.len()).find(|&len| len > 0) else {
            return Self::floors(legs, kept);
        };
        let fill = |i: usize, row: &mut [f64]| legs[i].add_to(row, 0);
        let rows = sorted_rows(legs.len(), kept, Order::Rising, moments, fill);
        rows.chunks_exact(moments).map(|row| Self::new(row.to_vec())).collect()
    }

    /// Constants that [`shortest`](Self::shortest) never falls below.
    pub(super) fn floors(legs: &[Leg], kept: usize) -> Vec<Self> {
        let mut floors: Vec<f64> = legs.iter().map(|leg| leg.summary.least).collect();
        floors.sort_by(f64::total_cmp);
        floors.into_iter().take(kept).map(Self::constant).collect()
    }
}

impl Summary {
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

    pub(super) const fn constant(ns: f64) -> Self {
        Self { ns: &[], times: 1.0, summary: Summary { mean: ns, least: ns, most: ns } }
    }

    #[inline]
    pub fn times(self, factor: f64) -> Self {
        let Summary { mean, least, most } = self.summary;
        let summary = Summary { mean: mean * factor, least: least * factor, most: most * factor };
        Self { ns: self.ns, times: self.times * factor, summary }
    }

    /// Adds it to a row that holds the moments from `first` on.
    pub(super) fn add_to(&self, row: &mut [f64], first: usize) {
        if !self.ns.is_empty() {
            add_row(row, &self.ns[first..], self.times);
        } else if self.summary.mean != 0.0 {
            row.iter_mut().for_each(|sum| *sum += self.summary.mean);
        }
    }
}

/// The share of the moments at which the legs add up to more than `limit`.
#[inline]
pub(super) fn share_over<const N: usize>(legs: [Leg; N], mut limit: f64) -> f64 {
    let sum = Summary::of_sum(&legs);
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

/// At each moment, the value with this place in rising order among `count` rows, each of which
/// `fill` adds to a row of zeros.
pub(super) fn nth_row(
    count: usize,
    place: usize,
    moments: usize,
    fill: impl Fn(usize, &mut [f64]),
) -> Vec<f64> {
    let order = if 2 * place < count { Order::Rising } else { Order::Falling };
    let kept = (place + 1).min(count - place);
    let mut rows = sorted_rows(count, kept, order, moments, fill);
    rows.drain(..(kept - 1) * moments);
    rows
}

/// The same as [`nth_row`], for the value that completes a commit.
pub(super) fn awaited_row(
    count: usize,
    system: &QuorumSystem,
    moments: usize,
    fill: impl Fn(usize, &mut [f64]),
) -> Vec<f64> {
    let mut rows = vec![0.0; count * moments];
    for (member, row) in rows.chunks_exact_mut(moments).enumerate() {
        fill(member, row);
    }
    let awaited = |moment: usize| {
        let time = |member: usize| rows[member * moments + moment];
        time(system.last_awaited(time))
    };
    (0..moments).map(awaited).collect()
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
    moments: usize,
    fill: impl Fn(usize, &mut [f64]),
) -> Vec<f64> {
    let mut rows = Vec::with_capacity((kept + 1) * moments);
    for operand in 0..count {
        let filled = rows.len();
        rows.resize(filled + moments, 0.0);
        let (sorted, new) = rows.split_at_mut(filled);
        fill(operand, new);
        for held in sorted.chunks_exact_mut(moments) {
            match order {
                Order::Rising => order_rows(held, new),
                Order::Falling => order_rows(new, held),
            }
        }
        rows.truncate(kept * moments);
    }
    rows
}

/// Leaves the smaller of each moment's two values in `low`.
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
    let moments = legs[0].ns.len();
    let rows: [&[f64]; N] = std::array::from_fn(|i| &legs[i].ns[..moments]);
    let mut count = 0;
    for moment in 0..moments {
        let mut sum = 0.0;
        for (row, leg) in rows.iter().zip(legs) {
            sum += row[moment] * leg.times;
        }
        count += u64::from(sum > limit);
    }
    count
}

#[multiversion(targets("x86_64+avx2"))]
fn summarise(row: &[f64]) -> Summary {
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
    Summary {
        mean: sums.iter().chain(rest).sum::<f64>() / row.len().max(1) as f64,
        least: least.iter().chain(rest).copied().fold(f64::INFINITY, f64::min),
        most: most.iter().chain(rest).copied().fold(0.0, f64::max),
    }
}
