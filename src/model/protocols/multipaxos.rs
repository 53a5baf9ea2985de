//! MultiPaxos: to the leader, a round to a majority, and back.

use crate::model::SiteId;
use crate::model::facts::{Entrance, EntryPoint, Facts, SearchEffort};
use crate::model::view::{Time, View, least};

pub const FACTS: Facts = Facts {
    has_leader: true,
    entrance: Entrance::Fixed(EntryPoint::Leader),
    slow_path_origin: None,
    search_effort: SearchEffort::Low,
};

pub fn refined<T: Time>(v: &View<T>, l: SiteId, c: SiteId) -> T {
    v.trip(c, l) + v.maj(l)
}

pub fn paper<T: Time>(v: &View<T>, l: SiteId, c: SiteId) -> T {
    v.owd(c, l) + paper_commit(v, l, c)
}

/// From the leader's proposal to the first reply, which the paper lets any replica send. The
/// paper's slow path is the same pattern.
pub fn paper_commit<T: Time>(v: &View<T>, l: SiteId, c: SiteId) -> T {
    v.maj(l) + least(v.replicas().map(|r| v.owd(l, r) + v.owd(r, c)))
}
