//! The figures that describe a latency, and which of them is minimised.

use super::latency::Latency;
use super::named::named_enum;

named_enum! {
    /// The figure that a search and advice minimise.
    #[derive(Default)]
    Objective, "objective" {
        /// The mean over all requests.
        #[default]
        Mean = "mean",
        /// The median request.
        P50 = "p50",
        /// The latency that 99 % of requests keep within.
        P99 = "p99",
    }
}

impl Objective {
    /// The least share of requests at or under the figure. `None` for the mean.
    ///
    /// A percentile is the least latency with that share at or under it. The share is eased a
    /// little, so that float error cannot keep fifty hundredths from making a half.
    pub(crate) fn share_within(self) -> Option<f64> {
        const FLOAT_ERROR: f64 = 1e-9;
        match self {
            Self::Mean => None,
            Self::P50 => Some(0.5 - FLOAT_ERROR),
            Self::P99 => Some(0.99 - FLOAT_ERROR),
        }
    }
}

/// What requests take.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Figures {
    pub mean: Latency,
    pub p50: Latency,
    pub p99: Latency,
}

impl Figures {
    pub fn of(self, objective: Objective) -> Latency {
        match objective {
            Objective::Mean => self.mean,
            Objective::P50 => self.p50,
            Objective::P99 => self.p99,
        }
    }
}
