//! Who runs a protocol, and which of them make a quorum.

mod deployment;
mod member;
mod quorum;
mod roster;

pub use deployment::Deployment;
pub use member::MAX_REPLICAS;
pub use quorum::majority;

pub(crate) use member::{Member, MemberState, Participant, Role, Slot, without};
pub(crate) use quorum::{
    Commit, Decision, FastQuorum, MAX_ROUNDS, MAX_VOTES, QuorumSystem, RaisedElection, Replication,
    faults,
};
pub(crate) use roster::{Roster, Survival, Tolerance};
