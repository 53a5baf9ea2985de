//! The times that a formula computes, and the tape that records a formula as it runs.
//!
//! Running a formula settles the choices that go by typical figures. What is left is a tree of
//! sums, quorums and cases over links. The mean, the percentiles and the explanation are all read
//! from that one tree, so they cannot drift apart.

use std::cell::RefCell;
use std::ops::{Add, Range};

use crate::model::members::{MAX_REPLICAS, QuorumSystem};
use crate::model::network::{Latency, RttMatrix, SiteId};

/// The most times that a formula may compare at once.
pub(super) const MAX_TIMES: usize = MAX_REPLICAS + 1;

/// What a formula computes. A bare [`Latency`] is enough for the mean on a plain table. Everything
/// else is worked out from a [`Recorded`] time.
pub(crate) trait Time: Copy + Add<Output = Self> {
    /// What a new time is made from.
    type Source: Copy;

    /// A constant delay that is not a message.
    fn fixed(source: Self::Source, delay: Latency) -> Self;

    /// One message, which typically takes `delay`.
    fn hop(source: Self::Source, from: SiteId, to: SiteId, delay: Latency) -> Self;

    /// A message and its reply, which typically take `delay` together.
    fn trip(source: Self::Source, from: SiteId, to: SiteId, delay: Latency) -> Self;

    /// The mean while every link is at its typical figure. Choices that a client makes once go by
    /// this.
    fn typical(&self) -> Latency;

    /// In each time slice, the one of `times` that has this rank in rising order, counted from 0.
    fn nth(times: &mut [Self], rank: usize) -> Self;

    /// In each time slice, the one of the members' `times` that completes a commit.
    fn awaited(times: &[Self], system: &QuorumSystem) -> Self;

    /// This time, followed by one of the cases. Their shares add up to 1.
    fn plus_one_of(self, cases: &[Case<Self>]) -> Self;
}

/// One way that a request may go, and the share of requests that go that way.
#[derive(Clone, Copy)]
pub(crate) struct Case<T> {
    pub share: f64,
    pub time: T,
}

impl Time for Latency {
    type Source = ();

    fn fixed(_: (), delay: Latency) -> Self {
        delay
    }

    fn hop(_: (), _: SiteId, _: SiteId, delay: Latency) -> Self {
        delay
    }

    fn trip(_: (), _: SiteId, _: SiteId, delay: Latency) -> Self {
        delay
    }

    fn typical(&self) -> Latency {
        *self
    }

    fn nth(times: &mut [Self], rank: usize) -> Self {
        times.select_nth_unstable_by(rank, Self::total_cmp);
        times[rank]
    }

    fn awaited(times: &[Self], system: &QuorumSystem) -> Self {
        times[system.last_awaited(|member| times[member].ns())]
    }

    fn plus_one_of(self, cases: &[Case<Self>]) -> Self {
        cases.iter().fold(self, |sum, case| sum + case.time * case.share)
    }
}

/// A term's index in [`Terms::list`].
pub(super) type TermId = usize;

pub(super) enum Operation {
    Fixed,
    Hop {
        from: SiteId,
        to: SiteId,
    },
    Trip {
        from: SiteId,
        to: SiteId,
    },
    Sum(TermId, TermId),
    /// The operand with this rank in rising order, among a range of [`Terms::operands`].
    Nth {
        operands: Range<usize>,
        rank: usize,
    },
    /// The operand that completes a commit, among a range of [`Terms::operands`].
    Awaited {
        operands: Range<usize>,
        system: Box<QuorumSystem>,
    },
    /// A range of [`Terms::cases`].
    OneOf(Range<usize>),
}

pub(super) struct Term {
    pub operation: Operation,
    pub typical: Latency,
    /// Whether the term differs from one time slice to the next.
    pub varies: bool,
    /// Whether the term differs from request to request in one time slice.
    pub branches: bool,
}

#[derive(Default)]
pub(super) struct Terms {
    pub list: Vec<Term>,
    pub operands: Vec<TermId>,
    pub cases: Vec<Case<TermId>>,
}

pub(crate) struct Tape<'a> {
    matrix: &'a RttMatrix,
    terms: RefCell<Terms>,
}

impl<'a> Tape<'a> {
    pub(super) fn new(matrix: &'a RttMatrix, clients: usize) -> Self {
        const USUAL_TERMS_FOR_A_CLIENT: usize = 12;
        let list = Vec::with_capacity((clients + 2) * USUAL_TERMS_FOR_A_CLIENT);
        Self { matrix, terms: RefCell::new(Terms { list, ..Terms::default() }) }
    }

    pub(super) fn into_terms(self) -> Terms {
        self.terms.into_inner()
    }

    fn list_operands(&self, times: &[Recorded]) -> Range<usize> {
        let operands = &mut self.terms.borrow_mut().operands;
        operands.extend(times.iter().map(|time| time.id));
        operands.len() - times.len()..operands.len()
    }

    fn record(&self, operation: Operation, typical: Latency) -> Recorded<'_> {
        let terms = &mut *self.terms.borrow_mut();
        let list = &terms.list;
        let varies = match operation {
            Operation::Fixed => false,
            Operation::Hop { from, to } | Operation::Trip { from, to } => {
                self.matrix.samples(from, to).is_some()
            }
            Operation::Sum(a, b) => list[a].varies || list[b].varies,
            Operation::Nth { ref operands, .. } | Operation::Awaited { ref operands, .. } => {
                terms.operands[operands.clone()].iter().any(|&id| list[id].varies)
            }
            Operation::OneOf(ref cases) => {
                terms.cases[cases.clone()].iter().any(|case| list[case.time].varies)
            }
        };
        let branches = match operation {
            Operation::Sum(a, b) => list[a].branches || list[b].branches,
            Operation::OneOf(_) => true,
            _ => false,
        };
        let id = list.len();
        terms.list.push(Term {
            operation,
            typical,
            varies: varies && typical.is_finite(),
            branches,
        });
        Recorded { tape: self, id, typical }
    }
}

/// A time that is a term on a [`Tape`].
#[derive(Clone, Copy)]
pub(crate) struct Recorded<'a> {
    tape: &'a Tape<'a>,
    pub(crate) id: TermId,
    typical: Latency,
}

impl Add for Recorded<'_> {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.tape.record(Operation::Sum(self.id, other.id), self.typical + other.typical)
    }
}

impl<'a> Time for Recorded<'a> {
    type Source = &'a Tape<'a>;

    fn fixed(tape: Self::Source, delay: Latency) -> Self {
        tape.record(Operation::Fixed, delay)
    }

    fn hop(tape: Self::Source, from: SiteId, to: SiteId, delay: Latency) -> Self {
        tape.record(Operation::Hop { from, to }, delay)
    }

    fn trip(tape: Self::Source, from: SiteId, to: SiteId, delay: Latency) -> Self {
        tape.record(Operation::Trip { from, to }, delay)
    }

    fn typical(&self) -> Latency {
        self.typical
    }

    fn nth(times: &mut [Self], rank: usize) -> Self {
        let tape = times[0].tape;
        let mut typical = [Latency::NEVER; MAX_TIMES];
        for (typical, time) in typical.iter_mut().zip(&*times) {
            *typical = time.typical;
        }
        let operation = Operation::Nth { operands: tape.list_operands(times), rank };
        tape.record(operation, Latency::nth(&mut typical[..times.len()], rank))
    }

    fn awaited(times: &[Self], system: &QuorumSystem) -> Self {
        let Self { tape, typical, .. } =
            times[system.last_awaited(|member| times[member].typical.ns())];
        let system = Box::new(system.clone());
        tape.record(Operation::Awaited { operands: tape.list_operands(times), system }, typical)
    }

    fn plus_one_of(self, cases: &[Case<Self>]) -> Self {
        let taken = cases.iter().filter(|case| case.share > 0.0);
        if let Some(only) = taken.clone().find(|case| case.share == 1.0) {
            return self + only.time;
        }
        let mut typical = Latency::ZERO;
        let mut terms = self.tape.terms.borrow_mut();
        let first = terms.cases.len();
        for &Case { share, time } in taken {
            typical = typical + time.typical * share;
            terms.cases.push(Case { share, time: time.id });
        }
        let operation = Operation::OneOf(first..terms.cases.len());
        drop(terms);
        self + self.tape.record(operation, typical)
    }
}
