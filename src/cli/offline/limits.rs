//! What a search may propose, and how long it may take.

use std::time::{Duration, Instant};

use crate::model::{Deployment, Entry, Latency, Protocol, Scenario, SiteId};
use crate::search::{Constraints, Found, Search, SearchError};
use anyhow::Result;
use serde::Serialize;

use super::{sites, values};
use crate::error::bad;
use crate::input::names;
use crate::input::table::review::ungrouped_zones;

#[derive(clap::Args)]
#[command(next_help_heading = "Search")]
pub struct Limits {
    /// The protocols to compare [default: the paper's five, which leave out raft]
    #[arg(long, value_delimiter = ',', value_parser = values::PROTOCOL)]
    protocols: Vec<Protocol>,
    /// The sites that may hold a replica [default: all]
    #[arg(long, value_name = "SITES")]
    candidates: Vec<String>,
    /// Sites that may not hold a replica
    #[arg(long, value_name = "SITES")]
    exclude: Vec<String>,
    /// Sites that must hold a replica
    #[arg(long, value_name = "SITES")]
    require: Vec<String>,
    /// The sites that may lead [default: all]
    #[arg(long, value_name = "SITES")]
    leaders: Vec<String>,
    /// Today's replicas, which win ties
    #[arg(long, value_name = "SITES")]
    current: Vec<String>,
    /// Today's leader, which wins ties
    #[arg(long, value_name = "SITE", requires = "current")]
    current_leader: Option<String>,
    /// The most replicas moved, added or removed
    #[arg(long, value_name = "K", requires = "current")]
    max_moves: Option<usize>,
    /// Whether a majority must outlive the loss of any one region
    #[arg(long, value_name = "BOOL", default_value = "true", action = clap::ArgAction::Set)]
    survive_region_loss: bool,
    /// A cap on the worst-off client's latency
    #[arg(long, value_name = "MS", value_parser = values::milliseconds)]
    max_client_latency_ms: Option<Latency>,
    /// A cap on the mean latency after the loss of any one site or region
    #[arg(long, value_name = "MS", value_parser = values::milliseconds)]
    max_failure_latency_ms: Option<Latency>,
    /// When to settle for the best found and a proven gap. The protocols share it; a sweep has
    /// this long at each point
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = values::duration)]
    time_limit: Duration,
}

/// The limits, with their names resolved.
#[derive(Clone)]
pub struct Planner {
    pub protocols: Vec<Protocol>,
    pub constraints: Constraints,
    pub today: Option<Deployment>,
    pub top: usize,
    entry: Entry,
    time_limit: Duration,
}

impl Limits {
    pub fn planner(&self, scenario: &Scenario, entry: Entry) -> Result<Planner> {
        let matrix = &scenario.matrix;
        let mut constraints = Constraints::default();
        constraints.candidates = sites::optional(matrix, "--candidates", &self.candidates)?;
        constraints.excluded = sites::list(matrix, "--exclude", &self.exclude)?;
        constraints.required = sites::list(matrix, "--require", &self.require)?;
        constraints.leaders = sites::optional(matrix, "--leaders", &self.leaders)?;
        constraints.max_moves = self.max_moves;
        constraints.survive_region_loss = self.survive_region_loss;
        constraints.max_client_latency = self.max_client_latency_ms;
        constraints.max_failure_latency = self.max_failure_latency_ms;
        let zones = ungrouped_zones(matrix);
        if self.survive_region_loss && !zones.is_empty() {
            tracing::warn!(
                "{} look like zones, but each is taken to fail alone; to keep a majority out of \
                 one region, give --locations a file with the columns site,region",
                names::list(zones)
            );
        }

        let current = sites::list(matrix, "--current", &self.current)?;
        let leader = self.current_leader.as_deref();
        let leader = leader.map(|name| sites::one(matrix, "--current-leader", name)).transpose()?;
        if leader.is_some_and(|leader| !current.contains(&leader)) {
            return Err(bad!("--current-leader must be one of --current"));
        }
        // A search reads only the replicas and the leader of today's deployment.
        let today = (!current.is_empty()).then(|| Deployment::new(Protocol::Raft, current, leader));

        let mut protocols = self.protocols.clone();
        protocols.extend(Protocol::PAPER.iter().filter(|_| self.protocols.is_empty()));
        protocols.sort();
        protocols.dedup();
        Ok(Planner { protocols, constraints, today, top: 1, entry, time_limit: self.time_limit })
    }
}

/// A protocol for which a search found nothing.
#[derive(Clone, Serialize)]
pub struct Unplaced {
    pub protocol: Protocol,
    pub reason: String,
    /// False if time ran out, so that there may be a placement after all.
    pub impossible: bool,
}

/// What became of each protocol.
#[derive(Clone, Default)]
pub struct Answers {
    pub found: Vec<Found>,
    pub unplaced: Vec<Unplaced>,
}

impl Planner {
    /// Names the candidates that have no round trip to some client, and adds them to `left_out`.
    pub fn add_unusable(&self, scenario: &Scenario, left_out: &mut Vec<SiteId>) {
        let Constraints { candidates, excluded, .. } = &self.constraints;
        let matrix = &scenario.matrix;
        let mut sites = candidates.clone().unwrap_or_else(|| matrix.ids().collect());
        let linked =
            |site| scenario.clients().iter().all(|client| matrix.connected(client.0, site));
        sites.retain(|&site| !excluded.contains(&site) && !linked(site));
        if !sites.is_empty() {
            let names = names::list(sites::named(matrix, &sites));
            tracing::warn!("left out of the candidates for lack of a link to a client: {names}");
        }
        left_out.extend(sites);
        left_out.sort_unstable();
        left_out.dedup();
    }

    /// Searches for each protocol in turn. Time that one leaves unused goes to the rest.
    pub fn answer(&self, scenario: &Scenario, protocols: &[Protocol]) -> Result<Answers> {
        let (start, mut answers) = (Instant::now(), Answers::default());
        let mut protocols = protocols.to_vec();
        // Searches with a leader are the quickest, and Domino's is the slowest.
        protocols.sort_by_key(|&protocol| (protocol == Protocol::Domino, !protocol.has_leader()));
        for (done, &protocol) in protocols.iter().enumerate() {
            let left = self.time_limit.saturating_sub(start.elapsed());
            let mut search = Search::new(scenario, protocol)
                .constraints(self.constraints.clone())
                .entry(self.entry)
                .top(self.top)
                .time_limit(left / (protocols.len() - done) as u32);
            if let Some(today) = &self.today {
                search = search.today(today);
            }
            match search.run() {
                Ok(found) => answers.found.push(found),
                Err(SearchError::Model(why)) if self.constraints.min_distance_km > 0.0 => {
                    return Err(bad!("{why}; give --locations, or --exclude them"));
                }
                Err(SearchError::Model(why)) => return Err(why.into()),
                Err(why) => {
                    let impossible = why != SearchError::Stopped;
                    let fix = if impossible { "" } else { "; raise --time-limit" };
                    let reason = format!("{why}{fix}");
                    answers.unplaced.push(Unplaced { protocol, reason, impossible });
                }
            }
        }
        Ok(answers)
    }
}

impl Answers {
    pub fn proven(&self) -> bool {
        self.found.iter().all(|found| found.optimal) && self.unplaced.iter().all(|u| u.impossible)
    }
}

/// The error for a search in which no protocol found a placement.
pub fn nothing_found(unplaced: &[Unplaced]) -> anyhow::Error {
    match unplaced.iter().min_by_key(|unplaced| unplaced.impossible) {
        Some(Unplaced { reason, impossible: false, .. }) => anyhow::anyhow!("{reason}"),
        first => bad!("{}", first.map_or("no placement is possible", |first| &first.reason)),
    }
}

/// One placement, as `plan` and `sweep` print it.
#[derive(Clone, Serialize)]
pub struct Placement {
    pub protocol: Protocol,
    pub replicas: Vec<String>,
    pub leader: Option<String>,
    pub latency_ms: Latency,
    /// Whether it is proven that no placement of this protocol is faster.
    pub optimal: bool,
    /// Among this protocol's placements, from 1.
    pub rank: usize,
    pub lower_bound_ms: Latency,
    /// The most that another placement of this protocol could save, as a share of the latency.
    pub gap: f64,
}

impl Placement {
    /// The one at this index of the ranking.
    pub fn new(scenario: &Scenario, found: &Found, index: usize) -> Self {
        let (matrix, candidate) = (&scenario.matrix, &found.ranked()[index]);
        let (latency, room) = (candidate.latency, candidate.latency - found.lower_bound);
        Self {
            protocol: candidate.deployment.protocol,
            replicas: sites::named(matrix, &candidate.deployment.replicas),
            leader: candidate.deployment.leader.map(|leader| matrix.name(leader).to_owned()),
            latency_ms: latency,
            optimal: found.optimal && room <= Latency::ZERO,
            rank: index + 1,
            lower_bound_ms: found.lower_bound,
            gap: if room > Latency::ZERO { room.ms() / latency.ms() } else { 0.0 },
        }
    }

    pub const COLUMNS: [&str; 7] =
        ["protocol", "replicas", "leader", "latency_ms", "optimal", "lower_bound_ms", "gap"];

    pub fn cells(&self) -> Vec<String> {
        vec![
            self.protocol.to_string(),
            self.replicas.join(","),
            self.leader.clone().unwrap_or_default(),
            format!("{:.3}", self.latency_ms.ms()),
            self.optimal.to_string(),
            format!("{:.3}", self.lower_bound_ms.ms()),
            format!("{:.4}", self.gap),
        ]
    }
}

/// A gap in per cent, rounded up so that it never claims more than was proven.
pub fn percent(gap: f64) -> String {
    format!("{:.1} %", (gap * 1000.0).ceil() / 10.0)
}
