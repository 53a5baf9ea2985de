//! What a search may propose, and how long it may take.

use std::time::Duration;

use anyhow::Result;

use super::protocols::Protocols;
use super::shape::flag;
use super::{sites, values, workload};
use crate::cluster::{DeploymentSpec, Group, Workload};
use crate::formats::names;
use crate::formats::table::review::ungrouped_zones;
use crate::model::{Commit, Deployment, Latency, MAX_REPLICAS, Protocol, Replication, RttMatrix};
use crate::search::{Constraints, RolePlacement};
use crate::util::error::bad;

#[derive(clap::Args)]
#[command(next_help_heading = "Search")]
pub struct Limits {
    #[command(flatten)]
    protocols: Protocols,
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

impl Limits {
    /// A group with 3 replicas at any spacing, which the commands have flags of their own for.
    pub fn group(
        &self,
        matrix: &RttMatrix,
        mut workload: Workload,
        flags: &workload::Workload,
        fewest_replicas: usize,
        election_timeout: Duration,
    ) -> Result<Group> {
        let constraints = Constraints {
            replicas: 3..=3,
            min_distance_km: 0.0,
            candidates: sites::optional(matrix, "--candidates", &self.candidates)?,
            excluded: sites::list(matrix, "--exclude", &self.exclude)?,
            required: sites::list(matrix, "--require", &self.require)?,
            leaders: sites::optional(matrix, "--leaders", &self.leaders)?,
            max_moves: self.max_moves,
            survive_region_loss: self.survive_region_loss,
            per_site: self.per_site.into(),
            witnesses: RolePlacement::kept_or(
                self.witness_count.map(usize::from),
                &flags.shape.witnesses(matrix)?,
            ),
            learners: RolePlacement::kept_or(
                self.learner_count.map(usize::from),
                &flags.shape.learners(matrix)?,
            ),
            chooses_fast_set: flags.shape.quorums.chooses_fast_set(),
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
        if flags.shape.quorums.names_fast_set() {
            return Err(bad!(
                "a search chooses the replicas, so give --fast-set best; estimate takes a set by name"
            ));
        }
        let today = self.today(matrix, flags, &workload.replication)?;
        // Without today's members, disk times for a whole placement's worth of sites are taken for theirs.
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
        Ok(Group {
            today,
            election_timeout,
            workload,
            constraints,
            members_source: Default::default(),
            timeout_rule: None,
            allows_less_tolerance: true,
            protocols: self.protocols.resolve(),
        })
    }

    fn today(
        &self,
        matrix: &RttMatrix,
        flags: &workload::Workload,
        rule: &Replication,
    ) -> Result<Deployment> {
        let replicas = sites::members(matrix, "--current", &self.current)?;
        let leader = self.current_leader.as_deref();
        let leader = leader.map(|name| sites::one(matrix, "--current-leader", name)).transpose()?;
        // No flag names today's protocol, since a search reads only the members and the leader.
        let mut spec = DeploymentSpec::new(Protocol::Raft, replicas);
        if !spec.replicas.is_empty() {
            spec = DeploymentSpec {
                leader,
                ..flags.shape.spec(matrix, spec.protocol, spec.replicas)?
            };
            let spell = |field| match field {
                "replicas" => "--current".into(),
                "leader" => "--current-leader".into(),
                other => flag(other),
            };
            // The commit rule and the entry are for the plan, so today's members need not meet them.
            let any_size = Replication { commit: Commit::Majority, ..rule.clone() };
            spec.resolve(matrix, &any_size, &spell).map_err(|why| bad!("{why}"))?;
        }
        Ok(flags.entry.apply(matrix, spec)?.build())
    }
}
