//! `check` and `test-alert`: is the file right, and does all that it names answer?

mod connect;
mod findings;
mod warnings;

use std::collections::HashSet;

use anyhow::{Result, bail};
use chrono::TimeDelta;
use futures_util::future::join_all;

use super::status::Args;
use crate::agent;
use crate::config::{Cluster, Config, MAX_FILE_BYTES};
use crate::controller::notify::{Dialect, Event, Receiver};
use crate::formats::text;
use crate::present::Alert;
use crate::render::{Format, Output};
use crate::runtime::daemon::Setup;
use crate::runtime::http::{Access, read_secret};
use crate::util::clock;
use crate::util::error::bad;

use connect::try_everything;
use findings::{Finding, Findings, Level};
use warnings::warnings;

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
    let sites = config.sites.len();
    let summary = match config.groups() {
        _ if config.awaits_groups() => format!("{sites} sites, and a group for each stream"),
        [only] if only.name.is_none() => {
            let Cluster { protocol, replicas, .. } = &config.cluster;
            let held: HashSet<_> = replicas.iter().map(|name| config.site(name)).collect();
            format!("{sites} sites, and {protocol} on {} of them", held.len())
        }
        [_] => format!("{sites} sites, and 1 group"),
        groups => format!("{sites} sites, and {} groups", groups.len()),
    };
    let mut findings = vec![Finding::of(path.display().to_string(), Level::Error, Ok(summary))];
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

fn conclude(format: Format, findings: Vec<Finding>) -> Result<()> {
    let findings = Findings::new(findings);
    format.print(&findings)?;
    if !findings.ok {
        bail!("not everything answered");
    }
    Ok(())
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
        let sent = receiver.post(&access, body).await.and_then(|receipt| receipt.accepted());
        Finding::of(
            format!("the {} at {}", receiver.type_name(), receiver.endpoint),
            Level::Error,
            sent.map(|()| "accepted".into()),
        )
    };
    conclude(format, super::block_on(async { Ok(join_all(receivers.iter().map(send)).await) })?)
}
