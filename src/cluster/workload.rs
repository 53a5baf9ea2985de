use std::collections::BTreeMap;

use crate::model::{
    Latency, ModelError, ModelSet, Objective, Protocol, Reads, Replication, Response, RttMatrix,
    Scenario, SiteId,
};

/// A site that sends requests. Weights are relative.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ClientWeight {
    pub site: SiteId,
    pub weight: f64,
}

impl ClientWeight {
    /// Makes these the scenario's clients. On failure it keeps those that it had.
    pub fn apply(clients: &[Self], scenario: &mut Scenario) -> Result<(), ModelError> {
        scenario.set_clients(clients.iter().map(|client| (client.site, client.weight)))
    }
}

/// Who sends what, and how the implementation serves it. A protocol that is missing from one of
/// the maps keeps the model's default.
#[derive(Clone, Debug)]
pub struct Workload {
    /// With none, every site is an equal client.
    pub clients: Vec<ClientWeight>,
    /// The figure that is minimised.
    pub objective: Objective,
    pub model: ModelSet,
    pub write_ratio: f64,
    pub reads: Reads,
    pub response: Response,
    pub replication: Replication,
    pub early_ack: bool,
    /// Whether a replica sends a proposal only to its fast quorum. Only the forecast reads it.
    pub thrifty: bool,
    pub overhead: Latency,
    /// Used where nothing is measured or forecast.
    pub p_slow: BTreeMap<Protocol, f64>,
    /// Whether the owner gave that figure, which makes it evidence.
    pub p_slow_is_set: bool,
    pub fast_quorum: BTreeMap<Protocol, usize>,
    pub execution_delay: BTreeMap<Protocol, Latency>,
}

impl Workload {
    /// This workload on a network.
    pub fn scenario(&self, matrix: RttMatrix) -> Scenario {
        let mut scenario = Scenario::new(matrix);
        // Without clients this fails, which leaves every site as an equal client.
        ClientWeight::apply(&self.clients, &mut scenario).ok();
        let settings = &mut scenario.settings;
        settings.objective = self.objective;
        settings.model = self.model;
        settings.write_ratio = self.write_ratio;
        settings.reads = self.reads;
        settings.response = self.response;
        settings.replication = self.replication.clone();
        settings.early_ack = self.early_ack;
        settings.overhead = self.overhead;
        for (&protocol, &p_slow) in &self.p_slow {
            settings.tuning_mut(protocol).p_slow = p_slow;
        }
        for (&protocol, &size) in &self.fast_quorum {
            settings.tuning_mut(protocol).fast_quorum = Some(size);
        }
        for (&protocol, &delay) in &self.execution_delay {
            settings.tuning_mut(protocol).execution_delay = delay;
        }
        scenario
    }
}
