//! An existing Prometheus as the source of measurements.

use std::path::PathBuf;
use std::time::Duration;

use super::mistakes::fragment;
use super::replica::Replica;
use super::section::section;
use super::values::Endpoint;
use crate::formats::names;

const PRESETS: [(&str, &str); 4] = [
    ("blackbox_exporter", include_str!("../../config/presets/prometheus/blackbox_exporter.toml")),
    ("node_exporter", include_str!("../../config/presets/prometheus/node_exporter.toml")),
    ("quorumscope", include_str!("../../config/presets/prometheus/quorumscope.toml")),
    ("smokeping_prober", include_str!("../../config/presets/prometheus/smokeping_prober.toml")),
];

section!(Prometheus {
    url: Option<Endpoint> = None,
    presets: Vec<String> = Vec::new(),
    queries: Queries = Queries::default(),
    filter: String = String::new(),
    source_labels: Vec<String> = ["site", "source", "instance"].map(String::from).into(),
    target_labels: Vec<String> = ["peer", "target", "host", "instance"].map(String::from).into(),
    bearer_token_file: Option<PathBuf> = None,
    username: Option<String> = None,
    password_file: Option<PathBuf> = None,
    tenant: Option<String> = None,
    tenant_header: String = "X-Scope-OrgID".into(),
    #[serde(with = "humantime_serde")]
    timeout: Duration = Duration::from_secs(10),
});

/// Declares [`Queries`], each of which a preset may fill in.
macro_rules! queries {
    ($($(#[$attribute:meta])* $key:ident),+) => {
        section!(Queries { $($(#[$attribute])* $key: Option<String> = None,)+ });

        impl Queries {
            /// Those that are set, with their keys.
            pub fn into_list(self) -> Vec<(&'static str, String)> {
                [$((stringify!($key), self.$key),)+].into_iter().filter_map(|(key, query)| Some((key, query?))).collect()
            }

            pub fn over(self, base: Self) -> Self {
                Self { $($key: self.$key.or(base.$key),)+ }
            }
        }
    };
}
queries!(
    rtt,
    success,
    rtt_sum,
    rtt_count,
    sent,
    lost,
    cpu,
    steal,
    pressure,
    fast,
    conflict,
    timeout,
    slow,
    leader,
    id,
    latency_sum,
    latency_count,
    #[serde(skip_serializing_if = "Option::is_none")]
    has_leader,
    #[serde(skip_serializing_if = "Option::is_none")]
    learner,
    #[serde(skip_serializing_if = "Option::is_none")]
    applied,
    #[serde(skip_serializing_if = "Option::is_none")]
    rtt_bucket,
    #[serde(skip_serializing_if = "Option::is_none")]
    disk_sum,
    #[serde(skip_serializing_if = "Option::is_none")]
    disk_count,
    #[serde(skip_serializing_if = "Option::is_none")]
    members,
    #[serde(skip_serializing_if = "Option::is_none")]
    throttled,
    #[serde(skip_serializing_if = "Option::is_none")]
    waiting,
    #[serde(skip_serializing_if = "Option::is_none")]
    attempted,
    #[serde(skip_serializing_if = "Option::is_none")]
    send_errors
);

impl Queries {
    /// Those that ask for a replica's own metrics.
    pub fn of_replica(replica: Replica) -> Self {
        let part = |histogram: &Option<String>, suffix: &str| {
            let selector = histogram.as_ref()?;
            let (name, matchers) = selector.split_at(selector.find('{').unwrap_or(selector.len()));
            Some(format!("{}{suffix}{matchers}", name.trim()))
        };
        Self {
            latency_sum: part(&replica.latency_metric, "_sum"),
            latency_count: part(&replica.latency_metric, "_count"),
            disk_sum: part(&replica.disk_metric, "_sum"),
            disk_count: part(&replica.disk_metric, "_count"),
            leader: replica.leader_metric,
            id: replica.id_metric,
            has_leader: replica.has_leader_metric,
            learner: replica.learner_metric,
            applied: replica.applied_metric,
            ..Self::default()
        }
    }

    /// Those whose JSON goes into the stored fingerprint of the slow path. The queries for fitness,
    /// cgroups, disks, buckets and unsent probes stay out, even when a preset sets them, or an upgrade
    /// would discard what was learned.
    pub(super) fn fingerprinted(&self) -> Self {
        Self {
            has_leader: None,
            learner: None,
            applied: None,
            rtt_bucket: None,
            disk_sum: None,
            disk_count: None,
            members: None,
            throttled: None,
            waiting: None,
            attempted: None,
            send_errors: None,
            ..self.clone()
        }
    }
}

impl Prometheus {
    /// Whether round trips come from here, and not from agents.
    pub fn replaces_agents(&self) -> bool {
        self.queries.rtt.is_some() || self.queries.rtt_sum.is_some()
    }

    pub(super) fn apply_presets(&mut self) -> Result<(), String> {
        for name in &self.presets {
            let known = || names::list(PRESETS.map(|(name, _)| name));
            let preset = PRESETS.iter().find(|(known, _)| *known == name.replace('-', "_"));
            let (_, text) = preset
                .ok_or_else(|| format!("unknown preset {name:?}; the presets are {}", known()))?;
            self.queries = self.queries.clone().over(fragment(name, text)?);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fingerprint_has_only_the_queries_of_release_1() {
        let presets = PRESETS.map(|(name, _)| name.into()).into();
        let mut source = Prometheus { presets, ..Default::default() };
        source.apply_presets().unwrap();
        let json = serde_json::to_value(source.queries.fingerprinted()).unwrap();
        assert_eq!(json.as_object().unwrap().len(), 17);
        assert!(source.queries.applied.is_some());
    }
}
