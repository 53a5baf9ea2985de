//! Who each group's members were when its leader last said, and which groups there are.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize, Serializer};

use super::readings::Membership;
use super::record::ViewMember;
use crate::cluster::GroupId;
use crate::model::RttMatrix;

/// It survives a restart as JSON, so fields may be added but not changed.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(default)]
pub struct MembershipCache {
    #[serde(rename = "rolls", serialize_with = "by_key")]
    pub lists: BTreeMap<GroupId, MemberList>,
}

fn by_key<S: Serializer>(lists: &BTreeMap<GroupId, MemberList>, to: S) -> Result<S::Ok, S::Error> {
    to.collect_map(lists.iter().map(|(id, list)| (id.key(), list)))
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(default)]
pub struct MemberList {
    pub members: Vec<ListedMember>,
    pub commit: Option<String>,
    /// The site of each member that the file had then, in order. An edit since is the later word.
    /// `None` for a group that only replicas list.
    pub written: Option<Vec<String>>,
    /// Whether its leader has listed other members or roles before these.
    pub has_changed: bool,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct ListedMember {
    pub peer: ViewMember,
    pub site: Option<String>,
}

impl MembershipCache {
    /// A member stays where it was last found, even if its agent no longer vouches for it.
    pub fn note(
        &mut self,
        group: &GroupId,
        listed: &Membership,
        sites: &RttMatrix,
        written: Option<Vec<String>>,
    ) {
        let old = self.lists.get(group).filter(|old| old.written == written);
        let members = listed.members.iter().map(|member| {
            let peer = ViewMember { unhealthy: false, ..member.peer.clone() };
            let is_same = |known: &&ListedMember| {
                ViewMember { role: peer.role, ..known.peer.clone() } == peer
            };
            let earlier = || old?.members.iter().find(is_same)?.site.clone();
            let site = member.site.map(|site| sites.name(site).to_owned()).or_else(earlier);
            ListedMember { peer, site }
        });
        let members: Vec<ListedMember> = members.collect();
        let differs = |old: &MemberList| {
            !old.members.iter().map(|each| &each.peer).eq(members.iter().map(|each| &each.peer))
        };
        let has_changed = old.is_some_and(|old| old.has_changed || differs(old));
        let list = MemberList { members, commit: listed.commit.clone(), written, has_changed };
        self.lists.insert(group.clone(), list);
    }
}
