//! The user's own queries: each group's client weights, and observed latency.

use std::collections::{BTreeMap, HashMap};

use anyhow::{Context, Result, anyhow, bail};
use futures_util::{StreamExt, stream};
use indexmap::IndexMap;

use super::api::{self, PART, TimeSeries};
use super::labels::{LabelMapping, group_label};
use crate::advice::fleet::GroupSettings;
use crate::cluster::{ClientWeight, GroupId};
use crate::measure::readings::QueriedLatency;
use crate::model::SiteId;
use crate::runtime::daemon::LoadedConfig;
use crate::util::clock::{self, Millis, millis};

const MAX_CONCURRENT_QUERIES: usize = 8;

/// The last answer for one group.
struct GroupWeights {
    /// On the steady clock.
    fetched_at: Millis,
    by_site: Vec<ClientWeight>,
}

/// Each group's client weights.
#[derive(Default)]
pub struct ClientWeights(HashMap<GroupId, GroupWeights>);

impl ClientWeights {
    pub fn of(&self, group: &GroupId) -> Vec<ClientWeight> {
        self.0.get(group).map_or_else(Vec::new, |weights| weights.by_site.clone())
    }

    /// Runs each distinct query once, and keeps every answer that arrives. Fails if any query does.
    pub async fn refresh(&mut self, setup: &LoadedConfig, groups: &[GroupSettings]) -> Result<()> {
        let config = &setup.config;
        let mut groups_by_query: IndexMap<&String, Vec<GroupId>> = IndexMap::new();
        for GroupSettings { id, clients_query, .. } in groups {
            match clients_query {
                Some(query) => groups_by_query.entry(query).or_default().push(id.clone()),
                None => drop(self.0.remove(id)),
            }
        }
        // If time runs out, the queries that were skipped go first the next time.
        groups_by_query
            .sort_by_cached_key(|_, groups| self.0.get(&groups[0]).map(|old| old.fetched_at));
        let asking = (0..groups_by_query.len()).map(|index| {
            let query = groups_by_query.get_index(index).map_or("", |(query, _)| query);
            async move { (index, ask(setup, query).await) }
        });
        let out_of_time = tokio::time::sleep(2 * config.prometheus.timeout);
        let answers =
            stream::iter(asking).buffer_unordered(MAX_CONCURRENT_QUERIES).take_until(out_of_time);
        let mut answers: HashMap<usize, Result<Vec<TimeSeries>>> = answers.collect().await;

        let (mapping, now) = (LabelMapping::new(config).with_groups(groups), clock::steady());
        let mut faults = Vec::new();
        for (index, groups) in groups_by_query.into_values().enumerate() {
            let answer =
                answers.remove(&index).unwrap_or_else(|| Err(anyhow!("no answer in time")));
            match answer.and_then(|series| weights(&mapping, &series, &groups)) {
                Ok(weights) => {
                    let stamped = weights
                        .into_iter()
                        .map(|by_site| GroupWeights { fetched_at: now, by_site });
                    self.0.extend(groups.into_iter().zip(stamped));
                }
                Err(fault) => faults.push(match groups[0].name() {
                    Some(name) => fault.context(format!("for the group {name}")),
                    None => fault,
                }),
            }
        }
        self.0.retain(|_, weights| now - weights.fetched_at <= millis(config.controller.window));
        faults.into_iter().next().map_or(Ok(()), Err)
    }
}

/// The weights of each group that asked. If the answer has a `group` label, a named group takes
/// only its own series.
pub(super) fn weights(
    mapping: &LabelMapping,
    answer: &[TimeSeries],
    groups: &[GroupId],
) -> Result<Vec<Vec<ClientWeight>>> {
    let is_by_group = answer.iter().any(|series| group_label(&series.labels).is_some());
    let mut by_group: HashMap<Option<&str>, BTreeMap<SiteId, f64>> = HashMap::new();
    for series in answer {
        let site = mapping.source(&series.labels).with_context(|| no_site(series))?;
        keep_latest(by_group.entry(mapping.group(&series.labels)).or_default(), site, series);
    }
    let of = |group: &GroupId| {
        let sites = by_group.get(&group.name().filter(|_| is_by_group)).into_iter().flatten();
        sites.map(|(&site, &weight)| ClientWeight { site, weight }).collect()
    };
    Ok(groups.iter().map(of).collect())
}

/// One latency for each site, or one for all.
pub async fn latencies(setup: &LoadedConfig) -> Result<Vec<QueriedLatency>> {
    let Some(query) = &setup.config.model.observed_query else { return Ok(Vec::new()) };
    let (answer, mapping) = (ask(setup, query).await?, LabelMapping::new(&setup.config));
    let mut seconds = BTreeMap::new();
    for series in answer.iter().filter(|series| mapping.group(&series.labels).is_none()) {
        let site = mapping.source(&series.labels);
        if site.is_none() && answer.len() > 1 {
            bail!(no_site(series));
        }
        keep_latest(&mut seconds, site, series);
    }
    Ok(seconds
        .into_iter()
        .map(|(site, seconds)| QueriedLatency { site, ms: seconds * 1e3 })
        .collect())
}

async fn ask(setup: &LoadedConfig, query: &str) -> Result<Vec<TimeSeries>> {
    let answer = api::query(setup, query).await?;
    if let Some(warning) = answer.warnings.first() {
        bail!("the answer may be incomplete: {warning}");
    }
    if answer.series.iter().any(|series| series.labels.contains_key(PART)) {
        bail!("the answer is a native histogram; use histogram_count or histogram_sum");
    }
    Ok(answer.series)
}

/// Keeps a site's latest value, if it is above zero. Two series for one site come from an HA pair,
/// and the larger value is kept.
fn keep_latest<K: Ord>(values: &mut BTreeMap<K, f64>, site: K, series: &TimeSeries) {
    if let Some(point) = series.points.last().filter(|point| point.value > 0.0) {
        let value = values.entry(site).or_default();
        *value = point.value.max(*value);
    }
}

fn no_site(series: &TimeSeries) -> String {
    format!(
        "{:?} names no site; give one series for each, with one of prometheus.source_labels",
        series.labels
    )
}
