//! The searches of `plan` and `sweep`, and their answers as those commands print them.

use std::time::Duration;

use anyhow::Result;
use serde::Serialize;

use super::sites;
use super::subject::Subject;
use crate::assess::{Placements, Question, Situation, assess};
use crate::error::bad;
use crate::input::names;
use crate::model::{Latency, Protocol, RttMatrix, Settings};
use crate::search::{Constraints, SearchError};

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
    pub found: Vec<Placements>,
    pub unplaced: Vec<Unplaced>,
}

/// Names the candidates that have no round trip to some client, and counts them as left out.
pub fn leave_out_unusable(subject: &mut Subject) {
    let Constraints { candidates, excluded, .. } = &subject.group.constraints;
    let matrix = &subject.network.matrix;
    let clients = subject.group.workload.clients.iter().filter(|client| client.weight > 0.0);
    let linked = |site| clients.clone().all(|client| matrix.connected(client.site, site));
    let mut sites = candidates.clone().unwrap_or_else(|| matrix.ids().collect());
    sites.retain(|&site| !excluded.contains(&site) && !linked(site));
    if !sites.is_empty() {
        let names = names::list(sites::named(matrix, &sites));
        tracing::warn!("left out of the candidates for lack of a link to a client: {names}");
    }
    subject.left_out.extend(sites);
    subject.left_out.sort_unstable();
    subject.left_out.dedup();
}

/// Says at which of these replica counts a protocol is not searched.
pub fn warn_of_unsafe_counts(settings: &Settings, protocols: &[Protocol], counts: &[usize]) {
    for &protocol in protocols {
        for too_small in counts.iter().filter_map(|&n| settings.unsafe_fast_quorum(protocol, n)) {
            tracing::warn!("left out: {too_small}");
        }
    }
}

/// The best `top` placements of each of these protocols.
pub fn answer(
    situation: &Situation,
    search: &[Protocol],
    top: usize,
    time_limit: Duration,
) -> Result<Answers> {
    let question = Question { search, keep_routing: true, top, time_limit, ..Question::default() };
    let assessment = assess(situation, question);
    let mut answers =
        Answers { found: assessment.placed().cloned().collect(), unplaced: Vec::new() };
    for (protocol, why) in assessment.unplaced() {
        let (reason, impossible) = match why {
            SearchError::Model(why) if situation.group.constraints.min_distance_km > 0.0 => {
                return Err(bad!("{why}; give --locations, or --exclude them"));
            }
            SearchError::Model(why) => return Err(why.clone().into()),
            SearchError::Impossible(_) => (why.to_string(), true),
            SearchError::Stopped => (format!("{why}; raise --time-limit"), false),
        };
        answers.unplaced.push(Unplaced { protocol, reason, impossible });
    }
    answers.unplaced.sort_by_key(|unplaced| unplaced.protocol.search_effort());
    Ok(answers)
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
    pub fn new(matrix: &RttMatrix, found: &Placements, index: usize) -> Self {
        let candidate = &found.ranked[index];
        let latency = candidate.latency;
        let room = latency - found.lower_bound;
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
