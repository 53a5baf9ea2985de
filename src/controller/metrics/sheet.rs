//! Gives a named group's series their label, and keeps them few.

use crate::cluster::{Detail, GroupId};
use crate::runtime::metrics::MetricSet;

/// All that a named group exports. `docs/guide/groups.md` counts their series.
const OF_NAMED_GROUPS: [&str; 16] = [
    "advice_paused",
    "clients_unmapped_ratio",
    "current_info",
    "current_latency_seconds",
    "current_percentile_seconds",
    "objective_info",
    "observed_latency_seconds",
    "predicted_latency_seconds",
    "problem_firing",
    "recommendation_action_info",
    "recommendation_firing",
    "recommendation_gain_seconds",
    "recommendation_p99_worse_seconds",
    "recommendation_target_info",
    "recommended_latency_seconds",
    "state",
];

pub fn seconds(ms: impl Into<Option<f64>>) -> Option<f64> {
    ms.into().map(|ms| (ms * 1e6).round() / 1e9)
}

/// One group's part of a sheet.
pub struct GroupSheet<'a> {
    sheet: &'a mut MetricSet,
    group: &'a GroupId,
    /// Whether the group exports the metric that was declared last.
    exports: bool,
}

impl<'a> GroupSheet<'a> {
    pub fn new(sheet: &'a mut MetricSet, group: &'a GroupId) -> Self {
        Self { sheet, group, exports: false }
    }

    pub fn declare(&mut self, name: &str, help: &str) -> &mut Self {
        self.exports = self.group.detail() == Detail::Full || OF_NAMED_GROUPS.contains(&name);
        if self.exports {
            self.sheet.declare_once(name, help);
        }
        self
    }

    pub fn add(&mut self, labels: &[(&str, &str)], value: impl Into<Option<f64>>) {
        if self.exports {
            let group = self.group.name().map(|name| ("group", name));
            self.sheet.add(&[labels, group.as_slice()].concat(), value);
        }
    }
}
