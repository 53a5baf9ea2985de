use serde::{Deserialize, Serialize};

use super::site::SiteId;

/// The most members that a deployment may have, learners included.
pub const MAX_REPLICAS: usize = 15;

/// What a member does. In this order, those that vote stand together, and so do those that serve.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize, Serialize,
)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Role {
    /// It votes, and neither leads nor serves clients.
    Witness,
    /// It votes, serves clients and may lead.
    #[default]
    Voter,
    /// It serves clients, and neither votes nor leads.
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

/// A role at a site. Members that hold the same post are interchangeable.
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

/// A member's place in its roster. It tells apart two members at one site.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct MemberId {
    pub index: usize,
}

/// One process of a consensus group. A site is only where it runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Member {
    pub id: MemberId,
    pub site: SiteId,
    pub role: Role,
    /// It counts towards the size of a quorum, and never answers.
    pub absent: bool,
}

impl Member {
    pub(super) fn party(self) -> Party {
        Party { site: self.site, member: Some(self.id) }
    }
}

/// One end of a message: a member, or a site's clients.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Party {
    pub site: SiteId,
    pub(super) member: Option<MemberId>,
}

impl Party {
    pub(super) fn client(site: SiteId) -> Self {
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
