//! What a series' labels mean: which site, link or group it is about, and which series of another
//! query it pairs with.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::api::{Labels, TimeSeries};
use crate::advice::fleet::GroupSettings;
use crate::config::Config;
use crate::model::SiteId;

/// The two sites of a link. A series about one site has that site at both ends.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SitePair {
    pub source: SiteId,
    pub target: SiteId,
}

pub struct LabelMapping<'a> {
    config: &'a Config,
    aliases: HashMap<&'a str, SiteId>,
    /// `None` for an address that several sites share.
    addresses: HashMap<&'a str, Option<SiteId>>,
    groups: HashSet<&'a str>,
}

impl<'a> LabelMapping<'a> {
    pub fn new(config: &'a Config) -> Self {
        let mut aliases = HashMap::new();
        let mut addresses = HashMap::new();
        for (id, site) in config.sites.values().enumerate() {
            aliases.extend(site.aliases.iter().map(|alias| (alias.as_str(), id)));
            addresses
                .entry(site.address.as_str())
                .and_modify(|only| *only = None)
                .or_insert(Some(id));
        }
        let groups = config.sections().filter_map(|group| group.name).collect();
        Self { config, aliases, addresses, groups }
    }

    /// Knows these groups too, which replicas may have listed.
    pub fn with_groups(mut self, groups: &'a [GroupSettings]) -> Self {
        self.groups.extend(groups.iter().filter_map(|group| group.id.name()));
        self
    }

    /// The named group that a series is about. A `group` label that names no configured group may
    /// have another meaning to the user, and is ignored.
    pub fn group(&self, labels: &Labels) -> Option<&'a str> {
        self.groups.get(group_label(labels)?).copied()
    }

    pub fn source(&self, labels: &Labels) -> Option<SiteId> {
        self.first(labels, &self.config.prometheus.source_labels)
    }

    pub fn link(&self, labels: &Labels) -> Option<SitePair> {
        let source = self.source(labels)?;
        let target = self.first(labels, &self.config.prometheus.target_labels)?;
        (source != target).then_some(SitePair { source, target })
    }

    fn first(&self, labels: &Labels, names: &[String]) -> Option<SiteId> {
        let values =
            names.iter().filter_map(|name| labels.get(name)).filter(|value| !value.is_empty());
        values.flat_map(|value| [value, host(value)]).find_map(|value| {
            let address = || *self.addresses.get(value)?;
            self.aliases.get(value).copied().or_else(address).or_else(|| self.config.site(value))
        })
    }
}

/// Prometheus renames a scraped label if the target has one of that name.
pub fn group_label(labels: &Labels) -> Option<&str> {
    labels.get("exported_group").or(labels.get("group")).map(String::as_str)
}

/// The host in `host:port`, `[host]:port` or a URL.
fn host(value: &str) -> &str {
    let value = value
        .split_once("://")
        .map_or(value, |(_, rest)| rest.split('/').next().unwrap_or_default());
    match value.strip_prefix('[') {
        Some(rest) => rest.split(']').next().unwrap_or(rest),
        None => value
            .split_once(':')
            .filter(|(_, port)| !port.contains(':'))
            .map_or(value, |(host, _)| host),
    }
}

/// Labels that tell apart the series of one probe or one histogram.
const PART_LABELS: [&str; 2] = ["phase", "le"];

/// The names of the labels that two answers both use. An expression may add or drop others.
pub struct SharedLabels(Vec<String>);

type LabelValues<'a> = Vec<Option<&'a str>>;

impl SharedLabels {
    pub fn between(one: &[TimeSeries], other: &[TimeSeries]) -> Self {
        fn names(answer: &[TimeSeries]) -> BTreeSet<&str> {
            answer.iter().flat_map(identity).map(|(name, _)| name.as_str()).collect()
        }
        Self(names(one).intersection(&names(other)).map(|&name| name.into()).collect())
    }

    pub fn values<'a>(&self, series: &'a TimeSeries) -> LabelValues<'a> {
        let Self(names) = self;
        names.iter().map(|name| series.labels.get(name).map(String::as_str)).collect()
    }

    fn groups<'a>(
        &self,
        answer: &'a [TimeSeries],
    ) -> HashMap<LabelValues<'a>, Vec<&'a TimeSeries>> {
        let mut groups: HashMap<LabelValues, Vec<&TimeSeries>> = HashMap::new();
        for series in answer {
            groups.entry(self.values(series)).or_default().push(series);
        }
        groups
    }
}

fn identity(series: &TimeSeries) -> impl Iterator<Item = (&String, &String)> {
    series.labels.iter().filter(|(name, _)| !PART_LABELS.contains(&name.as_str()))
}

pub struct SeriesJoin<'a> {
    shared: SharedLabels,
    left: HashMap<LabelValues<'a>, Vec<&'a TimeSeries>>,
    right: HashMap<LabelValues<'a>, Vec<&'a TimeSeries>>,
}

impl<'a> SeriesJoin<'a> {
    pub fn new(left: &'a [TimeSeries], right: &'a [TimeSeries]) -> Self {
        let left = if right.is_empty() { &[] } else { left };
        let shared = SharedLabels::between(left, right);
        Self { left: shared.groups(left), right: shared.groups(right), shared }
    }

    /// The partner of `series`: the one with the same labels, or else the only one that agrees on
    /// the labels that both queries have.
    pub fn of(&self, series: &'a TimeSeries) -> Option<&'a TimeSeries> {
        let values = self.shared.values(series);
        match (self.left.get(&values)?.as_slice(), self.right.get(&values)?.as_slice()) {
            ([_], [only]) => Some(only),
            (_, right) => right.iter().copied().find(|one| identity(one).eq(identity(series))),
        }
    }
}
