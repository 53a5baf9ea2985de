//! The settings that pick one of a few named ways.

use super::named::named_enum;

named_enum! {
    /// Which formulas to use.
    #[derive(Default)]
    ModelSet, "model" {
        /// What running implementations do.
        #[default]
        Refined = "refined",
        /// Section 3 of Shiozaki and Nakamura, to the letter.
        Paper = "paper",
    }
}

named_enum! {
    /// How a read is served.
    #[derive(Default)]
    Reads, "kind of read" {
        /// By the nearest replica, wherever writes go.
        Local = "local",
        /// By the nearest majority.
        Quorum = "quorum",
        /// By the leader under a lease, or by a quorum where there is no leader.
        #[default]
        Leader = "leader",
        /// Like a write that never takes the slow path.
        Consensus = "consensus",
        /// By the replica that the client is connected to, so reads move when routing does.
        Entry = "entry",
        /// By a replica chosen at random.
        Any = "any",
        /// By the leader, through the replica that the client is connected to, with no quorum round.
        Forwarded = "forwarded",
    }
}

named_enum! {
    /// When the service answers a write.
    #[derive(Default)]
    Response, "response" {
        /// Once it is committed.
        #[default]
        Status = "status",
        /// Once it is executed.
        Full = "full",
    }
}

named_enum! {
    /// The replica that a Raft client sends its requests to.
    #[derive(Default)]
    Entry, "entry" {
        /// The leader.
        #[default]
        Leader = "leader",
        /// The replica nearest the client.
        Nearest = "nearest",
        /// Each replica in turn.
        Any = "any",
    }
}

/// Which version of a protocol is modelled.
#[derive(Clone, Copy)]
pub(crate) struct Variant {
    pub model: ModelSet,
    pub early_ack: bool,
    /// The failures to survive, for a protocol whose owner sets them.
    pub faults: Option<usize>,
}
