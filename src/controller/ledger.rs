use chrono::{DateTime, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

use crate::present::Alert;

/// Alertmanager drops an alert that is not resent within this time. It covers a restart of the
/// controller, and a clock that is ten minutes behind Alertmanager's.
pub const LIFETIME: TimeDelta = TimeDelta::minutes(20);

/// The alerts that fire, and those that an Alertmanager may not yet know to be resolved.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct Ledger {
    pub alerts: Vec<Alert>,
    /// Goes up whenever an alert fires or resolves.
    pub version: u64,
}

impl Ledger {
    /// Returns the alerts that have just fired or resolved, or that now name another option.
    pub fn update(&mut self, firing: Vec<Alert>, now: DateTime<Utc>) -> Vec<Alert> {
        let fires = |alerts: &[Alert], alert: &Alert| {
            alerts.iter().any(|other| other.labels == alert.labels && other.ended_at.is_none())
        };
        let told = |alert: &Alert| {
            let same = |old: &Alert| {
                ["protocol", "replicas", "leader"].iter().all(|key| old.get(key) == alert.get(key))
            };
            self.alerts
                .iter()
                .any(|old| old.labels == alert.labels && old.ended_at.is_none() && same(old))
        };
        let mut changes: Vec<Alert> = firing.iter().filter(|alert| !told(alert)).cloned().collect();
        self.alerts.retain(|old| {
            !fires(&firing, old) && old.ended_at.is_none_or(|end| (now - end).abs() < LIFETIME)
        });
        for old in self.alerts.iter_mut().filter(|old| old.ended_at.is_none()) {
            old.ended_at = Some(now);
            changes.push(old.clone());
        }
        self.alerts.extend(firing);
        self.version += u64::from(!changes.is_empty());
        changes
    }
}
