//! What the rest of the program may ask about a protocol, so that it never asks which one it is.

use std::ops::RangeInclusive;

use crate::model::network::SiteId;

/// One protocol's answers. There are no defaults: each protocol decides each of them.
pub(crate) struct Facts {
    pub has_leader: bool,
    pub entry_rule: EntryRule,
    /// `None` without a slow path.
    pub slow_path_origin: Option<Origin>,
    /// Whether the protocol is sound under weights, other commit rules and several rounds.
    pub takes_any_rule: bool,
    /// `None` if any replicas will do for the fast path, or if there is no fast path.
    pub fast_set: Option<FastSetRule>,
    /// Whether the operator sets how many failures the protocol survives. The default is any
    /// minority.
    pub sets_faults: bool,
    pub evidence: Evidence,
    pub search_effort: SearchEffort,
    /// From commit to execution, unless the user gives a figure.
    pub execution_delay_ms: f64,
}

/// The execution delay where replicas fill one log in order: the midpoint of the 0.82–3.11 ms in
/// section 4.2 of the paper.
pub(super) const PROMPT_EXECUTION_MS: f64 = 2.0;
/// The execution delay where the log is shared out in advance: the midpoint of 59.0–96.2 ms.
pub(super) const SHARED_LOG_EXECUTION_MS: f64 = 77.6;

/// What a protocol's formula has been compared with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Evidence {
    /// Runs of an implementation.
    Runs,
    /// The simulation, and runs of this many replicas with a fast set and no conflicts.
    FastSetRuns { replicas: usize },
    /// A simulation of its messages, which has plain voters only.
    Simulation,
}

/// What decides which replica takes a client's request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum EntryRule {
    /// The protocol leaves no choice.
    Fixed(EntryPoint),
    /// Any replica forwards to the leader, so the deployment's `entry` decides.
    Forwarded,
}

/// The replica that takes a client's request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum EntryPoint {
    Leader,
    Nearest,
    /// Each replica in turn.
    Any,
    /// The replica at this site, for every client.
    Site(SiteId),
}

/// Whose `p_slow` applies to a write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    /// The p_slow of the replica that leads the write.
    Replica,
    /// The p_slow of the client's site.
    Client,
}

/// How long a search takes beside those of other protocols. Searches that share a time limit run
/// in this order, so that the hard ones get the time that the easy ones leave.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum SearchEffort {
    Low,
    Medium,
    High,
}

/// The most replicas for which a fast set is chosen. Every set is tried, and more replicas would
/// have thousands.
pub(crate) const MAX_REPLICAS_FOR_FAST_SET: usize = 9;

/// What a protocol asks of a fast set: the replicas that a deployment names for its fast path.
#[derive(Clone, Copy)]
pub(crate) struct FastSetRule {
    /// The protocol's own word for a fast set.
    pub name: &'static str,
    /// How many of `n` replicas the set may have.
    pub sizes: fn(n: usize) -> RangeInclusive<usize>,
    /// How many of the set's `size` members the fast path waits for.
    pub awaited: fn(n: usize, size: usize) -> usize,
    pub includes_leader: bool,
}
