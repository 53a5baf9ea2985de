//! Fast Paxos: the client writes to every replica, and the leader resolves collisions.

use super::multipaxos;
use crate::model::SiteId;
use crate::model::facts::{Entrance, EntryPoint, Facts, Origin, SearchEffort};
use crate::model::view::{Time, View, most};

pub const FACTS: Facts = Facts {
    has_leader: true,
    entrance: Entrance::Fixed(EntryPoint::Nearest),
    slow_path_origin: Some(Origin::Client),
    search_effort: SearchEffort::Low,
};

pub fn refined<T: Time>(v: &View<T>, l: SiteId, c: SiteId) -> T {
    let votes = most(v.reachable(c).map(|x| v.owd(c, x) + v.owd(x, l)));
    let slow = votes + v.maj(l) + v.owd(l, c);
    let (fast, p) = (v.fast(c), v.p(c));
    if !fast.value().is_finite() {
        // Too few replicas are left for a fast quorum.
        return slow;
    }
    fast.clone() * (1.0 - p) + most([fast, slow]) * p
}

pub fn paper<T: Time>(v: &View<T>, l: SiteId, c: SiteId) -> T {
    match v.fast(c) {
        fast if fast.value().is_finite() => fast + multipaxos::paper_commit(v, l, c) * v.p(c),
        _ => multipaxos::paper(v, l, c),
    }
}
