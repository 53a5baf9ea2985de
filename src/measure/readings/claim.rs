use crate::util::clock::Millis;

/// Whether a replica last said that it leads, and since when it has said so.
#[derive(Clone, Copy, Debug)]
pub struct Claim {
    pub leads: bool,
    pub since: Millis,
    pub last: Millis,
    /// The time between its last two reports.
    pub step: Millis,
}

impl Claim {
    pub fn after(before: Option<Self>, time: Millis, leads: bool) -> Self {
        let since = before.filter(|claim| claim.leads == leads).map_or(time, |claim| claim.since);
        Self { leads, since, last: time, step: before.map_or(0, |claim| time - claim.last) }
    }
}
