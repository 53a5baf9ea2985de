//! Two sources of round trips as one.

use anyhow::Result;

use crate::formats::names;
use crate::model::{RttMatrix, SiteId};

/// `first`, with the sites and the pairs that only `second` has. Its sites keep their ids.
pub fn merge(first: &RttMatrix, second: &RttMatrix) -> Result<RttMatrix> {
    let mut sites = first.sites().to_vec();
    let mut in_second: Vec<Option<SiteId>> = Vec::new();
    for site in &mut sites {
        let same = names::site(second, &site.name).ok();
        site.location = site.location.or(same.and_then(|same| second.sites()[same].location));
        in_second.push(same);
    }
    for site in second.ids() {
        if !in_second.contains(&Some(site)) {
            sites.push(second.sites()[site].clone());
            in_second.push(Some(site));
        }
    }

    let mut merged = RttMatrix::new(sites)?;
    let rtt = |source: SiteId, target: SiteId| {
        let has_both = first.ids().contains(&source) && first.ids().contains(&target);
        if has_both && first.trip(source, target).is_some() {
            return first.rtt(source, target);
        }
        second.rtt(in_second[source]?, in_second[target]?)
    };
    for source in merged.ids() {
        for target in merged.ids() {
            if let Some(rtt) = rtt(source, target) {
                merged.set_rtt(source, target, rtt);
            }
        }
    }
    Ok(merged)
}
