//! What the rest of the program may ask about a protocol, so that it never asks which one it is.

/// One protocol's answers. There are no defaults: each protocol decides each of them.
pub(super) struct Facts {
    pub has_leader: bool,
    pub entrance: Entrance,
    /// `None` without a slow path.
    pub slow_path_origin: Option<Origin>,
    pub search_effort: SearchEffort,
}

/// How a client comes by the replica that takes its request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Entrance {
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
}

/// Whose `p_slow` applies to a write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    /// That of the replica that leads it.
    Replica,
    /// That of the client's site.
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
