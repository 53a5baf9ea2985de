use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use serde::Serialize;

use super::offline::explain::{Explanation, guidelines_text, winners_text};
use super::offline::latencies::{Latencies, ranked_by, tail_notes, warn_of_thin_tails};
use super::offline::limits::Limits;
use super::offline::plan_page::PlanPage;
use super::offline::planner::{self, Answers, Placement, Unplaced, nothing_found, percent};
use super::offline::resilience::{self, Resilience};
use super::offline::source::Source;
use super::offline::subject::Subject;
use super::offline::workload::{SlowPath, Workload, summary_with_p_slow};
use super::offline::{progress, sites, values};
use crate::assess::{Placements, Situation, tail_cost};
use crate::break_even::{self, Span};
use crate::config::Counts;
use crate::guidelines::{self, Guideline};
use crate::model::{Deployment, Latency, Objective, Protocol, Survival};
use crate::output::{Format, Output, Printable, Table, cell};
use crate::present::{evidence, shapes, steps};
use crate::systems::Playbook;

/// Find each protocol's fastest placement and leader, from a table of round trips or from probes
#[derive(clap::Args)]
pub struct Args {
    /// How many replicas: from 3 to 15, or a range such as 3-7
    #[arg(short = 'n', long = "replica-count", value_name = "N")]
    count: Counts,
    /// The least distance between any two replicas
    #[arg(long, value_name = "KM", default_value = "0", value_parser = values::amount)]
    min_distance_km: f64,
    /// List each protocol's best K placements
    #[arg(long, value_name = "K", default_value = "1")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=1000))]
    top: u16,
    /// Show the winner's clients, links and failures, and search again to find the p_slow at which
    /// the winner changes
    #[arg(long)]
    explain: bool,
    /// Also write the plan as one self-contained page, with pictures
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    workload: Workload,
    #[command(flatten)]
    slow_path: SlowPath,
    #[command(flatten)]
    limits: Limits,
}

/// The controller's default for the least change in latency that counts.
const NOTICEABLE_MS: f64 = 5.0;

#[derive(Serialize)]
struct Plan {
    objective: Objective,
    results: Vec<Entry>,
    unplaced: Vec<Unplaced>,
    guidelines: Vec<Guideline>,
    #[serde(flatten)]
    break_even: Option<BreakEven>,
    left_out: Vec<String>,
    /// Where replicas may share a site: the winner's protocol at its best without that.
    #[serde(skip_serializing_if = "Option::is_none")]
    one_per_site: Option<Spread>,
    /// What the replicas of `--current` survive.
    #[serde(skip_serializing_if = "Option::is_none")]
    survives_today: Option<Survival>,
    #[serde(skip)]
    summary: Vec<String>,
}

#[derive(Serialize)]
struct Spread {
    #[serde(flatten)]
    placement: Placement,
    survives: Survival,
}

#[derive(Serialize)]
struct Entry {
    #[serde(flatten)]
    placement: Placement,
    #[serde(skip_serializing_if = "Option::is_none")]
    moves: Option<usize>,
    /// By how much it raises today's p99, if that is clearly worse.
    #[serde(skip_serializing_if = "Option::is_none")]
    p99_worse_by_ms: Option<f64>,
    #[serde(flatten)]
    change: Option<Change>,
    #[serde(flatten)]
    explanation: Explanation,
    one_down_ms: Option<f64>,
    #[serde(skip)]
    deployment: Deployment,
    /// How far its formula can be trusted, in words.
    #[serde(skip)]
    trust: String,
    /// Each one's site and role.
    #[serde(skip)]
    members: Vec<String>,
    /// Whether its search ran to the end.
    #[serde(skip)]
    finished: bool,
}

/// How to get to a placement from today's.
#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
enum Change {
    Steps(Vec<String>),
    NoSafeSteps(String),
}

#[derive(Serialize)]
struct BreakEven {
    winners_by_p_slow: Vec<Span>,
    winners_proven: bool,
}

pub fn run(args: Args) -> Result<()> {
    let network = args.source.load()?;
    let matrix = &network.matrix;
    let (workload, left_out) = args.workload.resolve(matrix, args.slow_path.by_protocol())?;
    let mut group =
        args.limits.group(matrix, workload, &args.workload, args.source.election_timeout)?;
    group.constraints.replicas = args.count.range();
    group.constraints.min_distance_km = args.min_distance_km;
    let mut subject = Subject::new(network, group, left_out);
    planner::leave_out_unusable(&mut subject);
    let situation = subject.situation();
    let protocols = &subject.group.protocols;
    args.workload.review(&situation.scenario.settings, protocols, args.count.range());
    let counts: Vec<usize> = args.count.range().collect();
    // With a single count, the search itself fails and says why.
    if counts.len() > 1 {
        planner::warn_of_unsafe_counts(&situation.scenario.settings, protocols, &counts);
    }

    let progress = progress::Progress::start(None);
    let time_limit = args.limits.time_limit;
    let answers = planner::answer(&situation, protocols, args.top.into(), time_limit)?;
    if answers.found.is_empty() {
        return Err(nothing_found(&answers.unplaced));
    }
    let break_even =
        args.explain.then(|| search_again(&subject, &answers, time_limit)).transpose()?;
    let mut ranked: Vec<_> = answers.found.iter().map(|found| found.best().clone()).collect();
    ranked.sort_by(|a, b| a.latency.total_cmp(&b.latency));
    let winner = &ranked[0].deployment;
    let one_per_site = one_per_site(&subject, winner, time_limit)?;
    drop(progress);

    let rule = &situation.scenario.settings.replication;
    if let Some(warning) = shapes::raised_election(rule, winner) {
        tracing::warn!("{warning}");
    }
    let spacing_km = Some(args.min_distance_km);
    let mut guidelines = guidelines::bearing_on(&situation.scenario, &ranked, spacing_km);
    for guideline in guidelines.iter_mut().filter(|_| !answers.proven()) {
        guideline.finding += " A finished search may change that.";
    }
    for Unplaced { protocol, reason, .. } in &answers.unplaced {
        if args.output.format != Format::Table {
            tracing::warn!("{protocol}: {reason}");
        }
    }
    let results = entries(&situation, &answers)?;
    warn_of_thin_tails(args.output.format, results.iter().map(|entry| &entry.placement.tail));
    let plan = Plan {
        objective: subject.group.workload.objective,
        results,
        unplaced: answers.unplaced,
        guidelines,
        break_even,
        left_out: sites::named(subject.matrix(), &subject.left_out),
        one_per_site,
        survives_today: (!situation.today.replicas.is_empty())
            .then(|| situation.survival(&situation.today)),
        summary: [summary_with_p_slow(&situation.scenario, protocols)]
            .into_iter()
            .chain(shapes::rule(rule, subject.matrix()))
            .collect(),
    };
    if let Some(path) = &args.html {
        plan.page(&situation).save(path)?;
    }
    args.output.format.print(&plan)
}

/// `None` if the winner has one replica at each site already, or there are too few sites.
fn one_per_site(
    subject: &Subject,
    winner: &Deployment,
    time_limit: Duration,
) -> Result<Option<Spread>> {
    if winner.most_at_a_site() == 1 {
        return Ok(None);
    }
    let mut group = subject.group.clone();
    group.constraints.per_site = 1;
    let situation = subject.situation_of(&group);
    let answers = planner::answer(&situation, &[winner.protocol], 1, time_limit)?;
    let spread = |found: &Placements| {
        let survives = situation.survival(&found.best().deployment);
        Ok(Spread { placement: Placement::new(&situation, found, 0)?, survives })
    };
    answers.found.first().map(spread).transpose()
}

/// Fastest first, and of equals the fewest moves away.
fn entries(situation: &Situation, answers: &Answers) -> Result<Vec<Entry>> {
    let today = &situation.today;
    let todays_p99 = todays_p99(situation);
    let mut entries = Vec::new();
    for found in &answers.found {
        for (index, candidate) in found.ranked.iter().enumerate() {
            let placement = Placement::new(situation, found, index)?;
            let p99_worse_by = todays_p99.and_then(|p99| {
                tail_cost(p99, placement.latencies.p99_ms, Latency::from_ms(NOTICEABLE_MS))
            });
            entries.push(Entry {
                placement,
                moves: (!today.replicas.is_empty()).then(|| candidate.deployment.moves_from(today)),
                change: (!today.replicas.is_empty())
                    .then(|| Change::new(situation, &candidate.deployment)),
                p99_worse_by_ms: p99_worse_by.map(Latency::ms),
                explanation: Explanation::new(situation, &candidate.deployment)?,
                one_down_ms: Resilience::of(situation, &candidate.deployment).one_down_ms,
                deployment: candidate.deployment.clone(),
                trust: evidence::checked(situation, &candidate.deployment),
                members: shapes::members(&situation.layout(&candidate.deployment)),
                finished: found.optimal,
            });
        }
    }
    entries
        .sort_by(|a, b| a.placement.cost.total_cmp(&b.placement.cost).then(a.moves.cmp(&b.moves)));
    Ok(entries)
}

/// `None` if today's deployment is not given in full.
fn todays_p99(situation: &Situation) -> Option<Latency> {
    if situation.today.replicas.is_empty() || !situation.leader_is_known() {
        return None;
    }
    Some(situation.scenario.figures(&situation.today).ok()?.p99)
}

fn search_again(subject: &Subject, first: &Answers, time_limit: Duration) -> Result<BreakEven> {
    let mut varying = subject.group.protocols.clone();
    varying.retain(|protocol| protocol.has_slow_path());
    let best = |answers: &Answers| -> Vec<Deployment> {
        answers.found.iter().map(|found| found.best().deployment.clone()).collect()
    };
    let mut steady = best(first);
    steady.retain(|deployment| !deployment.protocol.has_slow_path());
    let mut winners_proven = first.proven();
    let winners_by_p_slow = break_even::winners(&subject.situation().scenario, |p_slow| {
        let group = subject.group.at_p_slow(p_slow);
        let answers = planner::answer(&subject.situation_of(&group), &varying, 1, time_limit)?;
        winners_proven &= answers.proven();
        anyhow::Ok([steady.clone(), best(&answers)].concat())
    })?;
    // Under a cap on latency, what is allowed at one p_slow may not be at the next.
    winners_proven &= !subject.group.constraints.has_caps();
    // A percentile is no straight line in p_slow, so another placement may win between searches.
    winners_proven &= varying.is_empty() || subject.group.workload.objective == Objective::Mean;
    Ok(BreakEven { winners_by_p_slow, winners_proven })
}

impl Change {
    fn new(situation: &Situation, to: &Deployment) -> Self {
        match steps::in_order(situation, to, &Playbook::default()) {
            Ok(steps) => Self::Steps(steps),
            Err(why) => Self::NoSafeSteps(why.to_string()),
        }
    }

    fn text(&self, protocol: Protocol) -> String {
        match self {
            Self::Steps(steps) if steps.is_empty() => "That is today's placement.\n".into(),
            Self::Steps(steps) => {
                let mut text = format!("To get there, in a cluster that runs {protocol}:\n");
                for (number, step) in (1..).zip(steps) {
                    text += &format!("  {number}. {step}\n");
                }
                text
            }
            Self::NoSafeSteps(why) => format!("No order of steps gets there safely: {why}.\n"),
        }
    }
}

impl Entry {
    fn resilience(&self) -> Resilience {
        Resilience { survives: self.explanation.survives, one_down_ms: self.one_down_ms }
    }
}

impl Plan {
    /// The ranking, with the columns that have something to say.
    fn table(&self) -> Table {
        let unfinished = self.results.iter().any(|entry| !entry.finished);
        let moved = self.results.iter().any(|entry| entry.moves.is_some());
        let has_sets = self.results.iter().any(|entry| !entry.placement.fast_set.is_empty());
        let mut header = [&["protocol"][..], &Latencies::COLUMNS, &["worst_client_ms"]].concat();
        header.extend(Resilience::COLUMNS.into_iter().filter(|_| self.shows_resilience()));
        header.extend(unfinished.then_some("gap").into_iter().chain(moved.then_some("moves")));
        header.extend(["leader", "replicas"]);
        header.extend(has_sets.then_some("fast set"));
        let rows = self.results.iter().map(|entry| {
            let Entry { placement, moves, explanation, members, .. } = entry;
            let worst = explanation.worst_client.as_ref().map(|worst| worst.latency_ms.ms());
            let [mean, p50, p99] = placement.latencies.cells(2);
            let mut row = vec![placement.protocol.to_string(), mean, p50, p99, cell(worst, 2)];
            row.extend(entry.resilience().cells().into_iter().filter(|_| self.shows_resilience()));
            row.extend(unfinished.then(|| percent(placement.gap)));
            row.extend(moves.map(|moves| moves.to_string()));
            row.push(placement.leader.clone().unwrap_or_else(|| "-".into()));
            row.push(members.join(", "));
            row.extend(has_sets.then(|| placement.fast_set.join(", ")));
            row
        });
        Table::new(header, rows)
    }

    /// What to know about the ranking, a line each.
    fn notes(&self) -> String {
        let unfinished = self.results.iter().any(|entry| !entry.finished);
        let mut notes = format!("{}\n{}\n", self.summary.join("\n"), ranked_by(self.objective));
        if let Some(ms) = self.results.first().and_then(|best| best.p99_worse_by_ms) {
            notes += &format!("The first of these makes p99 {ms:.1} ms worse than today's.\n");
        }
        notes += if unfinished {
            "Time ran out, so a placement with a gap is not proven optimal: another may be that \
             much faster. Raise --time-limit to narrow it.\n"
        } else {
            "Each protocol's first placement is proven optimal.\n"
        };
        notes.extend(self.unplaced.iter().map(|u| format!("{}: {}.\n", u.protocol, u.reason)));
        if let Some(winner) = self.results.first() {
            let mut sentences = tail_notes(&winner.placement.tail);
            sentences.extend(self.tolerance_notes(winner));
            sentences.push(winner.trust.clone());
            sentences.extend(self.shows_resilience().then(|| resilience::LEGEND.into()));
            sentences.extend(winner.explanation.timeout_warnings.iter().cloned());
            notes.extend(sentences.into_iter().map(|sentence| sentence + "\n"));
        }
        notes
    }

    fn page<'a>(&'a self, situation: &'a Situation<'a>) -> PlanPage<'a> {
        let winner = &self.results[0];
        let mut assumptions = self.notes();
        if !self.left_out.is_empty() {
            assumptions += &format!("Left out: {}.", self.left_out.join(", "));
        }
        PlanPage {
            situation,
            winner: &winner.deployment,
            runner_up: self.results.get(1).map(|entry| &entry.deployment),
            ranking: self.table(),
            steps: winner.change.as_ref().map(|change| change.text(winner.placement.protocol)),
            assumptions,
        }
    }

    fn shows_resilience(&self) -> bool {
        Resilience::matters(self.results.iter().map(|entry| entry.placement.protocol))
    }

    /// What the winner survives, beside what it is weighed against.
    fn tolerance_notes(&self, winner: &Entry) -> Vec<String> {
        let survives = winner.explanation.survives;
        let mut notes = vec![format!("The first {}.", shapes::survives(survives))];
        notes.extend(self.results.iter().find_map(|other| {
            winner.resilience().trade(
                winner.placement.protocol,
                other.resilience(),
                other.placement.protocol,
            )
        }));
        let today = self.survives_today;
        if let Some(today) = today.filter(|&today| !survives.covers(today)) {
            notes.push(format!("That is less than today's, which {}.", shapes::survives(today)));
        }
        notes.extend(self.one_per_site.iter().map(|Spread { placement, survives }| {
            format!(
                "With one replica a site, the best is {:.2}, at {}, and {}.",
                placement.cost,
                placement.replicas.join(", "),
                shapes::survives(*survives)
            )
        }));
        notes
    }
}

impl Printable for Plan {
    fn rows(&self) -> Table {
        let rows = self.results.iter().map(|Entry { placement, moves, explanation, .. }| {
            let worst = explanation.worst_client.as_ref();
            let more = [
                placement.rank.to_string(),
                cell(moves.map(|moves| moves as f64), 0),
                worst.map(|worst| worst.site.clone()).unwrap_or_default(),
                cell(worst.map(|worst| worst.latency_ms.ms()), 3),
            ];
            [placement.cells(), more.into(), placement.last_cells(self.objective)].concat()
        });
        let more = ["rank", "moves", "worst_client", "worst_client_ms"];
        Table::new(Placement::COLUMNS.into_iter().chain(more).chain(Placement::LAST_COLUMNS), rows)
    }

    fn text(&self) -> String {
        let mut parts = vec![self.table().to_string(), self.notes()];
        if let Some(Entry { placement, change: Some(change), .. }) = self.results.first() {
            parts.push(change.text(placement.protocol));
        }
        if let (Some(break_even), Some(winner)) = (&self.break_even, self.results.first()) {
            parts.push(format!("{}:\n{}", winner.placement.protocol, winner.explanation.text()));
            let doubt = if break_even.winners_proven { "" } else { " (not proven)" };
            let heading = format!("The fastest by p_slow, each at its best placement{doubt}");
            parts.push(winners_text(&heading, &break_even.winners_by_p_slow));
        }
        parts.extend(guidelines_text(&self.guidelines));
        parts.join("\n")
    }
}
