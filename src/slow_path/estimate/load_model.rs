//! Learns how the slow share moves with load, for when the logs are thin or silent.
//!
//! Conflicts and the other slow writes each get a logistic regression. A load figure enters one
//! only if it predicts stretches of history that it was not fitted on, so a figure that explains
//! nothing moves nothing.

use super::bucket::Bucket;
use super::ratio::{Estimate, Source};
use crate::slow_path::Load;

const FOLDS: usize = 5;
const MIN_BUCKETS: usize = 30;
const MAX_FIGURES: usize = 2;
/// A figure must cut the error on unseen history to this share, and help in most folds.
const REQUIRED_CUT: f64 = 0.8;

struct Point {
    load: [f64; 6],
    share: f64,
    /// Capped, so that one busy minute cannot outvote a quiet hour.
    weight: f64,
}

/// `None` unless load explains this site's history.
pub fn infer(history: &[Bucket], now: Load) -> Option<Estimate> {
    let history: Vec<&Bucket> =
        history.iter().filter(|bucket| bucket.outcomes.total() > 0).collect();
    let recorded =
        |i: usize| history.iter().filter(|bucket| bucket.load.values()[i].is_some()).count();
    let figures: Vec<usize> =
        (0..6).filter(|&i| now.values()[i].is_some() && 2 * recorded(i) > history.len()).collect();
    let points = |counts: fn(&Bucket) -> (u64, u64)| -> Vec<Point> {
        let complete = history
            .iter()
            .filter(|bucket| figures.iter().all(|&i| bucket.load.values()[i].is_some()));
        let point = |bucket: &&Bucket| {
            let (slow, of) = counts(bucket);
            let load = bucket.load.values().map(Option::unwrap_or_default);
            (of > 0).then(|| Point {
                load,
                share: slow as f64 / of as f64,
                weight: of.min(200) as f64,
            })
        };
        complete.filter_map(point).collect()
    };
    let load = now.values().map(Option::unwrap_or_default);
    let conflict = term(&points(|b| (b.outcomes.conflict, b.outcomes.total())), &figures, &load)?;
    let late = term(
        &points(|b| {
            (b.outcomes.all_slow() - b.outcomes.conflict, b.outcomes.total() - b.outcomes.conflict)
        }),
        &figures,
        &load,
    )?;
    if !conflict.explained && !late.explained {
        return None;
    }
    let lateness = (1.0 - conflict.share) * late.share;
    let p = conflict.share + lateness;
    // The beta distribution whose variance is the error on unseen history.
    let writes = (p * (1.0 - p) / (conflict.error + late.error + 1e-6)).clamp(3.0, 1000.0);
    Some(Estimate {
        conflict: Some(conflict.share),
        timeout: Some(lateness),
        ..Estimate::beta(p, writes, Source::Inferred)
    })
}

struct Term {
    share: f64,
    /// Mean squared, on unseen history.
    error: f64,
    explained: bool,
}

fn term(points: &[Point], figures: &[usize], load: &[f64; 6]) -> Option<Term> {
    if points.len() < MIN_BUCKETS {
        return None;
    }
    let mut chosen = Vec::new();
    let mut errors = fold_errors(points, &[]);
    let total = |errors: &[f64; FOLDS]| errors.iter().sum::<f64>();
    while chosen.len() < MAX_FIGURES && total(&errors) > 1e-9 {
        let trials = figures
            .iter()
            .filter(|i| !chosen.contains(*i))
            .map(|&i| (i, fold_errors(points, &[&chosen[..], &[i]].concat())));
        let helps = |new: &[f64; FOLDS]| {
            total(new) < REQUIRED_CUT * total(&errors)
                && new.iter().zip(&errors).filter(|(new, old)| new < old).count() >= FOLDS - 1
        };
        let Some((figure, better)) = trials
            .filter(|(_, errors)| helps(errors))
            .min_by(|(_, a), (_, b)| total(a).total_cmp(&total(b)))
        else {
            break;
        };
        chosen.push(figure);
        errors = better;
    }
    // A term that load does not explain stays at its latest level.
    let basis = if chosen.is_empty() { &points[points.len() - MIN_BUCKETS..] } else { points };
    let share = Fit::new(basis.iter(), &chosen).predict(load);
    Some(Term { share, error: total(&errors) / FOLDS as f64, explained: !chosen.is_empty() })
}

/// Folds are unbroken stretches, since neighbours in time resemble each other.
fn fold_errors(points: &[Point], figures: &[usize]) -> [f64; FOLDS] {
    std::array::from_fn(|fold| {
        let from = fold * points.len() / FOLDS;
        let to = (fold + 1) * points.len() / FOLDS;
        let fit = Fit::new(points[..from].iter().chain(&points[to..]), figures);
        let errors = points[from..to]
            .iter()
            .map(|point| ((fit.predict(&point.load) - point.share).powi(2), point.weight));
        crate::stats::weighted_mean(errors).unwrap_or(0.0)
    })
}

/// The lowest and highest that a figure has been. Nothing is extrapolated.
struct Range {
    figure: usize,
    low: f64,
    high: f64,
}

struct Fit {
    ranges: Vec<Range>,
    coefficients: [f64; MAX_FIGURES + 1],
}

impl Fit {
    /// Newton's method, with a slight pull towards zero that keeps the steps finite.
    fn new<'a>(points: impl Iterator<Item = &'a Point> + Clone, figures: &[usize]) -> Self {
        const N: usize = MAX_FIGURES + 1;
        const RIDGE: f64 = 0.01;
        let range = |&figure: &usize| {
            let values = points.clone().map(|point| point.load[figure]);
            Range {
                figure,
                low: values.clone().fold(f64::MAX, f64::min),
                high: values.fold(f64::MIN, f64::max),
            }
        };
        let mut fit = Self { ranges: figures.iter().map(range).collect(), coefficients: [0.0; N] };
        for _ in 0..10 {
            // The curvature, with the slope as a last column.
            let mut system = [[0.0; N + 1]; N];
            for (i, row) in system.iter_mut().enumerate() {
                row[i] = RIDGE;
                row[N] = -RIDGE * fit.coefficients[i];
            }
            for point in points.clone() {
                let x = fit.inputs(&point.load);
                let p = fit.predict(&point.load);
                for (row, xi) in system.iter_mut().zip(x) {
                    for (cell, xj) in row.iter_mut().zip(x) {
                        *cell += point.weight * p * (1.0 - p) * xi * xj;
                    }
                    row[N] += point.weight * (point.share - p) * xi;
                }
            }
            for i in 0..N {
                let pivot = system[i].map(|cell| cell / system[i][i]);
                system = system.map(|row| std::array::from_fn(|j| row[j] - row[i] * pivot[j]));
                system[i] = pivot;
            }
            for (coefficient, row) in fit.coefficients.iter_mut().zip(system) {
                *coefficient += row[N].clamp(-4.0, 4.0);
            }
        }
        fit
    }

    fn inputs(&self, load: &[f64; 6]) -> [f64; MAX_FIGURES + 1] {
        let scaled = |&Range { figure, low, high }: &Range| {
            ((load[figure] - low) / (high - low).max(1e-9)).clamp(0.0, 1.0) - 0.5
        };
        std::array::from_fn(
            |i| if i == 0 { 1.0 } else { self.ranges.get(i - 1).map_or(0.0, scaled) },
        )
    }

    fn predict(&self, load: &[f64; 6]) -> f64 {
        let logit: f64 = self
            .inputs(load)
            .iter()
            .zip(self.coefficients)
            .map(|(x, coefficient)| x * coefficient)
            .sum();
        1.0 / (1.0 + (-logit).exp())
    }
}
