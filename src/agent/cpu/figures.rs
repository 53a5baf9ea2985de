//! Reading the kernel's totals, and comparing two readings.

/// The number that follows `key`.
pub fn after(text: &str, key: &str) -> Option<f64> {
    let (_, rest) = text.split_once(key)?;
    rest.split_whitespace().next()?.parse().ok()
}

/// `part / whole`, to four decimals. A negative `part` means that a counter was reset, and gives
/// `None`.
pub fn share(part: f64, whole: f64) -> Option<f64> {
    (whole > 0.0 && part >= 0.0).then(|| ((part / whole).min(1.0) * 1e4).round() / 1e4)
}

/// The share of `micros` by which a total in microseconds has risen.
pub fn rise(now: Option<f64>, before: Option<f64>, micros: f64) -> Option<f64> {
    share(now? - before?, micros)
}
