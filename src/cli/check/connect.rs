//! Tries all that the file names.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use futures_util::future::join_all;

use super::findings::{Finding, Level};
use crate::agent::probe::icmp::{Icmp, PERMISSION_FIX};
use crate::config::{Config, ProbeMethod};
use crate::controller::{prometheus, pull};
use crate::formats::names::some_of;
use crate::measure::record::{Identity, Page, PageQuery, Record};
use crate::runtime::daemon::Setup;
use crate::util::clock;

const ECHOES: usize = 3;
/// How many of the newest records are read. A group is only in the records that follow a scrape.
const RECORDS: usize = 16;
/// After this uptime an agent has tried every replica, even those that hang.
const WARMING_UP: Duration = Duration::from_secs(15);

pub async fn try_everything(setup: &Setup) -> Vec<Finding> {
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
    let newest = PageQuery { limit: Some(RECORDS), ..PageQuery::default() };
    let Page { agent, records, .. } = pull::ask(setup, site, "records", newest).await?;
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
        let groups = some_of(&failing.keys().copied().collect::<Vec<_>>());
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
        bail!("it says nothing of {}; upgrade it, or have it reload this file", some_of(&silent));
    }
    Ok(format!(
        "version {}, up for {}",
        agent.version.escape_debug(),
        clock::span(agent.uptime_ms as f64 / 1e3)
    ))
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
    agent: &Identity,
    records: &[Record],
) -> Vec<&'a str> {
    let one_round = clock::millis(config.scrape_interval() + config.flush_interval());
    let covered = records.iter().map(|record| record.span_ms).fold(0, i64::saturating_add);
    let has_had_time = covered > 2 * one_round && agent.uptime_ms > clock::millis(WARMING_UP);
    let Some(site) = config.site(site).filter(|_| has_had_time) else { return Vec::new() };
    let expected = config.sections().filter(|&group| {
        group.members().any(|name| config.site(name) == Some(site))
            && config.replicas_at(group, site).iter().any(|one| one.server().is_some())
    });
    let is_silent = |name: &&str| records.iter().all(|record| !record.groups.contains_key(*name));
    expected.filter_map(|group| group.name).filter(is_silent).collect()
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
