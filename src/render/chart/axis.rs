//! From values to positions, with ticks at round numbers or round times.

use chrono::DateTime;

const MINUTE: f64 = 60_000.0;
const DAY: f64 = 1440.0 * MINUTE;

pub struct Axis {
    pub low: f64,
    pub high: f64,
    pub ticks: Vec<Tick>,
}

pub struct Tick {
    pub value: f64,
    pub label: String,
}

impl Axis {
    /// From the least value to the greatest. Whole numbers get whole ticks.
    pub fn tight(values: impl Iterator<Item = f64> + Clone) -> Self {
        let (low, high) = range(values.clone(), 1.0);
        let whole = values.into_iter().all(|value| value.fract() == 0.0);
        Self::stepped(low, high, round_step(high - low).max(if whole { 1.0 } else { 0.0 }))
    }

    /// Widened to the next tick at each end.
    pub fn padded(values: impl Iterator<Item = f64>) -> Self {
        let (low, high) = range(values, 1.0);
        let step = round_step(high - low);
        Self::stepped((low / step).floor() * step, (high / step).ceil() * step, step)
    }

    /// Unix milliseconds, labelled in UTC.
    pub fn time(values: impl Iterator<Item = f64>) -> Self {
        let (low, high) = range(values, MINUTE);
        let seconds = [1.0, 5.0, 15.0, 30.0].map(|seconds| seconds * 1e3);
        let minutes = [1.0, 2.0, 5.0, 15.0, 30.0, 60.0, 120.0, 180.0, 360.0, 720.0];
        let mut steps = seconds.into_iter().chain(minutes.map(|minutes| minutes * MINUTE));
        let step = steps.find(|step| (high - low) / step <= 5.0);
        let step = step.unwrap_or_else(|| round_step((high - low) / DAY).ceil() * DAY);
        let label = |ms: f64| {
            let format = match step {
                ..MINUTE => "%H:%M:%S",
                _ if ms % DAY == 0.0 => "%-d %b",
                _ => "%H:%M",
            };
            let time = DateTime::from_timestamp_millis(ms as i64);
            time.map_or_else(String::new, |time| time.format(format).to_string())
        };
        Self {
            low,
            high,
            ticks: multiples(low, high, step)
                .map(|value| Tick { value, label: label(value) })
                .collect(),
        }
    }

    fn stepped(low: f64, high: f64, step: f64) -> Self {
        let decimals = (-step.log10().floor()).clamp(0.0, 9.0) as usize;
        let tick = |value: f64| Tick { value, label: format!("{value:.decimals$}") };
        Self { low, high, ticks: multiples(low, high, step).map(tick).collect() }
    }

    /// How far along the axis a value is, from 0 to 1.
    pub fn share(&self, value: f64) -> f64 {
        (value - self.low) / (self.high - self.low)
    }
}

/// Never empty: a lone value gets `margin` above it, and as much below as keeps its sign.
fn range(values: impl Iterator<Item = f64>, margin: f64) -> (f64, f64) {
    let finite: Vec<f64> = values.filter(|value| value.is_finite()).collect();
    let low = finite.iter().copied().reduce(f64::min).unwrap_or(0.0);
    let high = finite.iter().copied().reduce(f64::max).unwrap_or(0.0);
    match high - low {
        1e-6.. => (low, high),
        _ if low >= 0.0 => ((low - margin).max(0.0), high + margin),
        _ => (low - margin, high + margin),
    }
}

/// The least 1, 2 or 5 times a power of ten that cuts `span` into at most six parts.
fn round_step(span: f64) -> f64 {
    let power = 10f64.powf((span / 6.0).log10().floor());
    [1.0, 2.0, 5.0].into_iter().find(|times| span / (times * power) <= 6.0).unwrap_or(10.0) * power
}

fn multiples(low: f64, high: f64, step: f64) -> impl Iterator<Item = f64> {
    let first = (low / step - 1e-6).ceil() as i64;
    let last = (high / step + 1e-6).floor() as i64;
    (first..=last).take(12).map(move |times| times as f64 * step)
}
