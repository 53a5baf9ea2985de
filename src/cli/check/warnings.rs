//! What is allowed, and probably not meant. Groups with the same fault share one warning.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use indexmap::{IndexMap, IndexSet};
use url::Url;

use super::findings::{Finding, Level};
use crate::assess::{Question, Situation, assess};
use crate::config::{Config, GroupSections, Replica};
use crate::formats::names;
use crate::formats::table::review;
use crate::measure::network::Network;
use crate::measure::readings::Readings;
use crate::model::{Latency, SiteId};
use crate::present::{notes, problems, shapes};
use crate::search::SearchError;

/// Time limits on the search for any feasible placement: for one group, and for all together.
const ONE_SEARCH: Duration = Duration::from_secs(1);
const ALL_SEARCHES: Duration = Duration::from_secs(10);

#[derive(PartialEq, Eq, Hash)]
struct Warning {
    /// The setting's key, as the group of `[cluster]` spells it.
    key: &'static str,
    message: String,
    is_of_named: bool,
}

/// Settings that are allowed but probably not meant, each with the named groups that it holds for.
/// Groups with the same fault share one warning.
#[derive(Default)]
struct Warnings<'a>(IndexMap<Warning, IndexSet<&'a str>>);

impl<'a> Warnings<'a> {
    fn add(&mut self, group: Option<&'a str>, key: &'static str, message: String) {
        let warning = Warning { key, message, is_of_named: group.is_some() };
        self.0.entry(warning).or_default().extend(group);
    }

    fn into_findings(self) -> Vec<Finding> {
        let findings = self.0.into_iter().map(|(Warning { key, message, .. }, groups)| {
            let own_key = key.trim_start_matches("cluster.");
            let subject = match Vec::from_iter(groups)[..] {
                [] => key.into(),
                [only] if !key.starts_with("model.") => format!("groups.{only}.{own_key}"),
                ref groups => format!("{own_key}, for {}", names::some_of(groups)),
            };
            Finding { level: Level::Warning, subject, line: None, message }
        });
        findings.collect()
    }
}

pub fn warnings(config: &Config) -> Vec<Finding> {
    let mut warnings = Warnings::default();
    let zones = review::ungrouped_zones(&config.settings().sites);
    if !zones.is_empty() {
        let zones = names::list(zones);
        let message =
            format!("{zones} are named like zones; give those that fail together one `region`");
        warnings.add(None, "sites", message);
    }
    placements(config, &mut warnings);
    if !config.prometheus.replaces_agents() {
        let mut readers = HashMap::new();
        for group in config.sections().filter(|group| !group.cluster.has_stand_ins) {
            members(config, group, &mut readers, &mut warnings);
        }
    }
    warnings.into_findings()
}

fn placements<'a>(config: &'a Config, warnings: &mut Warnings<'a>) {
    let mut matrix = config.matrix();
    // With every link at 0, only the constraints can rule a placement out.
    for (a, b) in matrix.ids().flat_map(|a| (0..a).map(move |b| (a, b))) {
        matrix.set_rtt(a, b, Latency::ZERO);
    }
    let readings = Readings::none(matrix.sites().len());
    let network = Network::from_table(matrix);
    let started = Instant::now();
    for settings in config.groups().iter().filter(|each| each.group.unfollowed().is_none()) {
        let (name, group) = (settings.name.as_deref(), &settings.group);
        let situation = Situation::new(&network, group, &readings);
        if let Some(statement) = problems::vital_regions(&situation) {
            warnings.add(name, "cluster.replicas", statement);
        }
        if let Some(statement) = shapes::raised_election(&group.workload.replication, &group.today)
        {
            warnings.add(name, "cluster.commit", statement);
        }
        if let Some(statement) = notes::unsafe_quorum(&situation) {
            warnings.add(name, "model.fast_quorum", statement);
        }
        if started.elapsed() > ALL_SEARCHES {
            warnings.add(
                name,
                "advice",
                "there was no time to see if any placement meets it".into(),
            );
            continue;
        }
        let search = &[group.today.protocol];
        let question = Question { search, time_limit: ONE_SEARCH, ..Question::default() };
        for (_, error) in assess(&situation, question).unplaced() {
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
fn members<'a>(
    config: &Config,
    group: GroupSections<'a>,
    readers: &mut HashMap<RoleSource, Option<&'a str>>,
    warnings: &mut Warnings<'a>,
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
