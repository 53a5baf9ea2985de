//! The state that the agent's tasks share.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::time::Instant;

use super::metrics::Metrics;
use crate::clock;
use crate::config::{Config, Replica};
use crate::daemon::Lifecycle;
use crate::record::{FORMAT, Identity, Link, Reading, Record};
use crate::store::Store;

/// What the prober, the recorder and the HTTP server share.
pub struct Agent {
    pub site: String,
    pub run: i64,
    pub started: Instant,
    pub life: Lifecycle,
    pub store: Store,
    pub metrics: Metrics,
    /// The probes since the last flush, by peer.
    pub links: Mutex<indexmap::IndexMap<String, Link>>,
    /// What the replica's endpoint has said since the last flush.
    pub scraped: Mutex<Reading>,
    /// The newest records, and all that could not be stored yet. Oldest first.
    pub recent: Mutex<VecDeque<Record>>,
}

impl Agent {
    pub fn identity(&self) -> Identity {
        Identity {
            format: FORMAT,
            version: env!("CARGO_PKG_VERSION").into(),
            site: self.site.clone(),
            run: self.run,
            time_ms: clock::wall(),
            uptime_ms: clock::millis(self.started.elapsed()),
        }
    }

    pub fn replica(&self, config: &Config) -> Replica {
        let at = config.sections().next().zip(config.site(&self.site));
        at.and_then(|(group, site)| config.replicas_at(group, site).pop()).unwrap_or_default()
    }

    pub fn holds_replica(&self, config: &Config) -> bool {
        config
            .site(&self.site)
            .is_some_and(|id| config.settings().group.today.replicas.contains(&id))
    }
}
