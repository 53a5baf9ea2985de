use serde::{Deserialize, Serialize};

use crate::model::Deployment;

/// A kind of change, from the cheapest to the dearest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// Send clients to the leader.
    Routing,
    Leader,
    Placement,
    Protocol,
}

impl Kind {
    pub const ALL: [Self; 4] = [Self::Routing, Self::Leader, Self::Placement, Self::Protocol];

    pub fn name(self) -> &'static str {
        match self {
            Self::Routing => "routing",
            Self::Leader => "leader",
            Self::Placement => "placement",
            Self::Protocol => "protocol",
        }
    }

    pub fn alert_name(self) -> &'static str {
        match self {
            Self::Routing => "RoutingChangeRecommended",
            Self::Leader => "LeaderMoveRecommended",
            Self::Placement => "PlacementChangeRecommended",
            Self::Protocol => "ProtocolSwitchRecommended",
        }
    }

    /// Whether it leaves every replica where it is.
    pub fn is_in_place(self) -> bool {
        self < Self::Placement
    }

    /// Whether going from one deployment to the other takes a change of this kind.
    pub fn separates(self, a: &Deployment, b: &Deployment) -> bool {
        match self {
            Self::Routing => a.entry != b.entry || a.entry_site() != b.entry_site(),
            Self::Leader => a.leader != b.leader,
            Self::Placement => !a.same_replicas(b),
            Self::Protocol => a.protocol != b.protocol,
        }
    }

    /// The kinds of change that lie between two deployments, cheapest first.
    pub fn between(a: &Deployment, b: &Deployment) -> Vec<Self> {
        Self::ALL.into_iter().filter(|kind| kind.separates(a, b)).collect()
    }
}
