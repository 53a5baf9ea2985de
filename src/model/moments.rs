//! Works out recorded formulas at every moment, a whole row of moments at a time. Rows are in
//! nanoseconds.

use std::cell::OnceCell;

use super::draws::Draws;
use super::latency::Latency;
use super::matrix::{Pair, RttMatrix};
use super::site::SiteId;
use super::tape::{Operation, Term, TermId, Terms};
use super::time::Case;

/// Recorded formulas, on a network's draws.
pub(super) struct Moments<'a> {
    pub terms: &'a Terms,
    pub matrix: &'a RttMatrix,
    /// A link that is kept at its typical figure.
    held: Option<Pair>,
    /// By term: the row of each quorum that has been asked for. Clients share them.
    quorums: Vec<OnceCell<Box<Quorum>>>,
}

struct Quorum {
    row: Vec<f64>,
    mean: Latency,
}

/// One way that a request goes: the terms that it waits for in turn, none of which branches.
pub(super) struct Path<'a> {
    pub share: f64,
    pub parts: &'a [TermId],
}

/// The part of a link's round trip that a message takes.
struct Leg<'a> {
    draws: &'a Draws,
    part: f64,
}

impl<'a> Moments<'a> {
    pub fn new(terms: &'a Terms, matrix: &'a RttMatrix) -> Self {
        let quorums = terms.list.iter().map(|_| OnceCell::new()).collect();
        Self { terms, matrix, held: None, quorums }
    }

    /// The same, were one link always at its typical figure.
    pub fn holding(&self, link: Pair) -> Self {
        Self { held: Some(link), ..Self::new(self.terms, self.matrix) }
    }

    /// How many there are. A plain table is one moment.
    pub fn count(&self) -> usize {
        self.matrix.moments().max(1)
    }

    /// Over all moments and cases. Only a quorum needs a row for it.
    pub fn mean(&self, id: TermId) -> Latency {
        let term = &self.terms.list[id];
        match term.operation {
            _ if !term.varies => term.typical,
            Operation::Sum(a, b) => self.mean(a) + self.mean(b),
            Operation::Nth { ref operands, place } => {
                self.quorum(id, &self.terms.operands[operands.clone()], place).mean
            }
            Operation::OneOf(ref cases) => {
                let cases = self.terms.cases[cases.clone()].iter();
                cases.fold(Latency::ZERO, |sum, case| sum + self.mean(case.time) * case.share)
            }
            _ => self.leg(term).map_or(term.typical, |leg| leg.draws.mean() * leg.part),
        }
    }

    /// Adds `times` the term to `row`, which holds the moments from `first` on.
    pub fn add_to(&self, row: &mut [f64], first: usize, id: TermId, times: f64) {
        let term = &self.terms.list[id];
        match term.operation {
            _ if !term.varies => add_constant(row, term.typical * times),
            Operation::Sum(a, b) => {
                self.add_to(row, first, a, times);
                self.add_to(row, first, b, times);
            }
            Operation::Nth { ref operands, place } => {
                let quorum = self.quorum(id, &self.terms.operands[operands.clone()], place);
                add_row(row, &quorum.row[first..], times);
            }
            Operation::OneOf(ref cases) => {
                for case in &self.terms.cases[cases.clone()] {
                    self.add_to(row, first, case.time, times * case.share);
                }
            }
            _ => match self.leg(term) {
                Some(Leg { draws, part }) => add_row(row, &draws.ns()[first..], times * part),
                None => add_constant(row, term.typical * times),
            },
        }
    }

    /// A term at one moment.
    pub fn at(&self, id: TermId, moment: usize) -> Latency {
        let mut row = [0.0];
        self.add_to(&mut row, moment, id, 1.0);
        Latency::from_ns(row[0])
    }

    /// A one-way delay at one moment.
    pub fn delay_at(&self, from: SiteId, to: SiteId, moment: usize) -> Latency {
        match self.hop(from, to) {
            Some(Leg { draws, part }) => Latency::from_ns(draws.ns()[moment]) * part,
            None => self.matrix.owd(from, to).unwrap_or(Latency::NEVER),
        }
    }

    /// Visits every way that each of the requests may go.
    pub fn each_path(&self, requests: &[Case<TermId>], mut visit: impl FnMut(Path)) {
        let mut pending = Vec::new();
        let mut parts = Vec::new();
        for request in requests {
            pending.push(request.time);
            self.expand(&mut pending, &mut parts, request.share, &mut visit);
            pending.clear();
        }
    }

    /// Completes `parts` with `pending` in every way, and leaves both as they were.
    fn expand(
        &self,
        pending: &mut Vec<TermId>,
        parts: &mut Vec<TermId>,
        share: f64,
        visit: &mut impl FnMut(Path),
    ) {
        let Some(id) = pending.pop() else { return visit(Path { share, parts }) };
        let term = &self.terms.list[id];
        match term.operation {
            Operation::Sum(a, b) if term.branches => {
                pending.extend([b, a]);
                self.expand(pending, parts, share, visit);
                pending.truncate(pending.len() - 2);
            }
            Operation::OneOf(ref cases) => {
                for case in &self.terms.cases[cases.clone()] {
                    pending.push(case.time);
                    self.expand(pending, parts, share * case.share, visit);
                    pending.pop();
                }
            }
            _ => {
                parts.push(id);
                self.expand(pending, parts, share, visit);
                parts.pop();
            }
        }
        pending.push(id);
    }

    fn quorum(&self, id: TermId, operands: &[TermId], place: usize) -> &Quorum {
        self.quorums[id].get_or_init(|| {
            let fill =
                |operand: usize, row: &mut [f64]| self.add_to(row, 0, operands[operand], 1.0);
            let row = nth_row(operands.len(), place, self.count(), fill);
            Box::new(Quorum { mean: Latency::from_ns(mean_of(&row)), row })
        })
    }

    /// `None` unless the term is a message, or one and its reply, on a link that varies.
    fn leg(&self, term: &Term) -> Option<Leg<'a>> {
        match term.operation {
            Operation::Hop { from, to } => self.hop(from, to),
            Operation::Trip { from, to } => Some(Leg { draws: self.draws(from, to)?, part: 1.0 }),
            _ => None,
        }
    }

    fn hop(&self, from: SiteId, to: SiteId) -> Option<Leg<'a>> {
        Some(Leg { draws: self.draws(from, to)?, part: self.matrix.one_way_part(from, to) })
    }

    fn draws(&self, a: SiteId, b: SiteId) -> Option<&'a Draws> {
        self.matrix.draws(a, b).filter(|_| self.held != Some(Pair::new(a, b)))
    }
}

/// At each moment, the value with this place in rising order among `count` rows, each of which
/// `fill` adds to a row of zeros.
///
/// It is an insertion sort of whole rows, from whichever end is nearer the place.
fn nth_row(
    count: usize,
    place: usize,
    moments: usize,
    fill: impl Fn(usize, &mut [f64]),
) -> Vec<f64> {
    let rising = 2 * place < count;
    let kept = if rising { place + 1 } else { count - place };
    let mut rows = vec![0.0; (kept + 1) * moments];
    for operand in 0..count {
        let (sorted, rest) = rows.split_at_mut(operand.min(kept) * moments);
        let new = &mut rest[..moments];
        new.fill(0.0);
        fill(operand, new);
        for held in sorted.chunks_exact_mut(moments) {
            if rising { order_rows(held, new) } else { order_rows(new, held) }
        }
    }
    rows.truncate(kept * moments);
    rows.drain(..(kept - 1) * moments);
    rows
}

/// Leaves the smaller of each moment's two values in `low`.
fn order_rows(low: &mut [f64], high: &mut [f64]) {
    for (low, high) in low.iter_mut().zip(high) {
        let smaller = if *low < *high { *low } else { *high };
        *high = if *low > *high { *low } else { *high };
        *low = smaller;
    }
}

fn add_row(row: &mut [f64], other: &[f64], times: f64) {
    for (sum, value) in row.iter_mut().zip(other) {
        *sum += value * times;
    }
}

fn add_constant(row: &mut [f64], delay: Latency) {
    let ns = delay.ns();
    if ns != 0.0 {
        row.iter_mut().for_each(|sum| *sum += ns);
    }
}

/// Several running sums, so that no addition waits for the one before.
pub(super) fn mean_of(row: &[f64]) -> f64 {
    let (chunks, rest) = row.as_chunks::<4>();
    let mut sums = [0.0; 4];
    for &[a, b, c, d] in chunks {
        sums = [sums[0] + a, sums[1] + b, sums[2] + c, sums[3] + d];
    }
    sums.iter().chain(rest).sum::<f64>() / row.len() as f64
}
