//! Small statistics that several modules need.

use std::ops::Range;
/// The value below which the share `q` of them lie, interpolated. Reorders `values`.
pub fn quantile(values: &mut [f64], q: f64) -> Option<f64> {
    let place = values.len().checked_sub(1)? as f64 * q;
    let (_, &mut low, above) = values.select_nth_unstable_by(place as usize, f64::total_cmp);
    let high = above.iter().copied().reduce(f64::min).unwrap_or(low);
    Some(low + (high - low) * place.fract())
}

pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    quantile(&mut values.into_iter().collect::<Vec<_>>(), 0.5)
}

/// The usual time between samples: the median of the gaps above zero, for times given in order.
pub fn median_step(times: impl IntoIterator<Item = i64>) -> Option<i64> {
    let times: Vec<i64> = times.into_iter().collect();
    let gaps = times.array_windows().map(|[earlier, later]| (later - earlier) as f64);
    median(gaps.filter(|&gap| gap > 0.0)).map(|step| step as i64)
}

/// The mean of `(value, weight)` pairs; `None` if the weights add up to nothing.
pub fn weighted_mean(pairs: impl IntoIterator<Item = (f64, f64)>) -> Option<f64> {
    let mut sum = 0.0;
    let mut total = 0.0;
    for (value, weight) in pairs {
        sum += value * weight;
        total += weight;
    }
    (total > 0.0).then(|| sum / total)
}

pub fn mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    weighted_mean(values.into_iter().map(|value| (value, 1.0)))
}

/// Halves 0 to 1 `steps` times, and returns the two ends between which `below` turns false.
pub fn bisect(steps: u32, mut below: impl FnMut(f64) -> bool) -> Range<f64> {
    (0..steps).fold(0.0..1.0, |Range { start, end }, _| {
        let middle = f64::midpoint(start, end);
        if below(middle) { middle..end } else { start..middle }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_usual_step_ignores_repeated_times_and_one_long_silence() {
        assert_eq!(median_step([0, 0, 0, 0, 10, 20, 500]), Some(10));
        assert_eq!(median_step([7, 7]), None);
        assert_eq!(median_step([]), None);
    }
}
