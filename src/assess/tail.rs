//! What makes a deployment's p99, and whether the probes can support one.

use serde::{Deserialize, Serialize};

use super::situation::Situation;
use crate::model::{Deployment, Pair};

/// With fewer probes than this, a link's p99 is merely its worst.
const ENOUGH_FOR_P99: usize = 100;

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Tail {
    /// The two ends of the link whose noise adds most to p99, if any adds much.
    pub link: Option<[String; 2]>,
    /// What it adds.
    pub link_adds_ms: Option<f64>,
    /// The fewest probes on any link that it uses. `None` for a table of single values.
    pub probes: Option<usize>,
    pub too_few_probes: bool,
    /// Whether some link is known only by means or wide buckets, which hide its worst probes.
    pub too_coarse: bool,
}

impl Situation<'_> {
    pub fn tail(&self, deployment: &Deployment) -> Tail {
        let mut tail = Tail::default();
        if let Some(link) = self.scenario_for(deployment).tail_link(deployment) {
            tail.link = Some([link.a, link.b].map(|site| self.name(site).to_owned()));
            tail.link_adds_ms = Some(link.excess.ms());
        }
        for peer in self.dependants(deployment) {
            for &replica in &deployment.replicas {
                let pair = Pair::new(self.original(peer), replica);
                let probes: usize = self.network.measured(pair).map(|link| link.probes).sum();
                if probes > 0 {
                    tail.probes = Some(tail.probes.map_or(probes, |fewest| fewest.min(probes)));
                }
                tail.too_coarse |= self.network.measured(pair).any(|link| link.coarse);
            }
        }
        tail.too_few_probes = tail.probes.is_some_and(|probes| probes < ENOUGH_FOR_P99);
        tail
    }
}
