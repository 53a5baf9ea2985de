use crate::model::Deployment;
use serde::{Deserialize, Serialize};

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
        ["routing", "leader", "placement", "protocol"][self as usize]
    }

    pub fn alert_name(self) -> &'static str {
        match self {
            Self::Routing => "RoutingChangeRecommended",
            Self::Leader => "LeaderMoveRecommended",
            Self::Placement => "PlacementChangeRecommended",
            Self::Protocol => "ProtocolSwitchRecommended",
        }
    }

    /// Whether going from one deployment to the other takes a change of this kind.
    pub fn separates(self, a: &Deployment, b: &Deployment) -> bool {
        let within =
            |a: &Deployment, b: &Deployment| a.replicas.iter().all(|r| b.replicas.contains(r));
        match self {
            Self::Routing => a.entry != b.entry,
            Self::Leader => a.leader != b.leader,
            Self::Placement => !within(a, b) || !within(b, a),
            Self::Protocol => a.protocol != b.protocol,
        }
    }
}
