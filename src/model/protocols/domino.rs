//! Domino: each client takes the Mencius path or the Fast Paxos path, whichever looks quicker.

use super::{fastpaxos, mencius, multipaxos};
use crate::model::SiteId;
use crate::model::facts::{Entrance, EntryPoint, Facts, Origin, SearchEffort};
use crate::model::view::{Time, View, least};

pub const FACTS: Facts = Facts {
    has_leader: true,
    entrance: Entrance::Fixed(EntryPoint::Nearest),
    slow_path_origin: Some(Origin::Client),
    search_effort: SearchEffort::High,
};

pub fn refined<T: Time>(v: &View<T>, l: SiteId, c: SiteId) -> T {
    if v.replicas().any(|r| r == c) {
        return v.maj(c);
    }
    let led = least(v.replicas().map(|x| v.trip(c, x) + v.maj(x)));
    if led.value() <= v.fast(c).value() { led } else { fastpaxos::refined(v, l, c) }
}

/// The paper compares the fast path with the best replica, but then uses the nearest.
pub fn paper<T: Time>(v: &View<T>, l: SiteId, c: SiteId) -> T {
    let led = least(v.replicas().map(|x| multipaxos::paper(v, x, c)));
    if led.value() <= v.fast(c).value() { mencius::paper(v, c) } else { fastpaxos::paper(v, l, c) }
}
