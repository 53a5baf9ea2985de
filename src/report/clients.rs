use serde::{Deserialize, Serialize};

/// What the replicas' connections say of the clients.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct ObservedClients {
    pub window_seconds: f64,
    /// How much of that has been watched.
    pub observed_seconds: f64,
    pub exchanges_per_second: f64,
    /// The share that maps to no site. `None` without traffic.
    pub unmapped_share: Option<f64>,
    /// Of the rest.
    pub shares: Vec<ClientShare>,
    /// `None` unless it is measured.
    pub routing: Option<Routing>,
    /// Why they are no ground for advice now.
    pub paused: Option<String>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct ClientShare {
    pub site: String,
    pub share: f64,
    /// Which replicas they entered at, over the whole window.
    pub entries: Vec<EntryShare>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct EntryShare {
    pub replica: String,
    pub share: f64,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Routing {
    /// The closest rule, as `cluster.entry` would have it.
    pub entry: String,
    /// The share of recent traffic that it explains.
    pub explains: f64,
    pub fits: bool,
}
