//! What a table cannot be trusted with.

use crate::model::{RttMatrix, SiteId};

use crate::input::names::list;
use crate::input::regions::region_of_zone;

/// Light covers about 200 km of fibre in a millisecond, so a round trip takes 1 ms for each 100 km.
pub const KM_PER_RTT_MS: f64 = 100.0;
/// Built-in locations are cities, not data centres.
const LOCATION_SLACK_KM: f64 = 400.0;

/// Links that are zero or faster than light.
pub fn warnings(matrix: &RttMatrix) -> Vec<String> {
    let mut zero = Vec::new();
    let mut too_fast = Vec::new();
    let location = |site: SiteId| matrix.sites()[site].location;
    for (a, b) in matrix.ids().flat_map(|a| (0..a).map(move |b| (b, a))) {
        let both = [matrix.rtt(a, b), matrix.rtt(b, a)];
        let Some(ms) = both.into_iter().flatten().map(|rtt| rtt.ms()).reduce(f64::min) else {
            continue;
        };
        let km = location(a).zip(location(b)).map_or(0.0, |(a, b)| a.distance_km(b));
        let link = || format!("{}–{}", matrix.name(a), matrix.name(b));
        if ms == 0.0 {
            zero.push(link());
        } else if ms * KM_PER_RTT_MS < km - LOCATION_SLACK_KM {
            too_fast.push(format!("{} ({ms} ms for {km:.0} km)", link()));
        }
    }
    let say = |links: Vec<String>, what: &str, fix: &str| {
        (!links.is_empty()).then(|| format!("{what}: {}; {fix}", list(links)))
    };
    let zero = say(
        zero,
        "a round trip of 0 between different sites",
        "if it was not measured, leave the cell empty",
    );
    let too_fast = say(too_fast, "faster than light in fibre", "check the unit and the locations");
    zero.into_iter().chain(too_fast).collect()
}

/// Whether no round trip reaches a millisecond, as when seconds are read as milliseconds.
pub fn looks_like_seconds(matrix: &RttMatrix) -> bool {
    matrix.ids().all(|a| matrix.ids().filter_map(|b| matrix.rtt(a, b)).all(|rtt| rtt.ms() < 1.0))
}

/// Sites that are named like zones of one region, yet have been given no region.
pub fn ungrouped_zones(matrix: &RttMatrix) -> Vec<&str> {
    let loose =
        || matrix.sites().iter().filter(|site| site.region.is_none()).map(|site| &*site.name);
    let siblings = |region| loose().filter(|name| region_of_zone(name) == Some(region)).count();
    loose().filter(|name| region_of_zone(name).is_some_and(|region| siblings(region) > 1)).collect()
}

/// Splits `sites` into those that all have links to one another, and the rest. The site that
/// lacks the most links goes first.
pub fn complete_sites(matrix: &RttMatrix, mut sites: Vec<SiteId>) -> (Vec<SiteId>, Vec<SiteId>) {
    let mut gaps = vec![0; matrix.sites().len()];
    for &a in &sites {
        gaps[a] = sites.iter().filter(|&&b| !matrix.connected(a, b)).count();
    }
    let unmeasured = |a: SiteId| {
        matrix.ids().filter(|&b| matrix.rtt(a, b).is_none()).count()
            + matrix.ids().filter(|&b| matrix.rtt(b, a).is_none()).count()
    };
    let unmeasured: Vec<usize> = matrix.ids().map(unmeasured).collect();
    let mut dropped = Vec::new();
    while let Some(&worst) = sites
        .iter()
        .filter(|&&a| gaps[a] > 0)
        .max_by_key(|&&a| (gaps[a], unmeasured[a], matrix.name(a)))
    {
        sites.retain(|&site| site != worst);
        for &other in &sites {
            if !matrix.connected(worst, other) {
                gaps[other] -= 1;
            }
        }
        dropped.push(worst);
    }
    (sites, dropped)
}
