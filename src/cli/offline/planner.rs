//! The cluster that the flags describe, and the searches that `plan` and `sweep` run on it.

use std::collections::BTreeMap;
use std::io::Write;
use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use anyhow::Result;
use indicatif::{ProgressBar, ProgressStyle};

use super::source::NetworkFlags;
use super::workload::{ProtocolFlags, WorkloadFlags, flag};
use super::{sites, values};
use crate::advice::options::{BestPlacements, Question, assess};
use crate::advice::policy::Policy;
use crate::advice::predict::{Evaluator, details};
use crate::advice::state::ClusterState;
use crate::cluster::{DeploymentSpec, Group, Layout};
use crate::formats::names;
use crate::formats::table::review::ungrouped_zones;
use crate::measure::network::Network;
use crate::measure::readings::Readings;
use crate::model::{
    Commit, Deployment, Latency, MAX_REPLICAS, Protocol, Replication, RttMatrix, Scenario,
    Settings, SiteId,
};
use crate::report::{ModelInputs, Placement, Unplaced};
use crate::search::{Candidate, Constraints, RolePlacement, SearchError};
use crate::util::error::bad;

/// What an offline command asks about: the flags' group, on a table's or a series' network.
pub struct OfflineCluster {
    pub network: Network,
    pub group: Group,
    /// Sites that lack the links to take part, or are unfit to.
    pub left_out: Vec<SiteId>,
    readings: Readings,
}

impl OfflineCluster {
    pub fn new(network: Network, group: Group, left_out: Vec<SiteId>) -> Self {
        let readings = Readings::none(network.matrix.sites().len());
        Self { network, group, left_out, readings }
    }

    pub fn matrix(&self) -> &RttMatrix {
        &self.network.matrix
    }

    pub fn evaluator(&self) -> Evaluator<'_> {
        self.evaluator_of(&self.group)
    }

    /// An evaluator for a variant of the group, on the same network.
    pub fn evaluator_of<'a>(&'a self, group: &'a Group) -> Evaluator<'a> {
        Evaluator::new(ClusterState::new(&self.network, group, &self.readings)).with_every_client()
    }

    pub fn inputs(&self, scenario: &Scenario) -> ModelInputs {
        ModelInputs {
            matrix: self.matrix().clone(),
            settings: scenario.settings.clone(),
            clients: scenario.clients().iter().map(|&(site, _)| site).collect(),
            protocols: self.group.protocols.clone(),
        }
    }

    /// Warns of the candidates that are unfit or have no round trip to some client, and adds them
    /// to `left_out`.
    fn leave_out_unusable(&mut self) {
        self.rule_out_unfit();
        let Constraints { candidates, excluded, .. } = &self.group.constraints;
        let matrix = &self.network.matrix;
        let clients = self.group.workload.clients.iter().filter(|client| client.weight > 0.0);
        let linked = |site| clients.clone().all(|client| matrix.connected(client.site, site));
        let mut sites = candidates.clone().unwrap_or_else(|| matrix.ids().collect());
        sites.retain(|&site| !excluded.contains(&site) && !linked(site));
        if !sites.is_empty() {
            let names = names::list(sites::named(matrix, &sites));
            tracing::warn!("left out of the candidates for lack of a link to a client: {names}");
        }
        self.left_out.extend(sites);
        self.left_out.sort_unstable();
        self.left_out.dedup();
    }

    /// An unfit site that the flags insist on keeps its replica, and leads only if no other may.
    fn rule_out_unfit(&mut self) {
        let everywhere: Vec<SiteId> = self.matrix().ids().collect();
        let constraints = &self.group.constraints;
        let mut usable = constraints.candidates.clone().unwrap_or_else(|| everywhere.clone());
        usable.extend(&constraints.required);
        usable.retain(|site| !constraints.excluded.contains(site));
        usable.sort_unstable();
        usable.dedup();
        self.warn_of_outages(&usable);

        let unfit = self.evaluator().state.unfit;
        let entry_site = self.group.today.entry_site();
        let constraints = &mut self.group.constraints;
        for site in usable.into_iter().filter(|site| unfit.contains_key(site)) {
            if constraints.required.contains(&site) || entry_site == Some(site) {
                let leaders = constraints.leaders.get_or_insert_with(|| everywhere.clone());
                if leaders.iter().any(|leader| !unfit.contains_key(leader)) {
                    leaders.retain(|&leader| leader != site);
                }
            } else {
                constraints.excluded.push(site);
                self.left_out.push(site);
            }
        }
    }

    /// Warns of each site whose probes stalled or vanished for longer than the election time-out.
    pub fn warn_of_outages(&self, sites: &[SiteId]) {
        let state = self.evaluator().state;
        let timeout = humantime::format_duration(self.group.election_timeout);
        for &site in sites {
            let outage_counts = self.network.site_status(site).outage_counts;
            let outage = match (outage_counts.stalled, outage_counts.vanished) {
                (0, 0) => continue,
                (_, 0) => "stalled",
                (0, _) => "dropped off the network",
                _ => "stalled or dropped off the network",
            };
            let times = match outage_counts.stalled + outage_counts.vanished {
                1 => "once".to_owned(),
                times => format!("{times} times"),
            };
            let verdict = if state.why_unfit(site).is_empty() {
                "once may be a restart, so it is not ruled out"
            } else {
                "it is unfit, and is not proposed unless you name it"
            };
            let name = self.matrix().name(site);
            tracing::warn!(
                "{name} {outage} {times} for longer than the election time-out of {timeout}; {verdict}"
            );
        }
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Search")]
pub struct SearchFlags {
    #[command(flatten)]
    protocols: ProtocolFlags,
    /// The sites that may hold a replica [default: all]
    #[arg(long, value_name = "SITES")]
    candidates: Vec<String>,
    /// Sites that may not hold a replica
    #[arg(long, value_name = "SITES")]
    exclude: Vec<String>,
    /// Sites that must hold a replica
    #[arg(long, value_name = "SITES")]
    require: Vec<String>,
    /// The sites that may lead, now or after a failure [default: all]
    #[arg(long, value_name = "SITES")]
    leaders: Vec<String>,
    /// The most replicas at one site
    #[arg(long, value_name = "K", default_value = "1")]
    #[arg(value_parser = clap::value_parser!(u8).range(1..=MAX_REPLICAS as i64))]
    per_site: u8,
    /// Make this many of the replicas witnesses, wherever they do best [default: --witnesses stay]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(..MAX_REPLICAS as i64))]
    witness_count: Option<u8>,
    /// Place this many learners, wherever they do best [default: --learners stay]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(..MAX_REPLICAS as i64))]
    learner_count: Option<u8>,
    /// Today's replicas, which win ties and which a plan's steps start from
    #[arg(long, value_name = "SITES")]
    current: Vec<String>,
    /// Today's leader, which wins ties
    #[arg(long, value_name = "SITE", requires = "current")]
    current_leader: Option<String>,
    /// The most replicas moved, added or removed
    #[arg(long, value_name = "K", requires = "current")]
    max_moves: Option<usize>,
    /// Whether a quorum must outlive the loss of any one region
    #[arg(long, value_name = "BOOL", default_value = "true", action = clap::ArgAction::Set)]
    survive_region_loss: bool,
    /// A cap on the worst-off client's latency
    #[arg(long, value_name = "MS", value_parser = values::milliseconds)]
    max_client_latency_ms: Option<Latency>,
    /// A cap on the mean latency after the loss of any one member, site or region
    #[arg(long, value_name = "MS", value_parser = values::milliseconds)]
    max_failure_latency_ms: Option<Latency>,
    /// When to settle for the best found and a proven gap. The protocols share it; a sweep has
    /// this long at each point
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = values::duration)]
    pub time_limit: Duration,
}

impl SearchFlags {
    /// Reads the network, and resolves the flags to a group on it whose candidates are all usable.
    /// `plan` and `sweep` have flags of their own for the last three arguments.
    pub fn load(
        &self,
        source: &NetworkFlags,
        flags: &WorkloadFlags,
        p_slow: BTreeMap<Protocol, f64>,
        replicas: RangeInclusive<usize>,
        min_distance_km: f64,
    ) -> Result<OfflineCluster> {
        let network = source.load()?;
        let matrix = &network.matrix;
        let (mut workload, left_out) = flags.resolve(matrix, p_slow)?;
        let fewest_replicas = *replicas.start();
        let constraints = Constraints {
            replicas,
            min_distance_km,
            candidates: sites::optional(matrix, "--candidates", &self.candidates)?,
            excluded: sites::list(matrix, "--exclude", &self.exclude)?,
            required: sites::list(matrix, "--require", &self.require)?,
            leaders: sites::optional(matrix, "--leaders", &self.leaders)?,
            max_moves: self.max_moves,
            survive_region_loss: self.survive_region_loss,
            per_site: self.per_site.into(),
            witnesses: RolePlacement::kept_or(
                self.witness_count.map(usize::from),
                &flags.members.witnesses(matrix)?,
            ),
            learners: RolePlacement::kept_or(
                self.learner_count.map(usize::from),
                &flags.members.learners(matrix)?,
            ),
            chooses_fast_set: flags.members.quorums.chooses_fast_set(),
            max_client_latency: self.max_client_latency_ms,
            max_failure_latency: self.max_failure_latency_ms,
            ..Constraints::default()
        };
        let zones = ungrouped_zones(matrix);
        if self.survive_region_loss && !zones.is_empty() {
            tracing::warn!(
                "{} look like zones, but each is taken to fail alone; to keep a majority out of \
                 one region, give --locations a file with the columns site,region",
                names::list(zones)
            );
        }
        if flags.members.quorums.names_fast_set() {
            return Err(bad!(
                "a search chooses the replicas, so give --fast-set best; estimate takes a set by name"
            ));
        }
        let today = self.today(matrix, flags, &workload.replication)?;
        // Without --current, the sites of --disk-ms count as the members, if there are enough of
        // them for a whole placement.
        let mut members = today.sites();
        if members.is_empty() && workload.replication.disk.len() >= fewest_replicas {
            members.extend(workload.replication.disk.keys());
        }
        workload.replication = workload.replication.with_usual_disk(&members);
        if let Some(site) = today.entry_site() {
            let is_candidate = constraints.required.contains(&site)
                || constraints.learners.named().contains(&site)
                || constraints.candidates.as_ref().is_none_or(|sites| sites.contains(&site));
            if !is_candidate || constraints.excluded.contains(&site) {
                return Err(bad!(
                    "--entry: {} may not hold a replica; allow it in --candidates and --exclude",
                    matrix.name(site)
                ));
            }
        }
        let group =
            Group::planned(today, workload, self.protocols.resolve(), source.election_timeout);
        let mut cluster = OfflineCluster::new(network, Group { constraints, ..group }, left_out);
        cluster.leave_out_unusable();
        Ok(cluster)
    }

    fn today(
        &self,
        matrix: &RttMatrix,
        flags: &WorkloadFlags,
        rule: &Replication,
    ) -> Result<Deployment> {
        let replicas = sites::members(matrix, "--current", &self.current)?;
        let leader = sites::at_most_one(matrix, "--current-leader", &self.current_leader)?;
        // No flag names today's protocol, since a search reads only the members and the leader.
        let mut spec = DeploymentSpec::new(Protocol::Raft, replicas);
        if !spec.replicas.is_empty() {
            spec = DeploymentSpec {
                leader,
                ..flags.members.spec(matrix, spec.protocol, spec.replicas)?
            };
            let spell = |field| match field {
                "replicas" => "--current".into(),
                "leader" => "--current-leader".into(),
                other => flag(other),
            };
            // The commit rule and the entry are for the plan, so today's members need not meet
            // them.
            let any_size = Replication { commit: Commit::Majority, ..rule.clone() };
            spec.resolve(matrix, &any_size, &spell).map_err(|why| bad!("{why}"))?;
        }
        Ok(flags.with_entry(matrix, spec)?.build())
    }
}

/// Each protocol's best placements, or why it has none.
pub struct PlanSearch {
    pub found: Vec<BestPlacements>,
    pub unplaced: Vec<Unplaced>,
}

impl PlanSearch {
    pub fn proven(&self) -> bool {
        self.found.iter().all(|found| found.optimal) && self.unplaced.iter().all(|u| u.impossible)
    }
}

/// Warns of each replica count that is not searched, because a fast quorum would be unsafe at it.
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
) -> Result<PlanSearch> {
    let question = Question { search, keep_routing: true, top, time_limit, ..Question::default() };
    let policy = Policy::new(evaluator);
    let assessment = assess(&policy, question);
    let mut answers =
        PlanSearch { found: assessment.placed().cloned().collect(), unplaced: Vec::new() };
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

/// The error for a search in which no protocol found a placement.
pub fn nothing_found(unplaced: &[Unplaced]) -> anyhow::Error {
    match unplaced.iter().min_by_key(|unplaced| unplaced.impossible) {
        Some(Unplaced { reason, impossible: false, .. }) => anyhow::anyhow!("{reason}"),
        first => bad!("{}", first.map_or("no placement is possible", |first| &first.reason)),
    }
}

/// The placement at this index of a protocol's ranking.
pub fn placement(evaluator: &Evaluator, found: &BestPlacements, index: usize) -> Result<Placement> {
    let Candidate { deployment, latency } = &found.ranked[index];
    let Layout { protocol, replicas, witnesses, learners, leader, fast_set, .. } =
        evaluator.state.layout(deployment);
    let above_bound = *latency - found.lower_bound;
    Ok(Placement {
        protocol,
        replicas,
        witnesses,
        learners,
        leader,
        fast_set,
        checked: evaluator.checked(deployment),
        latencies: evaluator.scenario.figures(deployment)?.into(),
        objective_latency: *latency,
        optimal: found.optimal && above_bound <= Latency::ZERO,
        rank: index + 1,
        lower_bound_ms: found.lower_bound,
        gap: if above_bound > Latency::ZERO { above_bound.ms() / latency.ms() } else { 0.0 },
        tail: details::tail(evaluator, deployment),
    })
}

/// The least time between lines of progress, where there is no terminal.
const LINE_INTERVAL: Duration = Duration::from_secs(5);

/// Progress on standard error: a bar on a terminal, which is cleared on drop, and an occasional
/// line anywhere else.
pub struct Progress {
    bar: ProgressBar,
    last_line: Instant,
}

impl Progress {
    /// With no count of steps, it shows only the time.
    pub fn start(steps: Option<usize>) -> Self {
        let (bar, template) = match steps {
            Some(steps) => (ProgressBar::new(steps as u64), "{bar:30} {pos}/{len}, {eta} left"),
            None => (ProgressBar::new_spinner(), "{spinner} searching for {elapsed}"),
        };
        if let Ok(style) = ProgressStyle::with_template(template) {
            bar.set_style(style);
        }
        bar.enable_steady_tick(Duration::from_millis(200));
        Self { bar, last_line: Instant::now() }
    }

    pub fn step(&mut self) {
        self.bar.inc(1);
        if self.bar.is_hidden() && self.last_line.elapsed() >= LINE_INTERVAL {
            self.last_line = Instant::now();
            let done = self.bar.position();
            let all = self.bar.length().unwrap_or(0);
            writeln!(std::io::stderr(), "{done} of {all} done").ok();
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
