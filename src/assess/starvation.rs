//! Which replicas get too little CPU to keep up.

use crate::measure::readings::Readings;
use crate::model::SiteId;

/// The share of the time from which a cgroup's throttling starves its replica.
const THROTTLED: f64 = 0.2;
/// The same for waiting for a CPU.
const WAITING: f64 = 0.5;
/// A host's pressure may be another program's alone. It counts where it is this far above that of
/// the calmest replica's host.
const ABOVE_THE_REST: f64 = 0.3;

/// Each has the share of the time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Starvation {
    Throttled(f64),
    Waiting(f64),
}

/// The cgroup's own pressure is believed over its host's.
pub fn starvation(readings: &Readings, site: SiteId, replicas: &[SiteId]) -> Option<Starvation> {
    let load = |site: SiteId| readings.sites[site].lasting_load;
    let others = replicas.iter().filter(|&&other| other != site);
    // An agent that has just started has no lasting figure yet.
    let pressure = |&other: &SiteId| load(other).pressure.or(readings.sites[other].load.pressure);
    let calmest = others.filter_map(pressure).reduce(f64::min).unwrap_or(0.0);
    let on_the_host = load(site).pressure.filter(|&pressure| pressure >= calmest + ABOVE_THE_REST);
    let throttled = load(site).throttled.filter(|&share| share >= THROTTLED);
    let waiting = load(site).waiting.or(on_the_host).filter(|&share| share >= WAITING);
    throttled.map(Starvation::Throttled).or(waiting.map(Starvation::Waiting))
}
