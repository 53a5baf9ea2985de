//! `forecast`: a protocol's p_slow, from a trace of writes.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Result;
use serde::Serialize;

use super::offline::source::MatrixFlags;
use super::offline::workload::flag;
use super::offline::{sites, values};
use crate::cluster::{DeploymentSpec, faults_mistake};
use crate::formats::{client_sites, writes};
use crate::measure::slow_path::estimate::PSlowEstimate;
use crate::measure::slow_path::forecast::Method;
use crate::model::{
    Deployment, MAX_REPLICAS, Origin, Protocol, Replication, RttMatrix, Scenario, SiteId,
};
use crate::render::{Output, Printable, Table, cell};
use crate::util::error::bad;

/// Forecast a protocol's p_slow from a record of who wrote which key when
#[derive(clap::Args)]
pub struct Args {
    /// The protocol that the replicas would run
    #[arg(long, value_parser = values::protocol())]
    protocol: Protocol,
    /// The replicas' sites, as in a,b,c
    #[arg(long, value_name = "SITES", required = true)]
    replicas: Vec<String>,
    /// The leader, for SwiftPaxos and CURP. The default is the one with the lowest latency
    #[arg(long, value_name = "SITE")]
    leader: Option<String>,
    /// SwiftPaxos's fixed majority, or Accord's electorate
    #[arg(long, value_name = "SITES")]
    fast_set: Vec<String>,
    /// The failures that Atlas must survive. The default is any minority
    #[arg(long, value_name = "F")]
    faults: Option<usize>,
    /// Columns time,site,key, plain or gzip. Rows that a column op marks as reads are left out
    #[arg(long, value_name = "FILE")]
    writes: PathBuf,
    /// The sites of the trace's clients, as in 1=a,2=b, or a file with the columns client,site
    #[arg(long, value_name = "PAIRS|FILE")]
    client_sites: Option<String>,
    /// Whether an EPaxos replica sends a proposal only to its fast quorum
    #[arg(long, value_name = "BOOL", default_value = "true", action = clap::ArgAction::Set)]
    thrifty: bool,
    /// For an EPaxos that stays fast when its replies agree with each other, whatever they add
    #[arg(long)]
    lenient: bool,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    source: MatrixFlags,
}

#[derive(Serialize)]
struct ForecastOutput {
    protocol: Protocol,
    /// Given only if the forecast depends on the leader.
    leader: Option<String>,
    #[serde(skip)]
    leader_is_best: bool,
    fast_set: Vec<String>,
    /// `None` for Domino, whose slow path does not come from collisions.
    p_slow: Option<f64>,
    low: Option<f64>,
    high: Option<f64>,
    /// By the site that writes.
    sites: Vec<SitePSlow>,
    /// By the replica that leads the write, in protocols where any replica may.
    replicas: Vec<SitePSlow>,
    method: Method,
    /// The step in which the trace's times move.
    tick_seconds: f64,
    /// How many times the mean rate the Poisson formula took, to allow for bursts.
    burstiness: Option<f64>,
    writes: usize,
    reads_left_out: u64,
}

#[derive(Serialize)]
struct SitePSlow {
    site: String,
    p_slow: f64,
}

impl Args {
    /// The deployment has a leader only if `--leader` names one.
    fn deployment(&self, matrix: &RttMatrix) -> Result<Deployment> {
        let protocol = self.protocol;
        let replicas = sites::list(matrix, "--replicas", &self.replicas)?;
        let n = replicas.len();
        if !(3..=MAX_REPLICAS).contains(&n) {
            return Err(bad!("--replicas: name from 3 to {MAX_REPLICAS} sites"));
        }

        if self.faults.is_some() && !protocol.sets_faults() {
            return Err(bad!("--faults: {protocol} always survives a minority; leave it out"));
        }
        if let Some(why) = self.faults.and_then(|faults| faults_mistake(faults, n)) {
            return Err(bad!("--faults: {why}"));
        }
        let fast_set = sites::list(matrix, "--fast-set", &self.fast_set)?;

        let leader = sites::at_most_one(matrix, "--leader", &self.leader)?;
        if leader.is_some() && !protocol.has_leader() {
            return Err(bad!("--leader: {protocol} has none; leave it out"));
        }
        let spec = DeploymentSpec { leader, fast_set, ..DeploymentSpec::new(protocol, replicas) };
        spec.resolve(matrix, &Replication::default(), &flag).map_err(|why| bad!("{why}"))
    }
}

pub fn run(args: Args) -> Result<()> {
    let protocol = args.protocol;
    let mut scenario = Scenario::new(args.source.load()?);
    scenario.settings.replication.faults = args.faults;
    scenario.settings.lenient = args.lenient;
    let matrix = &scenario.matrix;
    let mut deployment = args.deployment(matrix)?;
    let clients = args.client_sites.as_ref().map(|given| client_sites::read(given, matrix));
    let clients = clients.transpose()?.unwrap_or_default();
    let writes::ParsedTrace { trace, reads_left_out } =
        writes::read(&args.writes, matrix, &clients)?;
    let named = |ratios: BTreeMap<SiteId, f64>| -> Vec<SitePSlow> {
        let at = |(site, p_slow)| SitePSlow { site: matrix.name(site).to_owned(), p_slow };
        ratios.into_iter().map(at).collect()
    };
    let mut sites = Vec::new();
    let mut by_replica = Vec::new();
    let depends_on_leader =
        protocol.collisions().is_some_and(|collisions| collisions.depends_on_leader);
    let leader_is_best = depends_on_leader && deployment.leader.is_none();
    if leader_is_best {
        deployment = trace.under_best_leader(&scenario, &deployment, args.thrifty)?;
    }
    let range = match trace.forecast(&scenario, &deployment, args.thrifty)? {
        Some(forecast) => {
            sites = named(forecast.by_client);
            if protocol.slow_path_origin() == Some(Origin::Replica) {
                by_replica = named(forecast.by_origin);
            }
            let PSlowEstimate { p_slow, low, high, .. } = PSlowEstimate::forecast(forecast.p_slow);
            [p_slow, low, high].map(Some)
        }
        None if protocol.has_slow_path() => [None; 3],
        None => {
            sites = named(trace.writes.iter().map(|write| (write.site, 0.0)).collect());
            [Some(0.0); 3]
        }
    };
    let [p_slow, low, high] = range;
    let method = trace.method();
    args.output.format.print(&ForecastOutput {
        protocol,
        leader: deployment
            .leader
            .filter(|_| depends_on_leader)
            .map(|site| matrix.name(site).into()),
        leader_is_best,
        fast_set: sites::named(matrix, &deployment.fast_set()),
        p_slow,
        low,
        high,
        sites,
        replicas: by_replica,
        method,
        tick_seconds: trace.tick,
        burstiness: (method == Method::Poisson).then(|| trace.burstiness()),
        writes: trace.writes.len(),
        reads_left_out,
    })
}

fn table(heading: &str, sites: &[SitePSlow]) -> Table {
    Table::new([heading, "p_slow"], sites.iter().map(|at| [at.site.clone(), cell(at.p_slow, 3)]))
}

impl ForecastOutput {
    fn method_text(&self) -> String {
        let Self { writes, reads_left_out, tick_seconds, .. } = self;
        let mut lines = vec![match self.method {
            Method::Overlaps => format!("It counts the overlaps among {writes} writes."),
            Method::Poisson => format!(
                "The times move in steps of {tick_seconds} s, too coarse to show overlaps, so it \
                 is the Poisson formula on {writes} writes."
            ),
        }];
        if let Some(leader) = self.leader.as_ref().filter(|_| self.leader_is_best) {
            lines.push(format!(
                "The leader is {leader}, which is quickest for these writes; --leader names another."
            ));
        }
        if let Some(times) = self.burstiness.filter(|&times| times >= 1.05) {
            lines.push(format!(
                "They come in bursts, so it takes {times:.1} times their mean rate."
            ));
        }
        lines
            .extend((*reads_left_out > 0).then(|| format!("{reads_left_out} reads are left out.")));
        lines.join("\n")
    }
}

impl Printable for ForecastOutput {
    fn rows(&self) -> Table {
        let rows = self.sites.iter().map(|at| (at.site.as_str(), Some(at.p_slow)));
        let rows = rows.chain([("all", self.p_slow)]);
        Table::new(["site", "p_slow"], rows.map(|(site, p)| [site.to_owned(), cell(p, 4)]))
    }

    fn text(&self) -> String {
        let protocol = self.protocol;
        let (Some(p_slow), Some(low), Some(high)) = (self.p_slow, self.low, self.high) else {
            return format!(
                "p_slow is unknown: {protocol} goes slow when a write arrives late, which keys \
                 and rates do not tell."
            );
        };
        if !protocol.has_slow_path() {
            return format!("p_slow is 0: {protocol} has no slow path.");
        }
        let mut parts = vec![format!(
            "p_slow {p_slow:.3} for {protocol}, forecast; allow for {low:.2} to {high:.2}\n{}\n",
            self.method_text()
        )];
        parts.push(table("writes from", &self.sites).to_string());
        parts.extend(
            (!self.replicas.is_empty()).then(|| table("led by", &self.replicas).to_string()),
        );
        parts.join("\n")
    }
}
