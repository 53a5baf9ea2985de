use crate::model::{
    Deployment, Latency, ModelError, Protocol, RttMatrix, Scenario, SiteId, name_key,
};
use anyhow::Result;
use serde::Serialize;

use super::offline::explain::{Explanation, guidelines_text, winners_text};
use super::offline::source::Source;
use super::offline::workload::{SlowPath, Workload, summary_with_p_slow};
use super::offline::{sites, values};
use crate::break_even::{self, Span};
use crate::error::bad;
use crate::guidelines::{self, Guideline};
use crate::input::names;
use crate::output::{Output, Printable, Table, cell};
use crate::search::Candidate;

/// Work out one deployment's latency from a table of round trips, and explain it
#[derive(clap::Args)]
pub struct Args {
    /// The protocol that the replicas run
    #[arg(long, value_parser = values::PROTOCOL)]
    protocol: Protocol,
    /// The replicas' sites, as in a,b,c
    #[arg(long, value_name = "SITES", required = true)]
    replicas: Vec<String>,
    /// The replica that leads [default: the best]
    #[arg(long, value_name = "SITE")]
    leader: Option<String>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    workload: Workload,
    #[command(flatten)]
    slow_path: SlowPath,
}

#[derive(Serialize)]
struct Estimate {
    #[serde(flatten)]
    priced: Priced,
    replicas: Vec<String>,
    #[serde(flatten)]
    explanation: Explanation,
    /// Each protocol on the same replicas, under its best leader.
    alternatives: Vec<Priced>,
    winners_by_p_slow: Vec<Span>,
    guidelines: Vec<Guideline>,
    left_out: Vec<String>,
    #[serde(skip)]
    leader_was_chosen: bool,
    #[serde(skip)]
    summary: String,
}

#[derive(Serialize)]
struct Priced {
    protocol: Protocol,
    leader: Option<String>,
    latency_ms: Latency,
}

pub fn run(args: Args) -> Result<()> {
    let Args { protocol, workload, .. } = &args;
    let (mut scenario, left_out) = workload.scenario(args.source.load()?)?;
    args.slow_path.apply(&mut scenario.settings);
    let matrix = &scenario.matrix;
    let replicas = sites::list(matrix, "--replicas", &args.replicas)?;
    let leader = args.leader.as_deref().map(|name| sites::one(matrix, "--leader", name));
    let leader = leader.transpose()?;
    if leader.is_some_and(|leader| !replicas.contains(&leader)) {
        let replicas = names::list(sites::named(matrix, &replicas));
        return Err(bad!("--leader must be one of the replicas, which are {replicas}"));
    }
    if leader.is_some() && !protocol.has_leader() {
        tracing::warn!("--leader has no effect on {protocol}, which has none");
    }
    if replicas.len() < 3 {
        tracing::warn!("fewer than 3 replicas survive no failure");
    }
    workload.review(&scenario.settings, &[*protocol], replicas.len()..=replicas.len());

    let deploy =
        |protocol| Deployment::new(protocol, replicas.clone(), leader).with_entry(workload.entry);
    let asked = match deploy(*protocol) {
        asked if leader.is_some() => (asked.clone(), scenario.latency(&asked)?),
        asked => best_led(&scenario, asked)?,
    };
    let rivals = Protocol::ALL.iter().filter(|p| Protocol::PAPER.contains(p) || *p == protocol);
    let compare = |scenario: &Scenario| -> Vec<(Deployment, Latency)> {
        rivals.clone().filter_map(|&rival| best_led(scenario, deploy(rival)).ok()).collect()
    };
    let mut ranked = compare(&scenario);
    ranked.sort_by(|a, b| a.1.total_cmp(&b.1));
    let priced = |(deployment, latency): &(Deployment, Latency)| Priced {
        protocol: deployment.protocol,
        leader: deployment.leader.map(|leader| matrix.name(leader).to_owned()),
        latency_ms: *latency,
    };
    let candidates = ranked.iter().cloned();
    let candidates: Vec<_> =
        candidates.map(|(deployment, latency)| Candidate { deployment, latency }).collect();
    args.output.format.print(&Estimate {
        priced: priced(&asked),
        replicas: sites::named(matrix, &replicas),
        explanation: Explanation::new(&scenario, &asked.0)?,
        alternatives: ranked.iter().map(priced).collect(),
        winners_by_p_slow: break_even::winners(&scenario, |scenario| {
            anyhow::Ok(compare(scenario).into_iter().map(|best| best.0).collect())
        })?,
        guidelines: guidelines::bearing_on(&scenario, &candidates, spacing_km(matrix, &replicas)),
        left_out: sites::named(matrix, &left_out),
        leader_was_chosen: leader.is_none(),
        summary: summary_with_p_slow(&scenario, Protocol::ALL),
    })
}

/// Of equally good leaders, the deployment's own, and then the first by name. Fails if any
/// leader's latency is unknown, since that one may be the best.
fn best_led(scenario: &Scenario, given: Deployment) -> Result<(Deployment, Latency), ModelError> {
    let mut leaders = given.replicas.clone();
    leaders.sort_by_key(|&site| (Some(site) != given.leader, name_key(scenario.matrix.name(site))));
    let mut best = (given.clone(), Latency::NEVER);
    for leader in leaders {
        let led = given.clone().with_leader(leader);
        let latency = scenario.latency(&led)?;
        if latency < best.1 {
            best = (led, latency);
        }
    }
    Ok(best)
}

/// The distance between the two nearest replicas, if every location is known.
fn spacing_km(matrix: &RttMatrix, replicas: &[SiteId]) -> Option<f64> {
    let places: Vec<_> =
        replicas.iter().map(|&site| matrix.sites()[site].location).collect::<Option<_>>()?;
    let pairs =
        places.iter().enumerate().flat_map(|(i, a)| places[..i].iter().map(move |b| (a, b)));
    pairs.map(|(a, b)| a.distance_km(*b)).reduce(f64::min)
}

impl Printable for Estimate {
    fn rows(&self) -> Table {
        let Priced { protocol, leader, latency_ms } = &self.priced;
        let header =
            ["protocol", "replicas", "leader", "mean_ms", "site", "share", "latency_ms", "links"];
        let rows = self.explanation.clients.iter().map(|client| {
            [
                protocol.to_string(),
                self.replicas.join(","),
                leader.clone().unwrap_or_default(),
                cell(latency_ms.ms(), 3),
                client.site.clone(),
                cell(client.share, 4),
                cell(client.latency_ms.ms(), 3),
                client.path(),
            ]
        });
        Table::new(header, rows)
    }

    fn text(&self) -> String {
        let Priced { protocol, leader, latency_ms } = &self.priced;
        let best = if self.leader_was_chosen { " (the best leader)" } else { "" };
        let led = leader.as_ref().map_or_else(String::new, |name| format!(", led by {name}{best}"));
        let replicas = names::list(&self.replicas);
        let alternatives = self.alternatives.iter().map(|other| {
            let change = format!("{:+.2}", (other.latency_ms - *latency_ms).ms());
            let leader = other.leader.clone().unwrap_or_else(|| "-".into());
            [other.protocol.to_string(), cell(other.latency_ms.ms(), 2), change, leader]
        });
        let header = ["on these replicas", "latency_ms", "change", "best leader"];
        let mut parts = vec![
            format!("{protocol} at {replicas}{led}: {latency_ms:.2}\n{}\n", self.summary),
            self.explanation.text(),
            Table::new(header, alternatives).to_string(),
            winners_text("The fastest on these replicas, by p_slow", &self.winners_by_p_slow),
        ];
        parts.extend(guidelines_text(&self.guidelines));
        parts.join("\n")
    }
}
