//! Whether two series move together more than chance would have them.

use statrs::distribution::{ContinuousCDF, Normal};
use statrs::statistics::Statistics;

/// How often any of the figures that are tried may pass by chance.
const FALSE_ALARMS: f64 = 0.001;

/// By how many standard errors their correlation exceeds what chance would give once in a thousand
/// times, among this many `tries`. Two series that each change slowly agree by chance far more
/// often than their length suggests, so the length is discounted by Bartlett's formula.
pub fn beyond_chance(a: &[f64], b: &[f64], tries: usize) -> Option<f64> {
    let persistence =
        |series: &[f64]| Some(correlation(series.get(1..)?, &series[..series.len() - 1])?.max(0.0));
    let shared = persistence(a)? * persistence(b)?;
    let independent_points = a.len() as f64 * (1.0 - shared) / (1.0 + shared);
    let score = correlation(a, b)?.abs().min(0.999).atanh() * (independent_points - 3.0).sqrt();
    let needed = Normal::standard().inverse_cdf(1.0 - FALSE_ALARMS / (2 * tries) as f64);
    Some(score - needed).filter(|&excess| excess > 0.0)
}

/// `None` if either stands still.
fn correlation(a: &[f64], b: &[f64]) -> Option<f64> {
    let spread = a.std_dev() * b.std_dev();
    (spread > 1e-12).then(|| a.covariance(b) / spread)
}
