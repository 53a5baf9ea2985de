use anyhow::Result;
use serde::Serialize;

use super::offline::explain::{Explanation, guidelines_text, winners_text};
use super::offline::latencies::{Latencies, ranked_by, tail_notes, warn_of_thin_tails};
use super::offline::protocols::Protocols;
use super::offline::resilience::{self, Resilience};
use super::offline::source::Source;
use super::offline::subject::Subject;
use super::offline::workload::{SlowPath, Workload, summary_with_p_slow};
use super::offline::{sites, values};
use crate::assess::{Assessment, Choice, Question, Situation, Tail, assess};
use crate::break_even::{self, Span};
use crate::error::bad;
use crate::group::Group;
use crate::guidelines::{self, Guideline};
use crate::input::names;
use crate::model::{
    Checked, Deployment, MAX_REPLICAS, ModelError, Objective, Protocol, RttMatrix, SiteId,
};
use crate::output::{Output, Printable, Table, cell};
use crate::present::{evidence, shapes};
use crate::search::{Candidate, Constraints};

/// Work out one deployment's latency from a table of round trips or from probes, and explain it
#[derive(clap::Args)]
pub struct Args {
    /// The protocol that the replicas run
    #[arg(long, value_parser = values::PROTOCOL)]
    protocol: Protocol,
    /// The site of each replica that votes, as in a,b,c or a,a,b,b,c
    #[arg(long, value_name = "SITES", required = true)]
    replicas: Vec<String>,
    /// The replica that leads [default: the best]
    #[arg(long, value_name = "SITE")]
    leader: Option<String>,
    #[command(flatten)]
    protocols: Protocols,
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
    one_down_ms: Option<f64>,
    objective: Objective,
    replicas: Vec<String>,
    witnesses: Vec<String>,
    learners: Vec<String>,
    /// The replica at which every client enters, if one was named.
    entry_site: Option<String>,
    tail: Tail,
    #[serde(flatten)]
    explanation: Explanation,
    /// Each protocol on the same replicas, under its best leader.
    alternatives: Vec<Alternative>,
    winners_by_p_slow: Vec<Span>,
    guidelines: Vec<Guideline>,
    left_out: Vec<String>,
    #[serde(skip)]
    leader_was_chosen: bool,
    /// Words for the witnesses, the learners and the fast set.
    #[serde(skip)]
    roles: String,
    #[serde(skip)]
    summary: Vec<String>,
}

#[derive(Serialize)]
struct Priced {
    protocol: Protocol,
    leader: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    fast_set: Vec<String>,
    /// What its formula has been checked against.
    checked: Checked,
    #[serde(flatten)]
    latencies: Latencies,
}

#[derive(Serialize)]
struct Alternative {
    #[serde(flatten)]
    priced: Priced,
    #[serde(flatten)]
    resilience: Resilience,
}

pub fn run(args: Args) -> Result<()> {
    let mut subject = args.subject()?;
    if args.workload.shape.quorums.chooses_fast_set() {
        subject.group.today.fast_set = best_fast_set(&subject.situation(), &subject.group.today);
    }
    let matrix = subject.matrix();
    let asked = &subject.group.today;
    let situation = subject.situation();
    let scenario = &situation.scenario;
    let n = asked.replicas.len();
    args.workload.review(&scenario.settings, &[asked.protocol], n..=n);

    subject.warn_of_lapses(&asked.replica_sites());
    let rule = &scenario.settings.replication;
    if let Some(warning) = shapes::raised_election(rule, asked) {
        tracing::warn!("{warning}");
    }

    let assessment = compare(&situation);
    let under_each_leader = &assessment.in_place[&asked.protocol];
    let as_asked = under_each_leader.iter().find(|choice| choice.deployment.leader == asked.leader);
    let chosen = match as_asked {
        Some(choice) => candidate(choice)?,
        None => best_led(&situation, under_each_leader)?,
    };
    let mut ranked = each_at_its_best(&assessment);
    ranked.sort_by(|a, b| a.latency.total_cmp(&b.latency));
    for &protocol in &subject.group.protocols {
        if let Some(too_small) = scenario.settings.unsafe_fast_quorum(protocol, n) {
            tracing::warn!("{too_small}");
        }
    }
    let priced = |Candidate { deployment, .. }: &Candidate| {
        anyhow::Ok(Priced {
            protocol: deployment.protocol,
            leader: deployment.leader.map(|leader| matrix.name(leader).to_owned()),
            fast_set: sites::named(matrix, &deployment.fast_set),
            checked: situation.checked(deployment),
            latencies: scenario.figures(deployment)?.into(),
        })
    };
    let alternative = |candidate: &Candidate| {
        let resilience = Resilience::of(&situation, &candidate.deployment);
        anyhow::Ok(Alternative { priced: priced(candidate)?, resilience })
    };
    let fast_set = shapes::fast_set(&situation.layout(&chosen.deployment));
    let objective = subject.group.workload.objective;
    let winners_by_p_slow = break_even::winners(scenario, |p_slow| {
        if objective != Objective::Mean {
            // A percentile is no straight line in p_slow, so any leader may win at some step.
            return anyhow::Ok(contenders(&assessment));
        }
        let group = subject.group.at_p_slow(p_slow);
        let best = each_at_its_best(&compare(&subject.situation_of(&group)));
        Ok(best.into_iter().map(|best| best.deployment).collect())
    })?;
    let tail = situation.tail(&chosen.deployment);
    warn_of_thin_tails(args.output.format, [&tail]);
    args.output.format.print(&Estimate {
        priced: priced(&chosen)?,
        one_down_ms: Resilience::of(&situation, &chosen.deployment).one_down_ms,
        objective,
        replicas: sites::named(matrix, &asked.replicas),
        witnesses: sites::named(matrix, &asked.witnesses),
        learners: sites::named(matrix, &asked.learners),
        entry_site: asked.entry_site().map(|site| matrix.name(site).to_owned()),
        tail,
        explanation: Explanation::new(&situation, &chosen.deployment)?,
        alternatives: ranked.iter().map(alternative).collect::<Result<_>>()?,
        winners_by_p_slow,
        guidelines: guidelines::bearing_on(scenario, &ranked, spacing_km(matrix, &asked.replicas)),
        left_out: sites::named(matrix, &subject.left_out),
        leader_was_chosen: args.leader.is_none(),
        roles: shapes::roles(&situation.layout(asked))
            + &fast_set.map(|set| format!(", with {set}")).unwrap_or_default(),
        summary: [summary_with_p_slow(scenario, &subject.group.protocols)]
            .into_iter()
            .chain(shapes::rule(rule, matrix))
            .chain([evidence::checked(&situation, &chosen.deployment)])
            .collect(),
    })
}

impl Args {
    fn subject(&self) -> Result<Subject> {
        let network = self.source.load()?;
        let matrix = &network.matrix;
        let (workload, left_out) = self.workload.resolve(matrix, self.slow_path.by_protocol())?;
        let replicas = sites::members(matrix, "--replicas", &self.replicas)?;
        let leader = self.leader.as_deref().map(|name| sites::one(matrix, "--leader", name));
        let leader = leader.transpose()?;
        let today = Deployment::new(self.protocol, replicas.clone(), leader);
        let count = replicas.len() + self.workload.shape.learners(matrix)?.len();
        if count > MAX_REPLICAS {
            return Err(bad!(
                "{count} replicas and learners; the models take up to {MAX_REPLICAS}"
            ));
        }
        let today = self.workload.shape.apply(matrix, "--replicas", today)?;
        let today = self.workload.shape.quorums.apply(matrix, today)?;
        let today = self.workload.entry.apply(matrix, today)?;
        let entry = today.entry_site().filter(|site| !today.learners.contains(site));
        for (flag, site) in [("--leader", leader), ("--entry", entry)] {
            if site.is_some_and(|site| !replicas.contains(&site)) {
                let replicas = names::list(sites::named(matrix, &replicas));
                return Err(bad!("{flag} must be one of the replicas, which are {replicas}"));
            }
        }
        if leader.is_some() && !self.protocol.has_leader() {
            tracing::warn!("--leader has no effect on {}, which has none", self.protocol);
        }
        if replicas.len() < 3 {
            tracing::warn!("fewer than 3 replicas survive no failure");
        }
        let mut protocols = Protocol::ALL.to_vec();
        let compared = self.protocols.resolve();
        protocols.retain(|other| compared.contains(other) || *other == self.protocol);
        let is_meaningful =
            |other: &Protocol| other.takes_any_rule() || workload.replication.is_plain_majority();
        protocols.retain(|other| *other == self.protocol || is_meaningful(other));
        let group = Group {
            today,
            election_timeout: self.source.election_timeout,
            workload,
            constraints: Constraints::default(),
            members_source: Default::default(),
            timeout_rule: None,
            allows_less_tolerance: true,
            protocols,
        };
        Ok(Subject::new(network, group, left_out))
    }
}

/// Under the leader that is named, or else under the best.
fn best_fast_set(situation: &Situation, asked: &Deployment) -> Vec<SiteId> {
    let scenario = &situation.scenario;
    let leaders = asked.leader.map_or_else(|| asked.possible_leaders(), |leader| vec![leader]);
    let priced = leaders.into_iter().filter_map(|leader| {
        let deployment = scenario.with_best_fast_set(&asked.clone().with_leader(leader));
        Some(Candidate { latency: scenario.cost(&deployment).ok()?, deployment })
    });
    let best = priced.min_by(|a, b| a.latency.total_cmp(&b.latency));
    best.map(|best| best.deployment.fast_set).unwrap_or_default()
}

/// Each protocol on the same replicas.
fn compare<'a>(situation: &'a Situation) -> Assessment<'a> {
    assess(situation, Question { in_place: &situation.group.protocols, ..Question::default() })
}

fn each_at_its_best(assessment: &Assessment) -> Vec<Candidate> {
    let each = assessment.in_place.values();
    each.filter_map(|choices| best_led(assessment.situation, choices).ok()).collect()
}

/// Each protocol under every leader that may be proposed.
fn contenders(assessment: &Assessment) -> Vec<Deployment> {
    let each = assessment.in_place.values();
    let eligible =
        each.flat_map(|choices| eligible(assessment.situation, choices).unwrap_or_default());
    eligible.map(|candidate| candidate.deployment).collect()
}

fn best_led(situation: &Situation, choices: &[Choice]) -> Result<Candidate> {
    let eligible = eligible(situation, choices)?;
    let best = eligible.into_iter().min_by(|a, b| a.latency.total_cmp(&b.latency));
    best.ok_or_else(|| bad!("--replicas: name at least one site"))
}

/// The choices whose leader serves every client and is fit, or all that serve if none is fit.
/// Fails if any leader's latency is unknown, since that one may be the best.
fn eligible(situation: &Situation, choices: &[Choice]) -> Result<Vec<Candidate>> {
    let serves = |choice: &&Choice| !matches!(choice.latency, Err(ModelError::NoQuorum(_)));
    let mut serving: Vec<&Choice> = choices.iter().filter(serves).collect();
    let asked = &situation.group.today;
    serving.retain(|Choice { deployment, .. }| {
        let is_bound = deployment.protocol == asked.protocol && !asked.fast_set.is_empty();
        !is_bound || deployment.leader.is_none_or(|leader| asked.fast_set.contains(&leader))
    });
    if serving.is_empty() {
        // The first one's error says whom it fails.
        serving.extend(choices.first());
    }
    let mut candidates: Vec<Candidate> =
        serving.into_iter().map(candidate).collect::<Result<_>>()?;
    let is_fit = |candidate: &Candidate| {
        candidate.deployment.leader.is_none_or(|leader| situation.why_unfit(leader).is_empty())
    };
    if candidates.iter().any(is_fit) {
        candidates.retain(is_fit);
    }
    Ok(candidates)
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

impl Estimate {
    /// The table of alternatives, and what they give up.
    fn comparison(&self) -> String {
        let Self { priced: asked, objective, alternatives, .. } = self;
        let shows_resilience =
            Resilience::matters(alternatives.iter().map(|other| other.priced.protocol));
        let rows = alternatives.iter().map(|Alternative { priced, resilience }| {
            let change = priced.latencies.of(*objective) - asked.latencies.of(*objective);
            let mut row = vec![priced.protocol.to_string()];
            row.extend(priced.latencies.cells(2));
            row.push(format!("{:+.2}", change.ms()));
            row.extend(resilience.cells().into_iter().filter(|_| shows_resilience));
            row.push(priced.leader.clone().unwrap_or_else(|| "-".into()));
            row
        });
        let change = match objective {
            Objective::Mean => "change".to_owned(),
            percentile => format!("change in {percentile}"),
        };
        let mut header = vec!["on these replicas", "latency_ms", "p50_ms", "p99_ms", &change];
        header.extend(Resilience::COLUMNS.into_iter().filter(|_| shows_resilience));
        header.push("best leader");

        let trade = |one: &Alternative| {
            alternatives.iter().find_map(|other| {
                one.resilience.trade(one.priced.protocol, other.resilience, other.priced.protocol)
            })
        };
        let legend = shows_resilience.then(|| resilience::LEGEND.to_owned());
        let notes = alternatives.iter().filter_map(trade).chain(legend);
        Table::new(header, rows).to_string() + &notes.map(|note| note + "\n").collect::<String>()
    }
}

impl Printable for Estimate {
    fn rows(&self) -> Table {
        let Priced { protocol, leader, latencies, .. } = &self.priced;
        let header =
            ["protocol", "replicas", "leader", "mean_ms", "site", "share", "latency_ms", "links"];
        let last = ["p50_ms", "p99_ms", "overall_p50_ms", "overall_p99_ms", "objective"];
        let rows = self.explanation.clients.iter().map(|client| {
            let [overall_mean, overall_p50, overall_p99] = latencies.cells(3);
            let [mean, p50, p99] = client.latencies.cells(3);
            [
                protocol.to_string(),
                self.replicas.join(","),
                leader.clone().unwrap_or_default(),
                overall_mean,
                client.site.clone(),
                cell(client.share, 4),
                mean,
                client.path(),
                p50,
                p99,
                overall_p50,
                overall_p99,
                self.objective.to_string(),
            ]
        });
        Table::new(header.into_iter().chain(last), rows)
    }

    fn text(&self) -> String {
        let Priced { protocol, leader, latencies, .. } = &self.priced;
        let Latencies { latency_ms, p50_ms, p99_ms } = latencies;
        let best = if self.leader_was_chosen { " (the best leader)" } else { "" };
        let led = leader.as_ref().map_or_else(String::new, |name| format!(", led by {name}{best}"));
        let entered = self
            .entry_site
            .as_ref()
            .map_or_else(String::new, |name| format!(", entered at {name}"));
        let replicas = names::list(&self.replicas);
        let mut lines = vec![
            format!(
                "{protocol} at {replicas}{}{led}{entered}: {latency_ms:.2}, p50 {p50_ms:.2}, p99 {p99_ms:.2}",
                self.roles
            ),
            self.summary.join("\n"),
            ranked_by(self.objective),
        ];
        lines.extend(tail_notes(&self.tail));
        lines.extend(self.explanation.timeout_warnings.iter().cloned());

        let mut parts = vec![
            lines.join("\n") + "\n",
            self.explanation.text(),
            self.comparison(),
            winners_text("The fastest on these replicas, by p_slow", &self.winners_by_p_slow),
        ];
        parts.extend(guidelines_text(&self.guidelines));
        parts.join("\n")
    }
}
