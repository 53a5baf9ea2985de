//! Which site or group a label's value means.

use std::collections::{HashMap, HashSet};

use crate::model::SiteId;

use super::api::Labels;
use crate::config::Config;

/// The two sites of a link. A series about one site has that site at both ends.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ends {
    pub source: SiteId,
    pub target: SiteId,
}

pub struct Mapping<'a> {
    config: &'a Config,
    aliases: HashMap<&'a str, SiteId>,
    /// `None` for an address that several sites share.
    addresses: HashMap<&'a str, Option<SiteId>>,
    groups: HashSet<&'a str>,
}

impl<'a> Mapping<'a> {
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

    /// The named group that a series is about. A `group` label that names no configured group may
    /// have another meaning to the user, and is ignored.
    pub fn group(&self, labels: &Labels) -> Option<&'a str> {
        self.groups.get(group_label(labels)?).copied()
    }

    pub fn source(&self, labels: &Labels) -> Option<SiteId> {
        self.first(labels, &self.config.prometheus.source_labels)
    }

    pub fn link(&self, labels: &Labels) -> Option<Ends> {
        let source = self.source(labels)?;
        let target = self.first(labels, &self.config.prometheus.target_labels)?;
        (source != target).then_some(Ends { source, target })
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
