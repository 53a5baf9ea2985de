//! A group's membership, as its leader sees it.

use serde::{Deserialize, Serialize};

use crate::model::Role;

/// The most bytes in a member's id, name or address, or in a replica's own words.
pub const MAX_TEXT: usize = 200;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct View {
    pub members: Vec<Peer>,
    /// The commit rule, as `cluster.commit` would have it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub commit: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(default)]
pub struct Peer {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<String>,
    pub role: Role,
    /// Whether the leader holds it to be unhealthy or behind.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub ailing: bool,
}

impl View {
    /// More than a group may have, so that one which is too large is seen to be.
    pub const MAX_MEMBERS: usize = 64;

    pub(super) fn oversized(&self) -> bool {
        let texts = self.members.iter().flat_map(|peer| [&peer.id, &peer.name, &peer.address]);
        self.members.len() > Self::MAX_MEMBERS
            || texts.chain([&self.commit]).flatten().any(|text| text.len() > MAX_TEXT)
    }
}

impl Peer {
    /// What to call it in a message.
    pub fn label(&self) -> String {
        match (self.name.as_ref().or(self.id.as_ref()), &self.address) {
            (Some(name), Some(address)) => format!("{name} at {address}"),
            (Some(only), None) | (None, Some(only)) => only.clone(),
            (None, None) => "one with no name".into(),
        }
    }
}
