//! `plan`: each protocol's fastest placement, for one replica count or a range of them.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use regex::Regex;

use super::offline::planner::{
    self, OfflineCluster, PlanSearch, Progress, SearchFlags, nothing_found,
};
use super::offline::source::NetworkFlags;
use super::offline::workload::{SlowPathFlags, WorkloadFlags};
use super::offline::{save, sites, values};
use crate::advice::compose::unsafe_failover;
use crate::advice::options::{BestPlacements, Thresholds, tail_cost};
use crate::advice::policy::procedure::instructions;
use crate::advice::predict::Evaluator;
use crate::advice::predict::details::{self, Failures, Panel};
use crate::advice::what_if::{bearing_on, explanation, winners, with_leader};
use crate::config::ReplicaCounts;
use crate::model::{Deployment, Figures, Latency, Objective};
use crate::render::estimate::warn_of_thin_tails;
use crate::render::{Format, Output};
use crate::report::{
    FailureTable, Migration, OnePerSite, Plan, PlanEntry, PlanPage, TodayOnPage, Unplaced,
    WinnersByPSlow,
};
use crate::systems::Playbook;

/// Find each protocol's fastest placement and leader, from a table of round trips or from probes
#[derive(clap::Args)]
pub struct Args {
    /// How many replicas: from 3 to 15, or a range such as 3-7
    #[arg(short = 'n', long = "replica-count", value_name = "N")]
    count: ReplicaCounts,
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
    source: NetworkFlags,
    #[command(flatten)]
    workload: WorkloadFlags,
    #[command(flatten)]
    slow_path: SlowPathFlags,
    #[command(flatten)]
    limits: SearchFlags,
}

pub fn run(args: Args) -> Result<()> {
    let (p_slow, km) = (args.slow_path.p_slow.resolve(), args.min_distance_km);
    let cluster = args.limits.load(&args.source, &args.workload, p_slow, args.count.range(), km)?;
    let evaluator = cluster.evaluator();
    let protocols = &cluster.group.protocols;
    args.workload.review(&evaluator.scenario.settings, protocols, args.count.range());
    let counts: Vec<usize> = args.count.range().collect();
    // With a single count, the search itself fails and says why.
    if counts.len() > 1 {
        planner::warn_of_unsafe_counts(&evaluator.scenario.settings, protocols, &counts);
    }

    let progress = Progress::start(None);
    let time_limit = args.limits.time_limit;
    let answers = planner::answer(&evaluator, protocols, args.top.into(), time_limit)?;
    if answers.found.is_empty() {
        return Err(nothing_found(&answers.unplaced));
    }
    let break_even =
        args.explain.then(|| search_again(&cluster, &answers, time_limit)).transpose()?;
    let mut ranked: Vec<_> = answers.found.iter().map(|found| found.best().clone()).collect();
    ranked.sort_by(|a, b| a.latency.total_cmp(&b.latency));
    let winner = &ranked[0].deployment;
    let one_per_site = one_per_site(&cluster, winner, time_limit)?;
    drop(progress);

    let rule = &evaluator.scenario.settings.replication;
    if let Some(warning) = unsafe_failover(rule, winner) {
        tracing::warn!("{warning}");
    }
    let spacing_km = Some(args.min_distance_km);
    let guidelines = bearing_on(&evaluator.scenario, &ranked, spacing_km, answers.proven());
    for Unplaced { protocol, reason, .. } in &answers.unplaced {
        if args.output.format != Format::Table {
            tracing::warn!("{protocol}: {reason}");
        }
    }
    let results = entries(&evaluator, &answers)?;
    warn_of_thin_tails(args.output.format, results.iter().map(|entry| &entry.placement.tail));
    let plan = Plan {
        objective: cluster.group.workload.objective,
        results,
        unplaced: answers.unplaced,
        guidelines,
        break_even,
        left_out: sites::named(cluster.matrix(), &cluster.left_out),
        one_per_site,
        survives_today: (!evaluator.state.today.replicas.is_empty())
            .then(|| evaluator.survival(&evaluator.state.today)),
        inputs: cluster.inputs(&evaluator.scenario),
    };
    if let Some(path) = &args.html {
        save(path, plan.html(&page(&evaluator, &plan)?))?;
    }
    args.output.format.print(&plan)
}

/// The best of the winner's protocol with one replica a site. `None` if the winner has one replica
/// at each site already, or there are too few sites.
fn one_per_site(
    cluster: &OfflineCluster,
    winner: &Deployment,
    time_limit: Duration,
) -> Result<Option<OnePerSite>> {
    if winner.most_at_a_site() == 1 {
        return Ok(None);
    }
    let mut group = cluster.group.clone();
    group.constraints.per_site = 1;
    let evaluator = cluster.evaluator_of(&group);
    let answers = planner::answer(&evaluator, &[winner.protocol], 1, time_limit)?;
    let spread = |found: &BestPlacements| {
        let survives = evaluator.survival(&found.best().deployment);
        Ok(OnePerSite { placement: planner::placement(&evaluator, found, 0)?, survives })
    };
    answers.found.first().map(spread).transpose()
}

/// Every placement found, fastest first. Of two equally fast, the one with fewer moves is first.
fn entries(evaluator: &Evaluator, answers: &PlanSearch) -> Result<Vec<PlanEntry>> {
    let today = &evaluator.state.today;
    let todays_figures = todays_figures(evaluator);
    let mut entries = Vec::new();
    for found in &answers.found {
        for (index, candidate) in found.ranked.iter().enumerate() {
            let placement = planner::placement(evaluator, found, index)?;
            let p99_worse_by = todays_figures.and_then(|today| {
                let threshold = Thresholds::usual_on(today.of(evaluator.objective()));
                tail_cost(today.p99, placement.latencies.p99_ms, threshold)
            });
            let Failures { rows, resilience } = details::failures(evaluator, &candidate.deployment);
            let explanation = explanation(evaluator, &candidate.deployment, rows)?;
            entries.push(PlanEntry {
                placement,
                moves: (!today.replicas.is_empty()).then(|| candidate.deployment.moves_from(today)),
                migration: (!today.replicas.is_empty())
                    .then(|| migration(evaluator, &candidate.deployment)),
                p99_worse_by_ms: p99_worse_by.map(Latency::ms),
                one_down_ms: resilience.one_down_ms,
                explanation,
                deployment: candidate.deployment.clone(),
                layout: evaluator.state.layout(&candidate.deployment),
                finished: found.optimal,
            });
        }
    }
    let latency = |entry: &PlanEntry| entry.placement.objective_latency;
    entries.sort_by(|a, b| latency(a).total_cmp(&latency(b)).then(a.moves.cmp(&b.moves)));
    Ok(entries)
}

/// `None` if today's deployment is not given in full.
fn todays_figures(evaluator: &Evaluator) -> Option<Figures> {
    if evaluator.state.today.replicas.is_empty() || !evaluator.state.leader_is_known() {
        return None;
    }
    evaluator.scenario.figures(&evaluator.state.today).ok()
}

/// Repeats the search at other values of p_slow, to find where the winner changes.
fn search_again(
    cluster: &OfflineCluster,
    first: &PlanSearch,
    time_limit: Duration,
) -> Result<WinnersByPSlow> {
    let mut varying = cluster.group.protocols.clone();
    varying.retain(|protocol| protocol.has_slow_path());
    let best = |answers: &PlanSearch| -> Vec<Deployment> {
        answers.found.iter().map(|found| found.best().deployment.clone()).collect()
    };
    let mut steady = best(first);
    steady.retain(|deployment| !deployment.protocol.has_slow_path());
    let mut winners_proven = first.proven();
    let winners_by_p_slow = winners(&cluster.evaluator().scenario, |p_slow| {
        let group = cluster.group.at_p_slow(p_slow);
        let answers = planner::answer(&cluster.evaluator_of(&group), &varying, 1, time_limit)?;
        winners_proven &= answers.proven();
        anyhow::Ok([steady.clone(), best(&answers)].concat())
    })?;
    // Under a cap on latency, what is allowed at one p_slow may not be at the next.
    winners_proven &= !cluster.group.constraints.has_caps();
    // A percentile is no straight line in p_slow, so another placement may win between searches.
    winners_proven &= varying.is_empty() || cluster.group.workload.objective == Objective::Mean;
    Ok(WinnersByPSlow { winners_by_p_slow, winners_proven })
}

fn migration(evaluator: &Evaluator, to: &Deployment) -> Migration {
    match instructions(&evaluator.state, to, &Playbook::default()) {
        Ok(steps) => Migration::Steps(vec![steps].into()),
        Err(why) => Migration::NoSafeSteps(why.into()),
    }
}

fn page(evaluator: &Evaluator, plan: &Plan) -> Result<PlanPage> {
    let (state, winner) = (&evaluator.state, &plan.results[0].deployment);
    // No flag names today's protocol, so it is taken to be the winner's. A leader that is not named
    // is taken to be the best, so that the gain is not overstated.
    let leader = state.group.today.leader;
    let led = with_leader(evaluator, &state.today.running(winner.protocol, leader));
    let mut compared = vec![("Best", winner)];
    let today = match &led {
        _ if state.today.replicas.is_empty() => TodayOnPage::NotGiven,
        Err(_) => TodayOnPage::Unusable,
        Ok(today) => {
            compared.insert(0, ("Today", today));
            TodayOnPage::Drawn { leader_is_given: leader.is_some() }
        }
    };
    compared.extend(plan.results.get(1).map(|second| ("Runner-up", &second.deployment)));
    compared.truncate(2);

    let clients: Vec<_> =
        compared.iter().map(|(_, each)| details::clients(evaluator, each, None)).collect();
    let each = compared.iter().zip(&clients);
    let panels: Vec<Panel> =
        each.map(|(&(title, deployment), clients)| Panel { title, deployment, clients }).collect();
    let failures = panels.iter().map(|panel| FailureTable {
        rows: details::failures(evaluator, panel.deployment).rows,
        survives: evaluator.survival(panel.deployment),
    });
    Ok(PlanPage {
        picture: details::picture(evaluator, &panels).context("the plan cannot be drawn")?,
        failures: failures.collect(),
        today,
        command_line: command_line(),
    })
}

/// This process's command line, without the user name and password of any URL.
fn command_line() -> String {
    let words: Vec<String> =
        std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned()).collect();
    let login = Regex::new("://[^/]*@").expect("a valid pattern");
    let shown = words.iter().map(|word| {
        let word = login.replace_all(word, "://");
        let is_plain = word.chars().all(|c| c.is_alphanumeric() || "-_=,./:".contains(c));
        match shlex::try_quote(&word) {
            Ok(quoted) if !is_plain || word.is_empty() => quoted.into_owned(),
            _ => word.to_string(),
        }
    });
    format!("quorumscope {}", shown.collect::<Vec<_>>().join(" "))
}
