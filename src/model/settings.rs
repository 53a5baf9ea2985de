//! The workload, and each protocol's own settings.

use std::collections::BTreeMap;
use std::fmt;

use super::choices::{ModelSet, Objective, Reads, Response, Variant};
use super::error::ModelError;
use super::members::{Deployment, FastQuorum, Replication};
use super::network::{Latency, SiteId};
use super::protocols::Protocol;

/// Everything that a latency depends on besides the network, the clients and the deployment.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// Which formulas to use.
    pub model: ModelSet,
    /// The share of requests that are writes.
    pub write_ratio: f64,
    /// How reads are served.
    pub reads: Reads,
    /// When a write is answered.
    pub response: Response,
    /// Whether refined Mencius answers after a majority, without waiting for every replica.
    pub early_ack: bool,
    /// Processing time, added to every request.
    pub overhead: Latency,
    /// The figure that a search minimises.
    pub(crate) objective: Objective,
    pub(crate) replication: Replication,
    /// Whether EPaxos stays fast on replies that agree with each other, whatever they add.
    pub(crate) lenient: bool,
    tunings: Vec<Tuning>,
}

impl Default for Settings {
    fn default() -> Self {
        let usual = |protocol: &Protocol| {
            Tuning::new(Latency::from_ms(protocol.facts().execution_delay_ms))
        };
        Self {
            model: ModelSet::default(),
            write_ratio: 1.0,
            reads: Reads::default(),
            response: Response::default(),
            early_ack: true,
            overhead: Latency::ZERO,
            objective: Objective::default(),
            replication: Replication::default(),
            lenient: false,
            tunings: Protocol::ALL.iter().map(usual).collect(),
        }
    }
}

impl Settings {
    /// One protocol's own settings.
    pub fn tuning(&self, protocol: Protocol) -> &Tuning {
        &self.tunings[protocol as usize]
    }

    /// One protocol's own settings, to change.
    pub fn tuning_mut(&mut self, protocol: Protocol) -> &mut Tuning {
        &mut self.tunings[protocol as usize]
    }

    /// Sets one slow-path ratio for every protocol and site.
    pub fn set_p_slow(&mut self, p_slow: f64) {
        for tuning in &mut self.tunings {
            tuning.p_slow = p_slow;
            tuning.p_slow_by_site.clear();
        }
    }

    /// How many of `n` replicas a write first waits for: from a majority up to all of them.
    pub fn fast_quorum(&self, protocol: Protocol, n: usize) -> usize {
        let fewest = self.replication.quorum_size(n);
        match protocol.fast_quorum(n, self.variant()) {
            FastQuorum::Commit => fewest,
            FastQuorum::Everyone => n,
            FastQuorum::Exactly(size) => size.max(fewest).min(n),
            FastQuorum::Adjustable { usual, .. } => {
                let size = match self.model {
                    ModelSet::Refined => self.tuning(protocol).fast_quorum.unwrap_or(usual),
                    ModelSet::Paper => usual,
                };
                size.max(fewest).min(n)
            }
        }
    }

    /// Whether the protocol ignores [`Tuning::fast_quorum`].
    pub(crate) fn fast_quorum_is_fixed(&self, protocol: Protocol) -> bool {
        !matches!(protocol.fast_quorum(3, self.variant()), FastQuorum::Adjustable { .. })
    }

    /// [`fast_quorum`](Self::fast_quorum) for one deployment, which may count only the members of
    /// its fast set.
    pub(crate) fn fast_quorum_of(&self, deployment: &Deployment) -> usize {
        let Deployment { protocol, replicas, .. } = deployment;
        let fast_set = deployment.members().iter().filter(|member| member.in_fast_set).count();
        match protocol.fast_set_rule().filter(|_| fast_set > 0) {
            Some(rule) => (rule.awaited)(replicas.len(), fast_set),
            None => self.fast_quorum(*protocol, replicas.len()),
        }
    }

    /// The fast quorum of `n` replicas, if it is too small to be safe.
    pub(crate) fn unsafe_fast_quorum(&self, protocol: Protocol, n: usize) -> Option<UnsafeQuorum> {
        let FastQuorum::Adjustable { least_safe, .. } = protocol.fast_quorum(n, self.variant())
        else {
            return None;
        };
        let size = self.fast_quorum(protocol, n);
        (size < least_safe).then_some(UnsafeQuorum { protocol, replicas: n, size, least_safe })
    }

    /// Why the protocol has no meaning under the commit rule, if it has none.
    pub(crate) fn why_unsupported(&self, protocol: Protocol) -> Option<&'static str> {
        if !protocol.has_leader() && !self.replication.commit.elects_by_vote() {
            return Some("standbys follow a primary, and this protocol has no leader");
        }
        (!protocol.takes_any_rule() && !self.replication.is_plain_majority()).then_some(
            "a fast path is safe only among equal replicas that commit by a majority, in one round",
        )
    }

    pub(super) fn variant(&self) -> Variant {
        Variant { model: self.model, early_ack: self.early_ack, faults: self.replication.faults }
    }

    /// What a write waits for after its commit.
    pub(crate) fn execution_delay(&self, protocol: Protocol) -> Latency {
        match self.response {
            Response::Status => Latency::ZERO,
            Response::Full => self.tuning(protocol).execution_delay,
        }
    }

    pub(crate) fn check(&self, protocol: Protocol) -> Result<(), ModelError> {
        let tuning = self.tuning(protocol);
        let mut ratios = tuning.p_slow_by_site.values().chain([&tuning.p_slow, &self.write_ratio]);
        if let Some(ratio) = ratios.find(|ratio| !(0.0..=1.0).contains(*ratio)) {
            return Err(ModelError::Invalid(format!("a ratio must be from 0 to 1, not {ratio}")));
        }
        let delays = [self.overhead, tuning.execution_delay];
        match delays.iter().find(|delay| !(delay.is_finite() && **delay >= Latency::ZERO)) {
            Some(delay) => Err(ModelError::Invalid(format!("{delay} is not a possible delay"))),
            None => Ok(()),
        }
    }
}

/// What differs from one protocol, or one implementation of it, to the next.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Tuning {
    /// The share of writes that take the slow path.
    pub p_slow: f64,
    /// Overrides of `p_slow`: by the replica that leads the request in EPaxos, and by the client's
    /// site in Fast Paxos and Domino.
    pub p_slow_by_site: BTreeMap<SiteId, f64>,
    /// Overrides the fast quorum's size in the refined models.
    pub fast_quorum: Option<usize>,
    /// From commit to execution; only a full response waits for it.
    pub execution_delay: Latency,
}

impl Tuning {
    /// The slow-path ratio at one site.
    pub fn p_slow_at(&self, site: SiteId) -> f64 {
        self.p_slow_by_site.get(&site).copied().unwrap_or(self.p_slow)
    }

    pub(super) fn new(execution_delay: Latency) -> Self {
        Self { p_slow: 0.2, p_slow_by_site: BTreeMap::new(), fast_quorum: None, execution_delay }
    }
}

/// A fast quorum that is too small for the number of replicas.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct UnsafeQuorum {
    pub protocol: Protocol,
    pub replicas: usize,
    pub size: usize,
    pub least_safe: usize,
}

impl fmt::Display for UnsafeQuorum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { protocol, replicas, size, least_safe } = self;
        write!(
            f,
            "a fast quorum of {size} is unsafe for {protocol} with {replicas} replicas, and can \
             lose committed writes; the least safe size is {least_safe}"
        )
    }
}
