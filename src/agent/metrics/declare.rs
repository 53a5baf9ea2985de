use std::collections::HashMap;

use prometheus::core::Collector;
use prometheus::{GaugeVec, Opts, Registry};

use crate::measure::slow_path::Load;

/// Registers metrics that all have the same fixed labels.
pub struct Declarer {
    pub registry: Registry,
    fixed: HashMap<String, String>,
}

impl Declarer {
    pub fn new(site: &str, group: Option<&str>) -> Self {
        let labels = [("site", site)].into_iter().chain(group.map(|group| ("group", group)));
        let fixed = labels.map(|(name, value)| (name.into(), value.into())).collect();
        Self { registry: Registry::new(), fixed }
    }

    pub fn metric<T: Collector + Clone + 'static>(
        &self,
        new: impl Fn(Opts, &[&str]) -> prometheus::Result<T>,
        name: &str,
        labels: &[&str],
        help: &str,
    ) -> T {
        let opts = Opts::new(format!("quorumscope_{name}"), help).const_labels(self.fixed.clone());
        let metric = new(opts, labels).expect("the names are fixed, and valid");
        self.registry.register(Box::new(metric.clone())).expect("each is declared once");
        metric
    }

    pub fn samplers(&self) -> Samplers {
        let help = "1 for each sampler's status: active, disabled or failed.";
        let status = self.metric(GaugeVec::new, "sampler_status", &["sampler", "status"], help);
        let help =
            "CPU use, steal, pressure, and the replica's cgroup use, throttling and waiting.";
        let load = self.metric(GaugeVec::new, "load_ratio", &["kind"], help);
        Samplers { status, load, is_terse: self.fixed.contains_key("group") }
    }
}

/// The metrics that both the host and a group have.
pub struct Samplers {
    status: GaugeVec,
    load: GaugeVec,
    /// A named group has only `failed`, and only for the samplers that it uses.
    is_terse: bool,
}

impl Samplers {
    /// `working` is `None` for a sampler that is not configured.
    pub fn set_status(&self, sampler: &str, working: Option<bool>) {
        for (status, is) in [("active", Some(true)), ("failed", Some(false)), ("disabled", None)] {
            let is_shown = !self.is_terse || (status == "failed" && working.is_some());
            set(&self.status, &[sampler, status], is_shown.then_some(f64::from(working == is)));
        }
    }

    pub fn set_load(&self, load: Load) {
        for (kind, value) in Load::SHARES.into_iter().zip(load.values()) {
            set(&self.load, &[kind], value);
        }
    }
}

/// Sets a gauge, or removes its series if the value is unknown.
pub fn set(gauge: &GaugeVec, labels: &[&str], value: Option<f64>) {
    match value {
        Some(value) => gauge.with_label_values(labels).set(value),
        None => drop(gauge.remove_label_values(labels)),
    }
}
