//! A logistic regression of the slow share on a few load figures.

/// The most figures in one fit.
pub const MAX_FIGURES: usize = 2;

pub struct Point<'a> {
    pub load: &'a [f64],
    pub share: f64,
    /// Capped, so that one busy minute cannot outvote a quiet hour.
    pub weight: f64,
}

/// The lowest and highest that a figure has been. Nothing is extrapolated.
struct Range {
    figure: usize,
    low: f64,
    high: f64,
}

pub struct Fit {
    ranges: Vec<Range>,
    coefficients: [f64; MAX_FIGURES + 1],
}

impl Fit {
    /// Newton's method, with a slight pull towards zero that keeps the steps finite.
    pub fn new<'a>(points: impl Iterator<Item = &'a Point<'a>> + Clone, figures: &[usize]) -> Self {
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
        let scaled = |&Range { figure, low, high }: &Range| {
            ((load[figure] - low) / (high - low).max(1e-9)).clamp(0.0, 1.0) - 0.5
        };
        std::array::from_fn(
            |i| if i == 0 { 1.0 } else { self.ranges.get(i - 1).map_or(0.0, scaled) },
        )
    }

    /// Whether the load is within what the fit has seen, give or take a fifth of that.
    pub fn covers(&self, load: &[f64]) -> bool {
        self.ranges.iter().all(|&Range { figure, low, high }| {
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
