//! Finds what is doubtful in a table: impossible links, a wrong unit, loose zones and gaps.

use crate::formats::names::{label_forms, list};
use crate::formats::regions::{city, region_of_zone};
use crate::model::{Location, RttMatrix, Site, SiteId};

/// Light covers about 200 km of fibre in a millisecond, so a round trip takes 1 ms for each 100 km.
pub const KM_PER_RTT_MS: f64 = 100.0;
/// Built-in locations are cities, not data centres.
const LOCATION_SLACK_KM: f64 = 400.0;

/// Links that are faster than light. A city's name is enough for this warning, though it is too
/// unsure for a limit on distance.
pub fn warnings(matrix: &RttMatrix) -> Vec<String> {
    let mut too_fast = Vec::new();
    let place =
        |site: &Site| site.location.or_else(|| label_forms(&site.name).into_iter().find_map(city));
    let places: Vec<Option<Location>> = matrix.sites().iter().map(place).collect();
    for (a, b) in matrix.ids().flat_map(|a| (0..a).map(move |b| (b, a))) {
        let both = [matrix.rtt(a, b), matrix.rtt(b, a)];
        let Some(ms) = both.into_iter().flatten().map(|rtt| rtt.ms()).reduce(f64::min) else {
            continue;
        };
        let km = places[a].zip(places[b]).map_or(0.0, |(a, b)| a.distance_km(b));
        let link = || format!("{}–{}", matrix.name(a), matrix.name(b));
        if ms * KM_PER_RTT_MS < km - LOCATION_SLACK_KM {
            too_fast.push(format!("{} ({ms} ms for {km:.0} km)", link()));
        }
    }
    if too_fast.is_empty() {
        return Vec::new();
    }
    let fix = "if the delays are one-way, add --one-way, or else check the unit and the locations";
    vec![format!("faster than light in fibre: {}; {fix}", list(too_fast))]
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

/// Splits `sites` into those that all have links to one another, and the rest. The site that lacks
/// the most links is dropped first.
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
