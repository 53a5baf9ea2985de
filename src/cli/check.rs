//! `check` and `test-alert`: is the file right, and does all that it names answer?

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use crate::assess::{Question, Situation, assess};
use crate::model::Latency;
use crate::network::Network;
use crate::readings::Readings;
use crate::search::SearchError;
use anyhow::{Context, Result, bail};
use chrono::TimeDelta;
use futures_util::future::join_all;
use serde::Serialize;

use super::status::Args;
use crate::agent::probe::icmp::{Icmp, PERMISSION_FIX};
use crate::config::{Config, MAX_FILE_BYTES, ProbeMethod};
use crate::controller::notify::{Dialect, Event, Receiver};
use crate::controller::{prometheus, pull};
use crate::daemon::Setup;
use crate::error::bad;
use crate::input::table::review;
use crate::input::{names, text};
use crate::net::{Access, client, read_secret};
use crate::output::{Format, Output, Printable, Table};
use crate::present::{Alert, notes, problems};
use crate::record::{Page, PageQuery};
use crate::{agent, clock};

const ECHOES: usize = 3;

#[derive(clap::Args)]
pub struct CheckArgs {
    #[command(flatten)]
    common: Args,
    /// Also try each agent, ICMP to each site, and Prometheus
    #[arg(long)]
    connect: bool,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Level {
    Ok,
    Warning,
    Error,
}

#[derive(Serialize)]
struct Finding {
    level: Level,
    subject: String,
    /// In the configuration file.
    line: Option<usize>,
    message: String,
}

#[derive(Serialize)]
struct Findings {
    ok: bool,
    findings: Vec<Finding>,
}

impl Finding {
    /// A failure gets the level `failure`.
    fn of(subject: impl Into<String>, failure: Level, result: Result<String>) -> Self {
        let (level, message) =
            result.map_or_else(|error| (failure, format!("{error:#}")), |good| (Level::Ok, good));
        Self { level, subject: subject.into(), line: None, message }
    }
}

impl Findings {
    fn new(findings: Vec<Finding>) -> Self {
        Self { ok: findings.iter().all(|finding| finding.level != Level::Error), findings }
    }
}

impl Printable for Findings {
    fn rows(&self) -> Table {
        let row = |f: &Finding| {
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

pub fn check(
    CheckArgs { common: Args { config: file, output: Output { format } }, connect }: CheckArgs,
) -> Result<()> {
    let path = &file.path;
    let config = match Config::parse(path, &text::read(path, MAX_FILE_BYTES)?) {
        Ok(config) => config,
        Err(mistakes) => {
            let findings = mistakes.iter().map(|m| Finding {
                level: Level::Error,
                subject: m.key.clone(),
                line: Some(m.line),
                message: m.message.clone(),
            });
            if format != Format::Table {
                format.print(&Findings::new(findings.collect()))?;
            }
            return Err(Config::complaint(path, &mistakes));
        }
    };
    let setup = Setup { access: Access::load(&config.security)?, config };
    let Setup { config, access } = &setup;
    access.check_listener(config.controller.listen)?;
    let source = &config.prometheus;
    let summary = format!(
        "{} sites, and {} on {} of them",
        config.sites.len(),
        config.cluster.protocol,
        config.cluster.replicas.len()
    );
    let mut findings = vec![Finding::of(path.display().to_string(), Level::Error, Ok(summary))];
    // Only one of the daemons needs each of these, and it may run on another host.
    let secrets = [
        ("security.key_secret_file", &config.security.key_secret_file),
        ("prometheus.bearer_token_file", &source.bearer_token_file),
        ("prometheus.password_file", &source.password_file),
    ];
    let unreadable = secrets
        .into_iter()
        .filter_map(|(key, path)| Some((key, read_secret(path.as_ref()?).err()?)));
    findings.extend(unreadable.map(|(key, error)| Finding::of(key, Level::Warning, Err(error))));
    let mut listeners = config.sites.keys().filter(|_| !source.replaces_agents());
    if let Err(error) =
        listeners.try_for_each(|site| access.check_listener(agent::listen_address(config, site)?))
    {
        findings.push(Finding::of("agents", Level::Warning, Err(error)));
    }
    findings.extend(warnings(config));
    if connect {
        findings.extend(super::block_on(async { Ok(try_everything(&setup).await) })?);
    }
    conclude(format, findings)
}

/// What is allowed, and probably not meant.
fn warnings(config: &Config) -> Vec<Finding> {
    let mut matrix = config.matrix();
    let group = &config.settings().group;
    let mut warnings = Vec::new();
    let mut warn = |subject: &str, message: String| {
        warnings.push(Finding {
            level: Level::Warning,
            subject: subject.into(),
            line: None,
            message,
        })
    };
    let zones = review::ungrouped_zones(&matrix);
    if !zones.is_empty() {
        warn(
            "sites",
            format!(
                "{} are named like zones; give those that fail together one `region`",
                names::list(zones)
            ),
        );
    }
    // With every link at 0, only the constraints can rule a placement out.
    for (a, b) in matrix.ids().flat_map(|a| (0..a).map(move |b| (a, b))) {
        matrix.set_rtt(a, b, Latency::ZERO);
    }
    let readings = Readings::none(matrix.sites().len());
    let network = Network::from_table(matrix);
    let situation = Situation::new(&network, group, &readings);
    if let Some(statement) = problems::vital_regions(&situation) {
        warn("cluster.replicas", statement);
    }
    if let Some(statement) = notes::unsafe_quorum(&situation) {
        warn("model.fast_quorum", statement);
    }
    let search = &[group.today.protocol];
    let question = Question { search, time_limit: Duration::from_secs(1), ..Question::default() };
    for (_, error) in assess(&situation, question).unplaced() {
        if let SearchError::Impossible(_) = error {
            warn("advice", error.to_string());
        }
    }
    warnings
}

fn conclude(format: Format, findings: Vec<Finding>) -> Result<()> {
    let findings = Findings::new(findings);
    format.print(&findings)?;
    if !findings.ok {
        bail!("not everything answered");
    }
    Ok(())
}

async fn try_everything(setup: &Setup) -> Vec<Finding> {
    let (config, icmp) = (&setup.config, Icmp::default());
    let sites = config.sites.iter().filter(|_| !config.prometheus.replaces_agents());
    let agents = sites.clone().map(|(site, _)| async move {
        Finding::of(format!("the agent at {site}"), Level::Error, try_agent(setup, site).await)
    });
    let (mut findings, method) = (join_all(agents).await, config.agent.probe_method);
    let failure = if method == ProbeMethod::Icmp { Level::Error } else { Level::Warning };
    if method != ProbeMethod::Tcp && !findings.is_empty() {
        match icmp.ping(Ipv4Addr::LOCALHOST.into(), Duration::from_millis(100)).await {
            Err(error) => findings.push(Finding::of(
                "ICMP",
                failure,
                Err(error).context(format!("not permitted here; {PERMISSION_FIX}")),
            )),
            Ok(_) => {
                let icmp = &icmp;
                let pings = sites.map(|(name, site)| async move {
                    Finding::of(
                        format!("ICMP to {name}"),
                        failure,
                        try_icmp(icmp, &site.address).await,
                    )
                });
                findings.extend(join_all(pings).await);
            }
        }
    }
    if let Some(url) = &config.prometheus.url {
        let said = prometheus::try_out(setup)
            .await
            .map(|links| if links > 0 { format!("has {links} links") } else { "answers".into() });
        findings.push(Finding::of(format!("Prometheus at {url}"), Level::Error, said));
    }
    findings
}

async fn try_agent(setup: &Setup, site: &str) -> Result<String> {
    let newest = PageQuery { limit: Some(1), ..PageQuery::default() };
    let Page { agent, records, .. } = pull::ask(setup, site, "records", newest).await?;
    pull::check_identity(&agent, site)?;
    if let Some(unread) = records.first().and_then(|record| record.reading.unread.as_ref()) {
        bail!("it cannot read its replica's metrics at {}; check replica.metrics_url", unread.why);
    }
    Ok(format!(
        "version {}, up for {}",
        agent.version.escape_debug(),
        clock::span(agent.uptime_ms as f64 / 1e3)
    ))
}

async fn try_icmp(icmp: &Icmp, host: &str) -> Result<String> {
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

/// Alertmanagers get an alert that ends by itself.
pub fn test_alert(Args { config: file, output: Output { format } }: Args) -> Result<()> {
    let Setup { config, access } = Setup::load(&file.path)?;
    let (receivers, now) = (Receiver::all(&config), clock::date(clock::wall()));
    if receivers.is_empty() {
        return Err(bad!(
            "{} names no receiver; add alertmanagers, webhooks or slack_webhooks under [alerts]",
            file.path.display()
        ));
    }
    let summary = [("summary", Some("This is a test. Nothing needs doing."))];
    let alert = Alert::new(
        "QuorumscopeTest",
        &config.cluster.name,
        &[("severity", Some("info"))],
        &summary,
        now,
    );
    let send = async |receiver: &Receiver| {
        let body = match receiver.dialect {
            Dialect::Alertmanager => {
                Receiver::for_alertmanager(std::slice::from_ref(&alert), now, TimeDelta::minutes(5))
            }
            _ => receiver.body(&alert, Event::Fired),
        };
        let sent = receiver.post(&access, body).await.and_then(client::require_success);
        Finding::of(
            format!("the {} at {}", receiver.type_name(), receiver.endpoint),
            Level::Error,
            sent.map(|()| "accepted".into()),
        )
    };
    conclude(format, super::block_on(async { Ok(join_all(receivers.iter().map(send)).await) })?)
}
