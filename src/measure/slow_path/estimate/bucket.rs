use crate::measure::slow_path::{Load, Outcomes};

/// What a site reported in one tenth of a window.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Bucket {
    pub outcomes: Outcomes,
    /// The mean over `readings`.
    pub load: Load,
    pub readings: f64,
}
