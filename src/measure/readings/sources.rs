use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::clients::ClientSources;
use crate::measure::directory::Directory;
use crate::model::{Protocol, SiteId};

/// Where a latency was timed.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Scope {
    Client,
    /// At the replica that took the request, so without the way to the client and back.
    Server,
}

/// Which readings are expected to come.
#[derive(Clone, Debug)]
pub struct Sources {
    /// The running protocol. Outcomes of any other say nothing of it.
    pub protocol: Protocol,
    /// The slow-path ratio to assume before there are outcomes.
    pub prior: f64,
    /// Changes whenever the protocol or the way that its outcomes are read does.
    pub slow_path_fingerprint: u32,
    /// How often agents read their replica's metrics.
    pub scrape_interval: Duration,
    /// Whether replicas say who leads.
    pub discovers_leader: bool,
    /// The sites that hold a replica which says whether it leads.
    pub report_role: Vec<SiteId>,
    /// The sites that hold a member, each once. Any other may host one of some other cluster.
    pub replicas: Vec<SiteId>,
    /// Whether replicas list it, and the file does not.
    pub is_held: bool,
    pub directory: Arc<Directory>,
    /// Whether any latency is observed, by replicas or by a query.
    pub observes_latency: bool,
    /// Where the user's own query for latency times requests, if there is one.
    pub latency_query: Option<Scope>,
    /// Whether what replicas time is each quorum round at the leader, and not whole writes.
    pub times_rounds: bool,
    /// Whether a query is the only source of client weights.
    pub weights_by_query_only: bool,
    /// Set if clients are observed.
    pub clients: Option<ClientSources>,
}
