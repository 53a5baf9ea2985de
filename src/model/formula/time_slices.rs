//! Evaluates recorded formulas in every time slice, a whole row of slices at a time. Rows are in
//! nanoseconds.

use std::cell::OnceCell;
use std::ops::Range;

use super::tape::{Case, Operation, TermId, Terms};
use crate::model::network::{
    Latency, Leg, Pair, Row, RttMatrix, RttSamples, SiteId, awaited_row, nth_row,
};

/// Recorded formulas, on a network's samples.
pub(super) struct SliceEvaluator<'a> {
    pub terms: &'a Terms,
    pub matrix: &'a RttMatrix,
    /// A link that is kept at its typical figure.
    held: Option<Pair>,
    /// By term: the row of each quorum that has been asked for. Clients share these rows.
    quorums: Vec<OnceCell<Box<Row>>>,
}

/// One way that a request goes: the terms that it waits for in turn, none of which branches.
pub(super) struct RequestPath<'a> {
    pub share: f64,
    pub parts: &'a [TermId],
}

impl<'a> SliceEvaluator<'a> {
    pub fn new(terms: &'a Terms, matrix: &'a RttMatrix) -> Self {
        let quorums = terms.list.iter().map(|_| OnceCell::new()).collect();
        Self { terms, matrix, held: None, quorums }
    }

    /// The formulas with one link held at its typical figure.
    pub fn holding(&self, link: Pair) -> Self {
        Self { held: Some(link), ..Self::new(self.terms, self.matrix) }
    }

    /// The number of time slices. A plain table is one slice.
    pub fn count(&self) -> usize {
        self.matrix.slice_count().max(1)
    }

    /// A term's mean over all time slices and cases. Only a quorum needs a row to find its mean.
    pub fn mean(&self, id: TermId) -> Latency {
        let term = &self.terms.list[id];
        match term.operation {
            Operation::Sum(a, b) if term.varies => self.mean(a) + self.mean(b),
            Operation::OneOf(ref cases) if term.varies => {
                let cases = self.terms.cases[cases.clone()].iter();
                cases.fold(Latency::ZERO, |sum, case| sum + self.mean(case.time) * case.share)
            }
            _ => Latency::from_ns(self.leg(id).summary.mean),
        }
    }

    /// Adds `times` the term to `row`, which holds the time slices from `first` on.
    pub fn add_to(&self, row: &mut [f64], first: usize, id: TermId, times: f64) {
        let term = &self.terms.list[id];
        match term.operation {
            Operation::Sum(a, b) if term.varies => {
                self.add_to(row, first, a, times);
                self.add_to(row, first, b, times);
            }
            Operation::OneOf(ref cases) if term.varies => {
                for case in &self.terms.cases[cases.clone()] {
                    self.add_to(row, first, case.time, times * case.share);
                }
            }
            _ => self.leg(id).times(times).add_to(row, first),
        }
    }

    /// A term in one time slice.
    pub fn at(&self, id: TermId, slice: usize) -> Latency {
        let mut row = [0.0];
        self.add_to(&mut row, slice, id, 1.0);
        Latency::from_ns(row[0])
    }

    /// A one-way delay in one time slice.
    pub fn delay_at(&self, from: SiteId, to: SiteId, slice: usize) -> Latency {
        match self.samples(from, to) {
            Some(samples) => {
                Latency::from_ns(samples.ns()[slice] * self.matrix.one_way_part(from, to))
            }
            None => self.matrix.owd(from, to).unwrap_or(Latency::NEVER),
        }
    }

    /// Visits every way that each of the requests may go.
    pub fn each_path(&self, requests: &[Case<TermId>], mut visit: impl FnMut(RequestPath)) {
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
        visit: &mut impl FnMut(RequestPath),
    ) {
        let Some(id) = pending.pop() else { return visit(RequestPath { share, parts }) };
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

    /// A term's row, which `pick` makes from the rows of its operands.
    fn quorum(
        &self,
        id: TermId,
        operands: &Range<usize>,
        pick: impl FnOnce(&dyn Fn(usize, &mut [f64])) -> Vec<f64>,
    ) -> Leg<'_> {
        let operands = &self.terms.operands[operands.clone()];
        let fill = |i: usize, row: &mut [f64]| self.add_to(row, 0, operands[i], 1.0);
        self.quorums[id].get_or_init(|| Box::new(Row::new(pick(&fill)))).leg()
    }

    /// A term that is neither a sum nor a choice of cases.
    fn leg(&self, id: TermId) -> Leg<'_> {
        let term = &self.terms.list[id];
        let varying = match term.operation {
            _ if !term.varies => None,
            Operation::Hop { from, to } => {
                let part = self.matrix.one_way_part(from, to);
                self.samples(from, to).map(|samples| samples.leg().times(part))
            }
            Operation::Trip { from, to } => self.samples(from, to).map(RttSamples::leg),
            Operation::Nth { ref operands, rank } => Some(
                self.quorum(id, operands, |fill| nth_row(operands.len(), rank, self.count(), fill)),
            ),
            Operation::Awaited { ref operands, ref system } => {
                Some(self.quorum(id, operands, |fill| {
                    awaited_row(operands.len(), system, self.count(), fill)
                }))
            }
            Operation::Fixed | Operation::Sum(..) | Operation::OneOf(_) => None,
        };
        varying.unwrap_or(Leg::constant(term.typical.ns()))
    }

    fn samples(&self, a: SiteId, b: SiteId) -> Option<&'a RttSamples> {
        self.matrix.samples(a, b).filter(|_| self.held != Some(Pair::new(a, b)))
    }
}
