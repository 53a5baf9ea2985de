//! Metrics written out from values at hand, so that a scrape never meets half an update or a
//! series that has gone.

use std::sync::atomic::Ordering;

use prometheus::TextEncoder;
use prometheus::proto::{Counter, Gauge, LabelPair, Metric, MetricFamily, MetricType};

use super::daemon::Lifecycle;
use super::store::Store;

#[derive(Default)]
pub struct MetricSet {
    pub families: Vec<MetricFamily>,
}

impl MetricSet {
    /// What both daemons export.
    pub fn of_daemon(lifecycle: &Lifecycle, store: &Store, labels: &[(&str, &str)]) -> Self {
        let mut sheet = Self::default();
        let version = [labels, &[("version", env!("CARGO_PKG_VERSION"))]].concat();
        sheet.declare("build_info", "The running version.").add(&version, 1.0);
        let refused = lifecycle.reload_failed.load(Ordering::Relaxed) as f64;
        let (failing, bytes) = (f64::from(store.failing()), store.size_bytes() as f64);
        for (name, help, value) in [
            ("config_reload_failed", "1 if the last reload was refused.", refused),
            ("storage_failing", "1 if the last write to the database failed.", failing),
            ("storage_errors_total", "Database operations that failed.", store.errors() as f64),
            ("storage_size_bytes", "The size of the database and its log.", bytes),
        ] {
            sheet.declare(name, help).add(labels, value);
        }
        sheet
    }

    /// Starts a metric, to which `add` then adds. It is a counter if its name ends in `_total`.
    pub fn declare(&mut self, name: &str, help: &str) -> &mut Self {
        let mut family = MetricFamily::default();
        family.set_name(format!("quorumscope_{name}"));
        family.set_help(help.into());
        let kind = if name.ends_with("_total") { MetricType::COUNTER } else { MetricType::GAUGE };
        family.set_field_type(kind);
        self.families.push(family);
        self
    }

    /// Like `declare`, but resumes the metric if it has been declared already.
    pub fn declare_once(&mut self, name: &str, help: &str) {
        let is_it =
            |family: &MetricFamily| family.name().strip_prefix("quorumscope_") == Some(name);
        match self.families.iter().position(is_it) {
            Some(index) => self.families[index..].rotate_left(1),
            None => _ = self.declare(name, help),
        }
    }

    /// An unknown value adds no series.
    pub fn add(&mut self, labels: &[(&str, &str)], value: impl Into<Option<f64>>) {
        let Some(family) = self.families.last_mut() else { return };
        let Some(value) = value.into() else { return };
        let pair = |&(name, value): &(&str, &str)| {
            let mut pair = LabelPair::default();
            pair.set_name(name.into());
            pair.set_value(value.into());
            pair
        };
        let mut metric = Metric::default();
        let mut gauge = Gauge::default();
        let mut counter = Counter::default();
        let mut pairs: Vec<LabelPair> = labels.iter().map(pair).collect();
        pairs.sort_by(|a, b| a.name().cmp(b.name()));
        metric.set_label(pairs);
        gauge.set_value(value);
        counter.set_value(value);
        metric.set_gauge(gauge);
        metric.set_counter(counter);
        family.mut_metric().push(metric);
    }

    pub fn render(mut self) -> String {
        self.families.retain(|family| !family.get_metric().is_empty());
        // Encoding fails only for a family with no name or no series.
        TextEncoder::new().encode_to_string(&self.families).unwrap_or_default()
    }
}
