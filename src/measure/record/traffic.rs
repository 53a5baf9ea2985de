//! The part of a record that says where a replica's clients are. It names sites, and no address.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::reading::is_default;

/// What an agent saw of its host's connections.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Clients {
    /// Each client port on which something listens.
    #[serde(skip_serializing_if = "is_default")]
    pub ports: BTreeMap<u16, Traffic>,
    /// Why the connections cannot be read.
    #[serde(skip_serializing_if = "is_default")]
    pub unread: Option<String>,
}

/// A replica's traffic over some time, in exchanges: a message from a client, and its answer.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Traffic {
    /// For how long it was watched.
    pub span_ms: f64,
    /// By the site that it came from.
    #[serde(skip_serializing_if = "is_default")]
    pub from: BTreeMap<String, f64>,
    #[serde(skip_serializing_if = "is_default")]
    pub unmapped: f64,
    /// What the replica itself sent to the client ports of other members, by their site. Their
    /// agents cannot tell it from a client's.
    #[serde(skip_serializing_if = "is_default")]
    pub to_members: BTreeMap<String, f64>,
}

impl Clients {
    /// Adds what was seen next.
    pub fn absorb(&mut self, later: &Self) {
        for (&port, traffic) in &later.ports {
            self.ports.entry(port).or_default().absorb(traffic);
        }
        self.unread.clone_from(&later.unread);
    }

    /// The traffic on one replica's ports. `None` if nothing listens on any.
    pub fn on(&self, ports: &[u16]) -> Option<Traffic> {
        let mut sum: Option<Traffic> = None;
        for traffic in ports.iter().filter_map(|port| self.ports.get(port)) {
            let sum = sum.get_or_insert_default();
            let span_ms = sum.span_ms.max(traffic.span_ms);
            sum.absorb(traffic);
            sum.span_ms = span_ms;
        }
        sum
    }

    pub(super) fn is_possible(&self, most_sites: usize, longest_name: usize) -> bool {
        let is_count = |count: &f64| (0.0..1e15).contains(count);
        let are_counts = |by_site: &BTreeMap<String, f64>| {
            by_site.len() <= most_sites
                && by_site.iter().all(|(site, count)| site.len() <= longest_name && is_count(count))
        };
        let is_traffic = |traffic: &Traffic| {
            (1.0..1e15).contains(&traffic.span_ms)
                && is_count(&traffic.unmapped)
                && are_counts(&traffic.from)
                && are_counts(&traffic.to_members)
        };
        self.ports.values().all(is_traffic)
            && self.unread.as_ref().is_none_or(|why| why.len() <= 1000)
    }
}

impl Traffic {
    /// A time in which nobody sent anything.
    pub fn none(span_ms: f64) -> Self {
        Self { span_ms, ..Self::default() }
    }

    pub fn is_none(&self) -> bool {
        self.from.is_empty() && self.to_members.is_empty() && self.unmapped == 0.0
    }

    /// Adds that of another time.
    pub fn absorb(&mut self, other: &Self) {
        self.span_ms += other.span_ms;
        self.unmapped += other.unmapped;
        for (own, added) in
            [(&mut self.from, &other.from), (&mut self.to_members, &other.to_members)]
        {
            for (site, count) in added {
                *own.entry(site.clone()).or_default() += count;
            }
        }
    }

    /// Keeps a share of the time, at the same rates. A site with next to nothing left is forgotten.
    pub fn shrink(&mut self, share: f64) {
        self.span_ms *= share;
        self.unmapped *= share;
        for by_site in [&mut self.from, &mut self.to_members] {
            by_site.values_mut().for_each(|count| *count *= share);
            by_site.retain(|_, count| *count > 0.01);
        }
    }
}
