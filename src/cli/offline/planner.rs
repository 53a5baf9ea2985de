//! The searches of `plan` and `sweep`, and their answers as those commands print them.

use std::time::Duration;

use anyhow::Result;
use serde::Serialize;

use super::sites;
use super::subject::Subject;
use crate::advice::options::{BestPlacements, Question, assess};
use crate::advice::policy::Policy;
use crate::advice::predict::{Evaluator, details};
use crate::formats::names;
use crate::model::{Checked, Latency, Objective, Protocol, Settings, SiteId};
use crate::report::{Latencies, Tail};
use crate::search::{Constraints, SearchError};
use crate::util::error::bad;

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
    pub found: Vec<BestPlacements>,
    pub unplaced: Vec<Unplaced>,
}

/// Names the candidates that are unfit or have no round trip to some client, and counts them as
/// left out.
pub fn leave_out_unusable(subject: &mut Subject) {
    rule_out_unfit(subject);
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

/// An unfit site that the flags insist on keeps its replica, and leads only if no other may.
fn rule_out_unfit(subject: &mut Subject) {
    let everywhere: Vec<SiteId> = subject.matrix().ids().collect();
    let constraints = &subject.group.constraints;
    let mut usable = constraints.candidates.clone().unwrap_or_else(|| everywhere.clone());
    usable.extend(&constraints.required);
    usable.retain(|site| !constraints.excluded.contains(site));
    usable.sort_unstable();
    usable.dedup();
    subject.warn_of_lapses(&usable);

    let unfit = subject.evaluator().state.unfit;
    let entry_site = subject.group.today.entry_site();
    let constraints = &mut subject.group.constraints;
    for site in usable.into_iter().filter(|site| unfit.contains_key(site)) {
        if constraints.required.contains(&site) || entry_site == Some(site) {
            let leaders = constraints.leaders.get_or_insert_with(|| everywhere.clone());
            if leaders.iter().any(|leader| !unfit.contains_key(leader)) {
                leaders.retain(|&leader| leader != site);
            }
        } else {
            constraints.excluded.push(site);
            subject.left_out.push(site);
        }
    }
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
    evaluator: &Evaluator,
    search: &[Protocol],
    top: usize,
    time_limit: Duration,
) -> Result<Answers> {
    let question = Question { search, keep_routing: true, top, time_limit, ..Question::default() };
    let policy = Policy::new(evaluator);
    let assessment = assess(&policy, question);
    let mut answers =
        Answers { found: assessment.placed().cloned().collect(), unplaced: Vec::new() };
    for (protocol, why) in assessment.unplaced() {
        let (reason, impossible) = match why {
            SearchError::Model(why) if evaluator.state.group.constraints.min_distance_km > 0.0 => {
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
    pub witnesses: Vec<String>,
    pub learners: Vec<String>,
    pub leader: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub fast_set: Vec<String>,
    /// What its formula has been checked against.
    pub checked: Checked,
    #[serde(flatten)]
    pub latencies: Latencies,
    /// The figure that is the objective.
    #[serde(skip)]
    pub cost: Latency,
    /// Whether it is proven that no placement of this protocol is faster.
    pub optimal: bool,
    /// Among this protocol's placements, from 1.
    pub rank: usize,
    /// In the objective.
    pub lower_bound_ms: Latency,
    /// The most that another placement of this protocol could save, as a share of the cost.
    pub gap: f64,
    pub tail: Tail,
}

impl Placement {
    /// The one at this index of the ranking.
    pub fn new(evaluator: &Evaluator, found: &BestPlacements, index: usize) -> Result<Self> {
        let matrix = &evaluator.state.network.matrix;
        let candidate = &found.ranked[index];
        let cost = candidate.latency;
        let room = cost - found.lower_bound;
        Ok(Self {
            protocol: candidate.deployment.protocol,
            replicas: sites::named(matrix, &candidate.deployment.replicas),
            witnesses: sites::named(matrix, &candidate.deployment.witnesses()),
            learners: sites::named(matrix, &candidate.deployment.learners()),
            leader: candidate.deployment.leader.map(|leader| matrix.name(leader).to_owned()),
            fast_set: sites::named(matrix, &candidate.deployment.fast_set()),
            checked: evaluator.checked(&candidate.deployment),
            latencies: evaluator.scenario.figures(&candidate.deployment)?.into(),
            cost,
            optimal: found.optimal && room <= Latency::ZERO,
            rank: index + 1,
            lower_bound_ms: found.lower_bound,
            gap: if room > Latency::ZERO { room.ms() / cost.ms() } else { 0.0 },
            tail: details::tail(evaluator, &candidate.deployment),
        })
    }

    pub const COLUMNS: [&str; 7] =
        ["protocol", "replicas", "leader", "latency_ms", "optimal", "lower_bound_ms", "gap"];

    pub fn cells(&self) -> Vec<String> {
        vec![
            self.protocol.to_string(),
            self.replicas.join(","),
            self.leader.clone().unwrap_or_default(),
            format!("{:.3}", self.latencies.latency_ms.ms()),
            self.optimal.to_string(),
            format!("{:.3}", self.lower_bound_ms.ms()),
            format!("{:.4}", self.gap),
        ]
    }

    /// These end a row, as scripts may count on the places of the others.
    pub const LAST_COLUMNS: [&str; 6] =
        ["p50_ms", "p99_ms", "objective", "witnesses", "learners", "fast_set"];

    pub fn last_cells(&self, objective: Objective) -> Vec<String> {
        let [_, p50, p99] = self.latencies.cells(3);
        let sets = [&self.witnesses, &self.learners, &self.fast_set].map(|sites| sites.join(","));
        [[p50, p99, objective.to_string()], sets].concat()
    }
}

/// A gap in per cent, rounded up so that it never claims more than was proven.
pub fn percent(gap: f64) -> String {
    format!("{:.1} %", (gap * 1000.0).ceil() / 10.0)
}
