use crate::model::{Deployment, Latency, Protocol, RttMatrix, SiteId};
use anyhow::Result;
use serde::Serialize;

use super::offline::explain::{Explanation, guidelines_text, winners_text};
use super::offline::source::Source;
use super::offline::subject::Subject;
use super::offline::workload::{SlowPath, Workload, summary_with_p_slow};
use super::offline::{sites, values};
use crate::assess::{Assessment, Choice, Question, Situation, assess};
use crate::break_even::{self, Span};
use crate::error::bad;
use crate::group::Group;
use crate::guidelines::{self, Guideline};
use crate::input::names;
use crate::network::Network;
use crate::output::{Output, Printable, Table, cell};
use crate::search::{Candidate, Constraints};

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
    let subject = args.subject()?;
    let matrix = subject.matrix();
    let asked = &subject.group.today;
    let situation = subject.situation();
    let scenario = &situation.scenario;
    let n = asked.replicas.len();
    args.workload.review(&scenario.settings, &[asked.protocol], n..=n);

    let assessment = compare(&situation);
    let chosen = match asked.leader {
        Some(_) => candidate(&assessment.today)?,
        None => best_led(&assessment.in_place[&asked.protocol])?,
    };
    let mut ranked = each_at_its_best(&assessment);
    ranked.sort_by(|a, b| a.latency.total_cmp(&b.latency));
    for &protocol in &subject.group.protocols {
        if let Some(too_small) = scenario.settings.unsafe_fast_quorum(protocol, n) {
            tracing::warn!("{too_small}");
        }
    }
    let priced = |Candidate { deployment, latency }: &Candidate| Priced {
        protocol: deployment.protocol,
        leader: deployment.leader.map(|leader| matrix.name(leader).to_owned()),
        latency_ms: *latency,
    };
    let winners_by_p_slow = break_even::winners(scenario, |p_slow| {
        let group = subject.group.at_p_slow(p_slow);
        let best = each_at_its_best(&compare(&subject.situation_of(&group)));
        anyhow::Ok(best.into_iter().map(|best| best.deployment).collect())
    })?;
    args.output.format.print(&Estimate {
        priced: priced(&chosen),
        replicas: sites::named(matrix, &asked.replicas),
        explanation: Explanation::new(&situation, &chosen.deployment)?,
        alternatives: ranked.iter().map(priced).collect(),
        winners_by_p_slow,
        guidelines: guidelines::bearing_on(scenario, &ranked, spacing_km(matrix, &asked.replicas)),
        left_out: sites::named(matrix, &subject.left_out),
        leader_was_chosen: args.leader.is_none(),
        summary: summary_with_p_slow(scenario, Protocol::ALL),
    })
}

impl Args {
    fn subject(&self) -> Result<Subject> {
        let matrix = self.source.load()?;
        let (workload, left_out) = self.workload.resolve(&matrix, self.slow_path.by_protocol())?;
        let replicas = sites::list(&matrix, "--replicas", &self.replicas)?;
        let leader = self.leader.as_deref().map(|name| sites::one(&matrix, "--leader", name));
        let leader = leader.transpose()?;
        if leader.is_some_and(|leader| !replicas.contains(&leader)) {
            let replicas = names::list(sites::named(&matrix, &replicas));
            return Err(bad!("--leader must be one of the replicas, which are {replicas}"));
        }
        if leader.is_some() && !self.protocol.has_leader() {
            tracing::warn!("--leader has no effect on {}, which has none", self.protocol);
        }
        if replicas.len() < 3 {
            tracing::warn!("fewer than 3 replicas survive no failure");
        }
        let mut protocols = Protocol::ALL.to_vec();
        protocols.retain(|other| Protocol::PAPER.contains(other) || *other == self.protocol);
        let today =
            Deployment::new(self.protocol, replicas, leader).with_entry(self.workload.entry);
        let group = Group {
            today,
            election_timeout: Group::USUAL_ELECTION_TIMEOUT,
            workload,
            constraints: Constraints::default(),
            protocols,
        };
        Ok(Subject::new(Network::from_table(matrix), group, left_out))
    }
}

/// Each protocol on the same replicas.
fn compare<'a>(situation: &'a Situation) -> Assessment<'a> {
    assess(situation, Question { in_place: &situation.group.protocols, ..Question::default() })
}

fn each_at_its_best(assessment: &Assessment) -> Vec<Candidate> {
    assessment.in_place.values().filter_map(|choices| best_led(choices).ok()).collect()
}

/// Fails if any leader's latency is unknown, since that one may be the best.
fn best_led(choices: &[Choice]) -> Result<Candidate> {
    let candidates: Vec<Candidate> = choices.iter().map(candidate).collect::<Result<_>>()?;
    let best = candidates.into_iter().min_by(|a, b| a.latency.total_cmp(&b.latency));
    best.ok_or_else(|| bad!("--replicas: name at least one site"))
}

fn candidate(choice: &Choice) -> Result<Candidate> {
    Ok(Candidate { deployment: choice.deployment.clone(), latency: choice.latency.clone()? })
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
