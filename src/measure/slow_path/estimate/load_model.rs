//! Learns how the slow share moves with load, for when the logs are thin or silent.
//!
//! Conflicts and the other slow writes each get a logistic regression. A load figure enters one
//! only if chance would not give its fit, and it predicts stretches of history that it was not fitted
//! on. So a figure that explains nothing moves nothing.

use super::chance::beyond_chance;
use super::logistic::{Fit, MAX_FIGURES, Point};
use super::ratio::{Estimate, Source};
use crate::measure::slow_path::Outcomes;

const FOLDS: usize = 5;
const MIN_BUCKETS: usize = 30;
/// Only this many figures, the least likely to be chance, are fitted.
const SHORTLIST: usize = 4;
/// A figure must cut the error on unseen history to this share, and help in most folds.
const REQUIRED_CUT: f64 = 0.8;

/// A site's outcomes in a tenth of a window, and every replica's load figures at the time.
pub struct Sample {
    pub outcomes: Outcomes,
    pub load: Vec<Option<f64>>,
}

/// So many slow writes, out of those that could have been.
struct Part {
    slow: u64,
    of: u64,
}

/// `None` unless load explains this site's history, and is now within what that history has seen.
pub fn infer(history: &[Sample], now: &[Option<f64>]) -> Option<Estimate> {
    let recorded = |i: usize| history.iter().filter(|sample| sample.load[i].is_some()).count();
    let figures: Vec<usize> =
        (0..now.len()).filter(|&i| now[i].is_some() && 2 * recorded(i) > history.len()).collect();
    let pick =
        |load: &[Option<f64>]| figures.iter().map(|&i| load[i]).collect::<Option<Vec<f64>>>();
    let complete: Vec<(Outcomes, Vec<f64>)> =
        history.iter().filter_map(|sample| Some((sample.outcomes, pick(&sample.load)?))).collect();
    let points = |part: fn(Outcomes) -> Part| -> Vec<Point> {
        let mut points = Vec::new();
        for (outcomes, load) in &complete {
            let Part { slow, of } = part(*outcomes);
            let point =
                || Point { load, share: slow as f64 / of as f64, weight: of.min(200) as f64 };
            points.extend((of > 0).then(point));
        }
        points
    };
    let load = pick(now)?;
    let conflict = term(&points(|all| Part { slow: all.conflict, of: all.total() }), &load)?;
    let others = |all: Outcomes| Part {
        slow: all.all_slow() - all.conflict,
        of: all.total() - all.conflict,
    };
    let late = term(&points(others), &load)?;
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

/// The figures that move with the slow share by more than chance.
fn shortlist(points: &[Point], figures: usize) -> Vec<usize> {
    let shares: Vec<f64> = points.iter().map(|point| point.share).collect();
    let score = |figure: usize| {
        let values: Vec<f64> = points.iter().map(|point| point.load[figure]).collect();
        Some((figure, beyond_chance(&values, &shares, figures)?))
    };
    let mut scored: Vec<(usize, f64)> = (0..figures).filter_map(score).collect();
    scored.sort_by(|(_, a), (_, b)| b.total_cmp(a));
    scored.into_iter().take(SHORTLIST).map(|(figure, _)| figure).collect()
}

fn term(points: &[Point], load: &[f64]) -> Option<Term> {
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
    // A term that load does not explain stays at its latest level.
    let basis = if chosen.is_empty() { &points[points.len() - MIN_BUCKETS..] } else { points };
    let fit = Fit::new(basis.iter(), &chosen);
    let error = total(&errors) / FOLDS as f64;
    fit.covers(load).then(|| Term {
        share: fit.predict(load),
        error,
        explained: !chosen.is_empty(),
    })
}

/// Folds are unbroken stretches, since neighbours in time resemble each other.
fn fold_errors(points: &[Point], figures: &[usize]) -> [f64; FOLDS] {
    std::array::from_fn(|fold| {
        let from = fold * points.len() / FOLDS;
        let to = (fold + 1) * points.len() / FOLDS;
        let fit = Fit::new(points[..from].iter().chain(&points[to..]), figures);
        let errors = points[from..to]
            .iter()
            .map(|point| ((fit.predict(point.load) - point.share).powi(2), point.weight));
        crate::util::stats::weighted_mean(errors).unwrap_or(0.0)
    })
}
