use serde::{Deserialize, Serialize};

/// How far a search got.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
pub struct Proof {
    /// False if the search ran out of time.
    pub optimal: bool,
    /// In that case, a latency that no placement beats.
    pub lower_bound_ms: Option<f64>,
}

impl Proof {
    /// For an answer that took no search, or a finished one.
    pub const COMPLETE: Self = Self { optimal: true, lower_bound_ms: None };
    /// That of a placement that no search has been run for.
    pub const NONE: Self = Self { optimal: false, lower_bound_ms: Some(0.0) };
}
