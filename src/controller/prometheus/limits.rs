//! The errors by which engines say that a query asks for too much.

use crate::runtime::http::client::TooLarge;

/// What a query had too many of, which says how to cut it down.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Excess {
    /// Asking for fewer sites helps, and asking for a shorter time does not.
    Series,
    /// Asking for fewer sites or for a shorter time helps.
    Samples,
    /// Points in one series. Only a shorter time helps.
    Points,
}

/// Engines give limits no error code of their own, so they are recognised by their messages.
const PHRASES: [(&str, Excess); 13] = [
    // Prometheus, and the engines that embed it.
    ("too many samples", Excess::Samples),
    ("maximum resolution", Excess::Points),
    // VictoriaMetrics.
    ("number of matching timeseries exceeds", Excess::Series),
    ("number of matching unique timeseries exceeds", Excess::Series),
    ("-search.maxSamplesPerQuery", Excess::Samples),
    ("not enough memory", Excess::Samples),
    ("-search.maxSamplesPerSeries", Excess::Points),
    ("-search.maxPoints", Excess::Points),
    // Mimir and Thanos.
    ("maximum number of series", Excess::Series),
    ("maximum number of chunks", Excess::Samples),
    ("exceeded series limit", Excess::Series),
    ("exceeded chunks limit", Excess::Samples),
    ("exceeded samples limit", Excess::Samples),
];

#[derive(Debug, thiserror::Error)]
#[error("{said}")]
pub struct OverLimit {
    pub excess: Excess,
    pub said: String,
}

impl OverLimit {
    /// Keeps the error from the clause that names the limit, as a long query may come before it.
    pub fn in_error(error: &str) -> Option<Self> {
        PHRASES.iter().find_map(|&(phrase, excess)| {
            let before = &error[..error.find(phrase)?];
            let clause = before.rfind(": ").map_or(0, |colon| colon + 2);
            Some(Self { excess, said: error[clause..].into() })
        })
    }
}

impl Excess {
    /// `None` if a smaller query would fail as well.
    pub fn of(error: &anyhow::Error) -> Option<Self> {
        let ours = error.is::<TooLarge>().then_some(Self::Samples);
        error.downcast_ref::<OverLimit>().map(|limit| limit.excess).or(ours)
    }
}
