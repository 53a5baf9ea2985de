//! Raft: MultiPaxos's pattern, entered at a replica `e` that forwards to the leader.

use crate::model::facts::{Entrance, Facts, SearchEffort};
use crate::model::view::{Time, View};
use crate::model::{Entry, SiteId};

pub const FACTS: Facts = Facts {
    has_leader: true,
    entrance: Entrance::Forwarded,
    slow_path_origin: None,
    search_effort: SearchEffort::Low,
};

pub fn write<T: Time>(v: &View<T>, l: SiteId, c: SiteId) -> T {
    let via = |e: SiteId| v.trip(c, e) + v.trip(e, l) + v.maj(l);
    match v.deployment.entry {
        Entry::Leader => via(l),
        Entry::Nearest => v.via_nearest(|r| v.trip(c, r), via),
        Entry::Any => {
            let share = 1.0 / v.reachable(c).count() as f64;
            v.reachable(c).map(|e| via(e) * share).reduce(T::add).unwrap_or_else(T::never)
        }
    }
}
