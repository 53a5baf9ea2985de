use serde::{Deserialize, Serialize};

use crate::model::Deployment;

/// A kind of change, from the cheapest to the dearest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// Send clients to the leader.
    Routing,
    Leader,
    /// Give members other roles where they are, as by promoting a learner, or by choosing another
    /// synchronous standby or fast set.
    Role,
    Placement,
    Protocol,
}

impl Kind {
    pub const ALL: [Self; 5] =
        [Self::Routing, Self::Leader, Self::Role, Self::Placement, Self::Protocol];

    pub fn name(self) -> &'static str {
        match self {
            Self::Routing => "routing",
            Self::Leader => "leader",
            Self::Role => "role",
            Self::Placement => "placement",
            Self::Protocol => "protocol",
        }
    }

    pub fn alert_name(self) -> &'static str {
        match self {
            Self::Routing => "RoutingChangeRecommended",
            Self::Leader => "LeaderMoveRecommended",
            Self::Role => "RoleChangeRecommended",
            Self::Placement => "PlacementChangeRecommended",
            Self::Protocol => "ProtocolSwitchRecommended",
        }
    }

    /// Whether it leaves every member where and as it is.
    pub fn is_in_place(self) -> bool {
        self < Self::Role
    }

    /// Whether going from one deployment to the other takes a change of this kind.
    pub fn separates(self, a: &Deployment, b: &Deployment) -> bool {
        match self {
            Self::Routing => a.entry != b.entry || a.entry_site() != b.entry_site(),
            Self::Leader => a.leader != b.leader,
            Self::Role => {
                a.same_sites(b)
                    && (!a.same_replicas(b)
                        || a.waits_for_others_than(b)
                        || a.has_other_fast_set_than(b))
            }
            Self::Placement => !a.same_sites(b),
            Self::Protocol => a.protocol != b.protocol,
        }
    }

    /// Whether a change of this kind, which was to lead to `goal`, has been made.
    pub fn is_made(self, today: &Deployment, goal: &Deployment) -> bool {
        match self {
            Self::Role => {
                today.same_replicas(goal)
                    && today.synchronous() == goal.synchronous()
                    && today.fast_set() == goal.fast_set()
            }
            Self::Placement => today.same_replicas(goal),
            Self::Routing | Self::Leader | Self::Protocol => !self.separates(today, goal),
        }
    }

    /// The kinds of change that lie between two deployments, cheapest first.
    pub fn between(a: &Deployment, b: &Deployment) -> Vec<Self> {
        Self::ALL.into_iter().filter(|kind| kind.separates(a, b)).collect()
    }
}

/// Whether `to` has the same members in the same roles, and another fast set.
pub fn is_fast_set_change(from: &Deployment, to: &Deployment) -> bool {
    to.has_other_fast_set_than(from) && to.same_replicas(from)
}

/// Whether `to` differs in its synchronous standbys and in nothing else.
pub fn is_standby_change(from: &Deployment, to: &Deployment) -> bool {
    to.waits_for_others_than(from) && to.leader == from.leader && to.same_replicas(from)
}
