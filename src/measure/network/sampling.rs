use std::time::Duration;

use crate::util::clock::{Millis, millis};

/// How often measurements come, and how many it takes to trust a link.
#[derive(Clone, Debug)]
pub struct Sampling {
    pub window: Millis,
    /// Whether agents measure, in which case a site that has never reported counts as silent.
    pub from_agents: bool,
    pub probe_interval: Duration,
    /// How long a measurement may wait at its agent.
    pub flush_interval: Duration,
    /// Overrides what [`Sampling::stale_after`] works out.
    pub stale_after: Option<Duration>,
    pub min_samples: usize,
    pub max_loss_ratio: f64,
    /// A site that is silent for this long sets off an election.
    pub election_timeout: Millis,
    /// A bound on the work of pricing. With more probes than this, only some are drawn.
    pub most_moments: usize,
}

impl Sampling {
    /// Every probe of both directions, at the default interval and window.
    pub const MOMENTS_WHILE_LIVE: usize = 600;

    /// How old a link's newest sample may be, when samples come every `interval`.
    pub fn stale_after(&self, interval: Duration) -> Millis {
        let usual = (interval * 3 + self.flush_interval * 2).max(Duration::from_secs(30));
        millis(self.stale_after.unwrap_or(usual)).min(self.window)
    }
}
