//! Learns how the slow share moves with load, for when the logs have few writes or none.
//!
//! Conflicts and the other slow writes each get a logistic regression. A load figure enters a
//! regression only if its correlation is beyond chance, and it predicts stretches of history that
//! it was not fitted on. So a figure that explains nothing has no effect.

use statrs::distribution::{ContinuousCDF, Normal};
use statrs::statistics::Statistics;

use super::ratio::{PSlowEstimate, PSlowSource};
use crate::measure::slow_path::Outcomes;

const FOLDS: usize = 5;
const MIN_BUCKETS: usize = 30;
/// Only this many figures, the least likely to be chance, are fitted.
const SHORTLIST: usize = 4;
/// A figure must cut the error on unseen history to this share, and help in most folds.
const REQUIRED_CUT: f64 = 0.8;

/// A site's outcomes in a tenth of a window, and every replica's load figures at the time.
pub struct LoadSample {
    pub outcomes: Outcomes,
    pub load: Vec<Option<f64>>,
}

/// The slow writes, out of the writes that could have been slow.
struct SlowCount {
    slow: u64,
    of: u64,
}

/// `None` unless load explains this site's history, and is now within what that history has seen.
pub fn infer(history: &[LoadSample], now: &[Option<f64>]) -> Option<PSlowEstimate> {
    let recorded = |i: usize| history.iter().filter(|sample| sample.load[i].is_some()).count();
    let figures: Vec<usize> =
        (0..now.len()).filter(|&i| now[i].is_some() && 2 * recorded(i) > history.len()).collect();
    let pick =
        |load: &[Option<f64>]| figures.iter().map(|&i| load[i]).collect::<Option<Vec<f64>>>();
    let complete: Vec<(Outcomes, Vec<f64>)> =
        history.iter().filter_map(|sample| Some((sample.outcomes, pick(&sample.load)?))).collect();
    let points = |part: fn(Outcomes) -> SlowCount| -> Vec<TrainingPoint> {
        let mut points = Vec::new();
        for (outcomes, load) in &complete {
            let SlowCount { slow, of } = part(*outcomes);
            let point = || TrainingPoint {
                load,
                share: slow as f64 / of as f64,
                weight: of.min(200) as f64,
            };
            points.extend((of > 0).then(point));
        }
        points
    };
    let load = pick(now)?;
    let conflict =
        predict_share(&points(|all| SlowCount { slow: all.conflict, of: all.total() }), &load)?;
    let others = |all: Outcomes| SlowCount {
        slow: all.all_slow() - all.conflict,
        of: all.total() - all.conflict,
    };
    let late = predict_share(&points(others), &load)?;
    if !conflict.explained && !late.explained {
        return None;
    }
    let lateness = (1.0 - conflict.share) * late.share;
    let p = conflict.share + lateness;
    // The beta distribution whose variance is the error on unseen history.
    let writes = (p * (1.0 - p) / (conflict.error + late.error + 1e-6)).clamp(3.0, 1000.0);
    Some(PSlowEstimate {
        conflict: Some(conflict.share),
        timeout: Some(lateness),
        ..PSlowEstimate::beta(p, writes, PSlowSource::Inferred)
    })
}

struct SharePrediction {
    share: f64,
    /// The mean squared error on unseen history.
    error: f64,
    explained: bool,
}

/// The figures that move with the slow share by more than chance.
fn shortlist(points: &[TrainingPoint], figures: usize) -> Vec<usize> {
    let shares: Vec<f64> = points.iter().map(|point| point.share).collect();
    let score = |figure: usize| {
        let values: Vec<f64> = points.iter().map(|point| point.load[figure]).collect();
        Some((figure, beyond_chance(&values, &shares, figures)?))
    };
    let mut scored: Vec<(usize, f64)> = (0..figures).filter_map(score).collect();
    scored.sort_by(|(_, a), (_, b)| b.total_cmp(a));
    scored.into_iter().take(SHORTLIST).map(|(figure, _)| figure).collect()
}

fn predict_share(points: &[TrainingPoint], load: &[f64]) -> Option<SharePrediction> {
    if points.len() < MIN_BUCKETS {
        return None;
    }
    let figures = shortlist(points, load.len());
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
    // A share that load does not explain stays at its latest level.
    let basis = if chosen.is_empty() { &points[points.len() - MIN_BUCKETS..] } else { points };
    let fit = LogisticFit::new(basis.iter(), &chosen);
    let error = total(&errors) / FOLDS as f64;
    fit.covers(load).then(|| SharePrediction {
        share: fit.predict(load),
        error,
        explained: !chosen.is_empty(),
    })
}

/// Folds are unbroken stretches, since neighbours in time resemble each other.
fn fold_errors(points: &[TrainingPoint], figures: &[usize]) -> [f64; FOLDS] {
    std::array::from_fn(|fold| {
        let from = fold * points.len() / FOLDS;
        let to = (fold + 1) * points.len() / FOLDS;
        let fit = LogisticFit::new(points[..from].iter().chain(&points[to..]), figures);
        let errors = points[from..to]
            .iter()
            .map(|point| ((fit.predict(point.load) - point.share).powi(2), point.weight));
        crate::util::stats::weighted_mean(errors).unwrap_or(0.0)
    })
}

/// The most figures in one fit.
const MAX_FIGURES: usize = 2;

struct TrainingPoint<'a> {
    pub load: &'a [f64],
    pub share: f64,
    /// Capped, so that one busy minute cannot outvote a quiet hour.
    pub weight: f64,
}

/// The lowest and highest that a figure has been. Nothing is extrapolated.
struct FigureRange {
    figure: usize,
    low: f64,
    high: f64,
}

/// A logistic regression of the slow share on a few load figures.
struct LogisticFit {
    ranges: Vec<FigureRange>,
    coefficients: [f64; MAX_FIGURES + 1],
}

impl LogisticFit {
    /// Newton's method, with a slight pull towards zero that keeps the steps finite.
    pub fn new<'a>(
        points: impl Iterator<Item = &'a TrainingPoint<'a>> + Clone,
        figures: &[usize],
    ) -> Self {
        const N: usize = MAX_FIGURES + 1;
        const RIDGE: f64 = 0.01;
        let range = |&figure: &usize| {
            let values = points.clone().map(|point| point.load[figure]);
            FigureRange {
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
                let x = fit.inputs(point.load);
                let p = fit.predict(point.load);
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

    fn inputs(&self, load: &[f64]) -> [f64; MAX_FIGURES + 1] {
        let scaled = |&FigureRange { figure, low, high }: &FigureRange| {
            ((load[figure] - low) / (high - low).max(1e-9)).clamp(0.0, 1.0) - 0.5
        };
        std::array::from_fn(
            |i| if i == 0 { 1.0 } else { self.ranges.get(i - 1).map_or(0.0, scaled) },
        )
    }

    /// Whether the load is within what the fit has seen, give or take a fifth of that.
    pub fn covers(&self, load: &[f64]) -> bool {
        self.ranges.iter().all(|&FigureRange { figure, low, high }| {
            let slack = (high - low) / 5.0;
            (low - slack..=high + slack).contains(&load[figure])
        })
    }

    pub fn predict(&self, load: &[f64]) -> f64 {
        let logit: f64 = self
            .inputs(load)
            .iter()
            .zip(self.coefficients)
            .map(|(x, coefficient)| x * coefficient)
            .sum();
        1.0 / (1.0 + (-logit).exp())
    }
}

/// How often any of the figures that are tried may pass by chance.
const FALSE_ALARMS: f64 = 0.001;

/// By how many standard errors the correlation of two series exceeds what chance would give once in
/// a thousand times, among this many `tries`. Series that change slowly agree by chance far more
/// often than their length suggests, so the length is discounted by Bartlett's formula.
fn beyond_chance(a: &[f64], b: &[f64], tries: usize) -> Option<f64> {
    let persistence =
        |series: &[f64]| Some(correlation(series.get(1..)?, &series[..series.len() - 1])?.max(0.0));
    let shared = persistence(a)? * persistence(b)?;
    let independent_points = a.len() as f64 * (1.0 - shared) / (1.0 + shared);
    let score = correlation(a, b)?.abs().min(0.999).atanh() * (independent_points - 3.0).sqrt();
    let needed = Normal::standard().inverse_cdf(1.0 - FALSE_ALARMS / (2 * tries) as f64);
    Some(score - needed).filter(|&excess| excess > 0.0)
}

/// `None` if either series is constant.
fn correlation(a: &[f64], b: &[f64]) -> Option<f64> {
    let spread = a.std_dev() * b.std_dev();
    (spread > 1e-12).then(|| a.covariance(b) / spread)
}
