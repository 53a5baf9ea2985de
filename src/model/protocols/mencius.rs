//! Mencius: the nearest replica leads the request.

use super::multipaxos;
use crate::model::SiteId;
use crate::model::facts::{Entrance, EntryPoint, Facts, SearchEffort};
use crate::model::view::{Time, View, most};

pub const FACTS: Facts = Facts {
    has_leader: false,
    entrance: Entrance::Fixed(EntryPoint::Nearest),
    slow_path_origin: None,
    search_effort: SearchEffort::Medium,
};

pub fn refined<T: Time>(v: &View<T>, c: SiteId) -> T {
    // Without early acknowledgement a replica waits until all the others have skipped their turn.
    let everyone = |r: SiteId| most(v.reachable(r).map(|x| v.trip(r, x)).chain([v.maj(r)]));
    let commit = |r: SiteId| if v.settings.early_ack { v.maj(r) } else { everyone(r) };
    v.via_nearest(|r| v.trip(c, r), |r| v.trip(c, r) + commit(r))
}

pub fn paper<T: Time>(v: &View<T>, c: SiteId) -> T {
    v.via_nearest(|r| v.owd(c, r), |r| multipaxos::paper(v, r, c))
}
