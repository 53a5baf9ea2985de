//! `check` and `test-alert`: is the configuration valid and likely to be what was meant, and does
//! everything that it names answer?

use std::collections::{BTreeMap, HashMap, HashSet};
use std::net::{IpAddr, Ipv4Addr};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use chrono::TimeDelta;
use futures_util::future::join_all;
use indexmap::{IndexMap, IndexSet};
use serde::Serialize;
use url::Url;

use super::status::Args;
use crate::advice::compose::unsafe_failover;
use crate::advice::options::{Question, assess};
use crate::advice::policy::Policy;
use crate::advice::predict::Evaluator;
use crate::advice::state::ClusterState;
use crate::advice::state::findings::vital_regions;
use crate::agent;
use crate::agent::probe::{Icmp, PERMISSION_FIX};
use crate::config::{Cluster, Config, GroupSections, MAX_FILE_BYTES, ProbeMethod, Replica};
use crate::controller::notify::{Event, Receiver, ReceiverKind};
use crate::controller::{prometheus, pull};
use crate::formats::names::{self, first_few};
use crate::formats::table::review;
use crate::formats::text;
use crate::measure::network::Network;
use crate::measure::readings::Readings;
use crate::measure::record::{AgentIdentity, PageQuery, Record, RecordPage};
use crate::model::{Latency, SiteId};
use crate::render::Alert;
use crate::render::{Format, Output, Printable, Table};
use crate::report::Note;
use crate::runtime::daemon::LoadedConfig;
use crate::runtime::http::{Access, read_secret};
use crate::search::SearchError;
use crate::util::clock;
use crate::util::error::bad;

#[derive(clap::Args)]
pub struct CheckArgs {
    #[command(flatten)]
    common: Args,
    /// Also try each agent, ICMP to each site, and Prometheus
    #[arg(long)]
    connect: bool,
}

pub fn check(
    CheckArgs { common: Args { config: file, output: Output { format } }, connect }: CheckArgs,
) -> Result<()> {
    let path = &file.path;
    let config = match Config::parse(path, &text::read(path, MAX_FILE_BYTES)?) {
        Ok(config) => config,
        Err(mistakes) => {
            let findings = mistakes.iter().map(|m| CheckResult {
                level: CheckLevel::Error,
                subject: m.key.clone(),
                line: Some(m.line),
                message: m.message.clone(),
            });
            if format != Format::Table {
                format.print(&CheckReport::new(findings.collect()))?;
            }
            return Err(Config::error_listing(path, &mistakes));
        }
    };
    let setup = LoadedConfig { access: Access::load(&config.security)?, config };
    let LoadedConfig { config, access } = &setup;
    access.check_listener(config.controller.listen)?;
    let source = &config.prometheus;
    let sites = config.sites.len();
    let summary = match config.groups() {
        _ if config.discovers_groups() => format!("{sites} sites, and a group for each stream"),
        [only] if only.id.is_unnamed() => {
            let Cluster { protocol, replicas, .. } = &config.cluster;
            let held: HashSet<_> = replicas.iter().map(|name| config.site(name)).collect();
            format!("{sites} sites, and {protocol} on {} of them", held.len())
        }
        [_] => format!("{sites} sites, and 1 group"),
        groups => format!("{sites} sites, and {} groups", groups.len()),
    };
    let mut findings = vec![CheckResult::error_unless(path.display().to_string(), Ok(summary))];
    // An unreadable secret is only a warning: just one of the daemons needs each, and that daemon
    // may run on another host.
    let secrets = [
        ("security.key_secret_file", &config.security.key_secret_file),
        ("replica.token_file", &config.usual_token_file()),
        ("prometheus.bearer_token_file", &source.bearer_token_file),
        ("prometheus.password_file", &source.password_file),
    ];
    let unreadable = secrets
        .into_iter()
        .filter_map(|(key, path)| Some((key, read_secret(path.as_ref()?).err()?)));
    findings.extend(
        unreadable.map(|(key, error)| CheckResult::of(key, CheckLevel::Warning, Err(error))),
    );
    let mut listeners = config.sites.keys().filter(|_| !source.replaces_agents());
    if let Err(error) =
        listeners.try_for_each(|site| access.check_listener(agent::listen_address(config, site)?))
    {
        findings.push(CheckResult::of("agents", CheckLevel::Warning, Err(error)));
    }
    findings.extend(config_warnings(config));
    if connect {
        findings.extend(super::block_on(async { Ok(check_connections(&setup).await) })?);
    }
    conclude(format, findings)
}

fn conclude(format: Format, findings: Vec<CheckResult>) -> Result<()> {
    let findings = CheckReport::new(findings);
    format.print(&findings)?;
    if !findings.ok {
        bail!("not everything answered");
    }
    Ok(())
}

/// Alertmanagers get an alert that ends by itself.
pub fn test_alert(Args { config: file, output: Output { format } }: Args) -> Result<()> {
    let LoadedConfig { config, access } = LoadedConfig::load(&file.path)?;
    let (receivers, now) = (Receiver::all(&config), clock::date(clock::wall()));
    if receivers.is_empty() {
        return Err(bad!(
            "{} names no receiver; add alertmanagers, webhooks or slack_webhooks under [alerts]",
            file.path.display()
        ));
    }
    let summary = [("summary", Some("This is a test. Nothing needs doing."))];
    let labels = [("severity", Some("info"))];
    let alert = Alert::new("QuorumscopeTest", &config.cluster.name, &labels, &summary, now);
    let send = async |receiver: &Receiver| {
        let body = match receiver.kind {
            ReceiverKind::Alertmanager => {
                Receiver::for_alertmanager(std::slice::from_ref(&alert), now, TimeDelta::minutes(5))
            }
            _ => receiver.body(&alert, Event::Fired),
        };
        let sent = receiver.post(&access, body).await.and_then(|response| response.accepted());
        CheckResult::error_unless(receiver.describe(), sent.map(|()| "accepted".into()))
    };
    conclude(format, super::block_on(async { Ok(join_all(receivers.iter().map(send)).await) })?)
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum CheckLevel {
    Ok,
    Warning,
    Error,
}

#[derive(Serialize)]
struct CheckResult {
    level: CheckLevel,
    subject: String,
    /// The line in the configuration file.
    line: Option<usize>,
    message: String,
}

#[derive(Serialize)]
struct CheckReport {
    ok: bool,
    findings: Vec<CheckResult>,
}

impl CheckResult {
    fn error_unless(subject: impl Into<String>, result: Result<String>) -> Self {
        Self::of(subject, CheckLevel::Error, result)
    }

    /// A failure gets the level `failure`.
    fn of(subject: impl Into<String>, failure: CheckLevel, result: Result<String>) -> Self {
        let (level, message) = result
            .map_or_else(|error| (failure, format!("{error:#}")), |good| (CheckLevel::Ok, good));
        Self { level, subject: subject.into(), line: None, message }
    }
}

impl CheckReport {
    fn new(findings: Vec<CheckResult>) -> Self {
        Self { ok: findings.iter().all(|finding| finding.level != CheckLevel::Error), findings }
    }
}

impl Printable for CheckReport {
    fn rows(&self) -> Table {
        let row = |f: &CheckResult| {
            let (level, line) =
                (["ok", "warning", "error"][f.level as usize], f.line.map(|line| line.to_string()));
            [level.into(), f.subject.clone(), line.unwrap_or_default(), f.message.clone()]
        };
        Table::new(["level", "subject", "line", "message"], self.findings.iter().map(row))
    }

    fn text(&self) -> String {
        let lines =
            self.rows().rows.into_iter().map(|row| format!("{:<8} {}: {}", row[0], row[1], row[3]));
        lines.collect::<Vec<_>>().join("\n")
    }
}

/// Time limits on the search for any feasible placement: for one group, and for all together.
const GROUP_SEARCH_LIMIT: Duration = Duration::from_secs(1);
const TOTAL_SEARCH_LIMIT: Duration = Duration::from_secs(10);

#[derive(PartialEq, Eq, Hash)]
struct ConfigWarning {
    /// The setting's key, as the group of `[cluster]` spells it.
    key: &'static str,
    message: String,
    is_of_named: bool,
}

/// Settings that are allowed but probably not meant, each with the named groups that it holds for.
/// Groups with the same fault share one warning.
#[derive(Default)]
struct ConfigWarnings<'a>(IndexMap<ConfigWarning, IndexSet<&'a str>>);

impl<'a> ConfigWarnings<'a> {
    fn add(&mut self, group: Option<&'a str>, key: &'static str, message: String) {
        let warning = ConfigWarning { key, message, is_of_named: group.is_some() };
        self.0.entry(warning).or_default().extend(group);
    }

    fn into_findings(self) -> Vec<CheckResult> {
        let findings = self.0.into_iter().map(|(ConfigWarning { key, message, .. }, groups)| {
            let own_key = key.trim_start_matches("cluster.");
            let subject = match Vec::from_iter(groups)[..] {
                [] => key.into(),
                [only] if !key.starts_with("model.") => format!("groups.{only}.{own_key}"),
                ref groups => format!("{own_key}, for {}", names::first_few(groups)),
            };
            CheckResult { level: CheckLevel::Warning, subject, line: None, message }
        });
        findings.collect()
    }
}

fn config_warnings(config: &Config) -> Vec<CheckResult> {
    let mut warnings = ConfigWarnings::default();
    let zones = review::ungrouped_zones(&config.settings().sites);
    if !zones.is_empty() {
        let zones = names::list(zones);
        let message =
            format!("{zones} are named like zones; give those that fail together one `region`");
        warnings.add(None, "sites", message);
    }
    warn_about_placements(config, &mut warnings);
    if !config.prometheus.replaces_agents() {
        let mut readers = HashMap::new();
        for group in config.sections().filter(|group| !group.cluster.replicas.is_empty()) {
            warn_about_members(config, group, &mut readers, &mut warnings);
        }
    }
    warnings.into_findings()
}

fn warn_about_placements<'a>(config: &'a Config, warnings: &mut ConfigWarnings<'a>) {
    let mut matrix = config.matrix();
    // With every link at 0, only the constraints can rule a placement out.
    for (a, b) in matrix.ids().flat_map(|a| (0..a).map(move |b| (a, b))) {
        matrix.set_rtt(a, b, Latency::ZERO);
    }
    let readings = Readings::none(matrix.sites().len());
    let network = Network::from_table(matrix);
    let started = Instant::now();
    for settings in config.groups().iter().filter(|each| each.group.why_members_unknown().is_none())
    {
        let (name, group) = (settings.id.name(), &settings.group);
        let evaluator = Evaluator::new(ClusterState::new(&network, group, &readings));
        let today = &group.today;
        let too_small =
            evaluator.scenario.settings.unsafe_fast_quorum(today.protocol, today.replicas.len());
        for (key, note) in [
            ("cluster.replicas", vital_regions(&evaluator.state).map(Note::VitalRegions)),
            ("cluster.commit", unsafe_failover(&group.workload.replication, today)),
            ("model.fast_quorum", too_small.map(Note::UnsafeFastQuorum)),
        ] {
            if let Some(note) = note {
                warnings.add(name, key, note.to_string());
            }
        }
        if started.elapsed() > TOTAL_SEARCH_LIMIT {
            warnings.add(
                name,
                "advice",
                "there was no time to see if any placement meets it".into(),
            );
            continue;
        }
        let search = &[group.today.protocol];
        let question = Question { search, time_limit: GROUP_SEARCH_LIMIT, ..Question::default() };
        for (_, error) in assess(&Policy::new(&evaluator), question).unplaced() {
            if let SearchError::Impossible(_) = error {
                warnings.add(name, "advice", error.to_string());
            }
        }
    }
}

/// Where an agent finds out whether one member leads.
#[derive(PartialEq, Eq, Hash)]
struct RoleSource {
    site: SiteId,
    url: Url,
    metric: Option<String>,
    stream: Option<String>,
}

/// Warns unless each member has a source of its own. `readers` has the first group to read each
/// source.
fn warn_about_members<'a>(
    config: &Config,
    group: GroupSections<'a>,
    readers: &mut HashMap<RoleSource, Option<&'a str>>,
    warnings: &mut ConfigWarnings<'a>,
) {
    let listed: Vec<SiteId> = group.members().filter_map(|name| config.site(name)).collect();
    for &site in listed.iter().collect::<IndexSet<_>>() {
        let source = |replica: Replica| {
            let url = replica.url().filter(|_| replica.reports_role())?.reveal().clone();
            Some(RoleSource { site, url, metric: replica.leader_metric, stream: replica.stream })
        };
        let sources: IndexSet<_> =
            config.replicas_at(group, site).into_iter().filter_map(source).collect();
        let (name, read) = (config.name(site), sources.len());
        let count = listed.iter().filter(|&&other| other == site).count();
        let table = if group.name.is_some() { "groups.NAME.sites" } else { "sites" };
        if read < count && count > 1 && config.discovers_leader(group) {
            let message = format!(
                "{name} has {count} members and its agent reads {read}, so it may miss the leader; \
                 give each a table [[{table}.{name}.members]] with its own metrics_url"
            );
            warnings.add(group.name, "cluster.replicas", message);
        } else if read > count {
            let message = format!(
                "{read} members are read at {name}, and replicas and learners have {count} there; \
                 list the site once for each"
            );
            warnings.add(group.name, "cluster.replicas", message);
        }
        for source in sources {
            let first = *readers.entry(source).or_insert(group.name);
            if first != group.name {
                let message = format!(
                    "it reads the same replica as {}, and so takes on that one's leader; give it \
                     its own metrics_url, or a label in leader_metric",
                    first.unwrap_or("[cluster]")
                );
                warnings.add(group.name, "replica", message);
            }
        }
    }
}

const ECHOES: usize = 3;
/// How many of the newest records are read. A group is only in the records that follow a scrape.
const RECORDS_READ: usize = 16;
/// After this uptime an agent has tried every replica, even those that hang.
const AGENT_WARM_UP: Duration = Duration::from_secs(15);

async fn check_connections(setup: &LoadedConfig) -> Vec<CheckResult> {
    let (config, icmp) = (&setup.config, Icmp::default());
    let sites = config.sites.iter().filter(|_| !config.prometheus.replaces_agents());
    let agents = sites.clone().map(|(site, _)| async move {
        CheckResult::error_unless(format!("the agent at {site}"), check_agent(setup, site).await)
    });
    let (mut findings, method) = (join_all(agents).await, config.agent.probe_method);
    let failure = if method == ProbeMethod::Icmp { CheckLevel::Error } else { CheckLevel::Warning };
    if method != ProbeMethod::Tcp && !findings.is_empty() {
        match icmp.ping(Ipv4Addr::LOCALHOST.into(), Duration::from_millis(100)).await {
            Err(error) => {
                let refused = Err(error).context(format!("not permitted here; {PERMISSION_FIX}"));
                findings.push(CheckResult::of("ICMP", failure, refused));
            }
            Ok(_) => {
                let icmp = &icmp;
                let pings = sites.map(|(name, site)| async move {
                    let answer = check_icmp(icmp, &site.address).await;
                    CheckResult::of(format!("ICMP to {name}"), failure, answer)
                });
                findings.extend(join_all(pings).await);
            }
        }
    }
    if let Some(url) = &config.prometheus.url {
        let result = prometheus::check_queries(setup)
            .await
            .map(|links| if links > 0 { format!("has {links} links") } else { "answers".into() });
        findings.push(CheckResult::error_unless(format!("Prometheus at {url}"), result));
    }
    findings
}

async fn check_agent(setup: &LoadedConfig, site: &str) -> Result<String> {
    let newest = PageQuery { limit: Some(RECORDS_READ), ..PageQuery::default() };
    let RecordPage { agent, records, .. } = pull::ask(setup, site, "records", newest).await?;
    pull::check_identity(&agent, site)?;
    if let Some(unread) = records.first().and_then(|record| record.reading.unread.as_ref()) {
        bail!(
            "it cannot read its replica's metrics at {}; check replica.address or metrics_url",
            unread.why
        );
    }
    let failing = records.first().into_iter().flat_map(|record| &record.groups);
    let failing: BTreeMap<&str, _> = failing
        .filter_map(|(name, reading)| Some((name.as_str(), reading.unread.as_ref()?)))
        .collect();
    if let Some((first, unread)) = failing.first_key_value() {
        let groups = first_few(&failing.keys().copied().collect::<Vec<_>>());
        bail!(
            "it cannot read the replica of {}, at {}; check groups.{}.replica.metrics_url",
            groups.escape_debug(),
            unread.why,
            first.escape_debug()
        );
    }
    if let Some(record) = records.first() {
        check_log_and_cgroup(&setup.config, site, record)?;
    }
    let silent = silent_groups(&setup.config, site, &agent, &records);
    if !silent.is_empty() {
        bail!("it says nothing of {}; upgrade it, or have it reload this file", first_few(&silent));
    }
    let uptime = clock::span(agent.uptime_ms as f64 / 1e3);
    Ok(format!("version {}, up for {uptime}", agent.version.escape_debug()))
}

/// A cgroup that was only guessed from `journal_unit` is no mistake in the file. `status` notes it.
fn check_log_and_cgroup(config: &Config, site: &str, record: &Record) -> Result<()> {
    let site = config.site(site).context("the site is no longer configured")?;
    for group in config.sections() {
        let (reading, whose) = match group.name {
            Some(name) => {
                (record.groups.get(name), format!("the replica of {}", name.escape_debug()))
            }
            None => (Some(&record.reading), "its replica".into()),
        };
        let Some(reading) = reading else { continue };
        if let Some(why) = &reading.log_unread {
            bail!(
                "it cannot read the log of {whose}: {why}; check replica.log, and who may read it"
            );
        }
        let is_set = config.replicas_at(group, site).iter().any(|one| one.cgroup.is_some());
        if let Some(why) = reading.cgroup_unread.as_ref().filter(|_| is_set) {
            bail!("it cannot read the CPU use of {whose}: {why}");
        }
    }
    Ok(())
}

/// The named groups that an agent should have read by now, and has not.
fn silent_groups<'a>(
    config: &'a Config,
    site: &str,
    agent: &AgentIdentity,
    records: &[Record],
) -> Vec<&'a str> {
    let one_round = clock::millis(config.scrape_interval() + config.flush_interval());
    let covered = records.iter().map(|record| record.span_ms).fold(0, i64::saturating_add);
    let has_had_time = covered > 2 * one_round && agent.uptime_ms > clock::millis(AGENT_WARM_UP);
    let Some(site) = config.site(site).filter(|_| has_had_time) else { return Vec::new() };
    let expected = config.sections().filter(|&group| {
        group.members().any(|name| config.site(name) == Some(site))
            && config.replicas_at(group, site).iter().any(|one| one.server().is_some())
    });
    let is_silent = |name: &&str| records.iter().all(|record| !record.groups.contains_key(*name));
    expected.filter_map(|group| group.name).filter(is_silent).collect()
}

async fn check_icmp(icmp: &Icmp, host: &str) -> Result<String> {
    let found = tokio::net::lookup_host((host, 0))
        .await
        .with_context(|| format!("cannot resolve {host}"))?;
    let address =
        found.map(|found| found.ip()).min_by_key(IpAddr::is_ipv6).context("no address")?;
    for _ in 0..ECHOES {
        if let Some(rtt) = icmp.ping(address, Duration::from_secs(1)).await? {
            return Ok(format!("{:.1} ms", rtt.as_secs_f64() * 1e3));
        }
    }
    bail!("no reply; allow ICMP echo between the sites")
}
