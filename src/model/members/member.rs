//! One member of a consensus group: its id, site, role and state.

use serde::{Deserialize, Serialize};

use crate::model::network::SiteId;

/// The most members that a deployment may have, learners included.
pub const MAX_REPLICAS: usize = 15;

/// What a member does. The order keeps the roles that vote adjacent, and also the roles that serve.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize, Serialize,
)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Role {
    /// Votes, and neither leads nor serves clients.
    Witness,
    /// Votes, serves clients and may lead.
    #[default]
    Voter,
    /// Serves clients, and neither votes nor leads.
    Learner,
}

impl Role {
    pub const ALL: [Self; 3] = [Self::Witness, Self::Voter, Self::Learner];

    pub fn name(self) -> &'static str {
        match self {
            Self::Witness => "witness",
            Self::Voter => "voter",
            Self::Learner => "learner",
        }
    }

    pub fn votes(self) -> bool {
        self != Self::Learner
    }

    pub fn serves(self) -> bool {
        self != Self::Witness
    }

    pub fn leads(self) -> bool {
        self == Self::Voter
    }
}

/// A role at a site: what a placement asks for, before any member fills it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Slot {
    pub site: SiteId,
    pub role: Role,
}

impl Slot {
    pub fn voter(site: SiteId) -> Self {
        Self { site, role: Role::Voter }
    }
}

/// Tells a member from the others of its deployment, even from one at its own site. A member keeps
/// its id when the leader, the routing or any member's role or state changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct MemberId {
    /// Below the number of members, so it can index an array.
    pub index: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum MemberState {
    Up,
    /// The member counts towards the size of a quorum, and never answers. Its site may well be up.
    Down,
}

/// One process of a consensus group. A site is only where it runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Member {
    pub id: MemberId,
    pub site: SiteId,
    pub role: Role,
    /// 0 for a learner, and otherwise 1. A roster multiplies this by the site's weight.
    pub votes: usize,
    pub state: MemberState,
    /// Whether the leader waits for this standby by name.
    pub is_synchronous: bool,
    /// Whether the fast path waits for this member in particular.
    pub in_fast_set: bool,
}

impl Member {
    pub(crate) fn new(index: usize, Slot { site, role }: Slot) -> Self {
        Self {
            id: MemberId { index },
            site,
            role,
            votes: role.votes().into(),
            state: MemberState::Up,
            is_synchronous: false,
            in_fast_set: false,
        }
    }

    pub fn is_up(&self) -> bool {
        self.state == MemberState::Up
    }

    pub fn slot(&self) -> Slot {
        Slot { site: self.site, role: self.role }
    }

    pub(crate) fn participant(self) -> Participant {
        Participant { site: self.site, member: Some(self.id) }
    }
}

/// One end of a message: a member, or a site's clients.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Participant {
    pub site: SiteId,
    pub(crate) member: Option<MemberId>,
}

impl Participant {
    pub(crate) fn client(site: SiteId) -> Self {
        Self { site, member: None }
    }
}

/// What is left of `all` once one equal item is taken out for each of `taken`.
pub(crate) fn without<T: PartialEq + Clone>(all: &[T], taken: &[T]) -> Vec<T> {
    let mut left = all.to_vec();
    for item in taken {
        if let Some(index) = left.iter().rposition(|other| other == item) {
            left.remove(index);
        }
    }
    left
}
