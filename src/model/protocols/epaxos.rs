//! EPaxos: the nearest replica leads the request, and a conflict costs a second round.

use super::multipaxos;
use crate::model::SiteId;
use crate::model::facts::{Entrance, EntryPoint, Facts, Origin, SearchEffort};
use crate::model::view::{Time, View};

pub const FACTS: Facts = Facts {
    has_leader: false,
    entrance: Entrance::Fixed(EntryPoint::Nearest),
    slow_path_origin: Some(Origin::Replica),
    search_effort: SearchEffort::Medium,
};

pub fn refined<T: Time>(v: &View<T>, c: SiteId) -> T {
    let commit = |r: SiteId| match v.fast(r) {
        fast if fast.value().is_finite() => fast + v.maj(r) * v.p(r),
        // Too few replicas are left for a fast quorum: every request takes both rounds.
        _ => v.maj(r) * 2.0,
    };
    v.via_nearest(|r| v.trip(c, r), |r| v.trip(c, r) + commit(r))
}

/// The paper's fast quorum is a majority, and its slow path repeats the reply to the client.
pub fn paper<T: Time>(v: &View<T>, c: SiteId) -> T {
    let via = |r: SiteId| multipaxos::paper(v, r, c) + multipaxos::paper_commit(v, r, c) * v.p(r);
    v.via_nearest(|r| v.owd(c, r), via)
}
