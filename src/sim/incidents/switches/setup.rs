//! What runs, and a change to it that was advised.

use std::fmt;

use crate::sim::incidents::timeline::Seconds;
use crate::sim::incidents::world::{NAMES, Site, names};
use crate::sim::messages::Protocol;

#[derive(Clone, Debug, PartialEq)]
pub struct Setup {
    pub protocol: Protocol,
    /// In order.
    pub members: Vec<Site>,
    pub leader: Option<Site>,
}

impl Setup {
    /// `leader` is dropped if the protocol has none.
    pub fn new(protocol: Protocol, members: &[Site], leader: Site) -> Self {
        Self {
            protocol,
            members: members.to_vec(),
            leader: protocol.has_leader().then_some(leader),
        }
    }
}

impl fmt::Display for Setup {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} at {}", self.protocol.name(), names(&self.members))?;
        self.leader.map_or(Ok(()), |leader| write!(f, " led by {}", NAMES[leader]))
    }
}

/// An alert that the operator followed.
#[derive(Clone, Debug)]
pub struct Move {
    pub time: Seconds,
    pub from: Setup,
    pub to: Setup,
    /// In the product's words.
    pub why: String,
}

impl Move {
    pub fn is_switch(&self) -> bool {
        self.from.protocol != self.to.protocol
    }
}
