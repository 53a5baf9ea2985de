//! Where the clouds' regions are.

use std::sync::LazyLock;

use crate::model::{Location, name_key};

/// Each line is a city, its latitude and longitude, and the regions in or near it.
static REGIONS: LazyLock<Vec<(&str, Location)>> = LazyLock::new(|| {
    let parse = |line: &'static str| {
        let [_, latitude, longitude, regions] =
            line.split(',').collect::<Vec<_>>().try_into().ok()?;
        let location = Location::new(latitude.parse().ok()?, longitude.parse().ok()?).ok()?;
        Some(regions.split(' ').map(move |region| (region, location)))
    };
    include_str!("regions.csv").lines().filter_map(parse).flatten().collect()
});

/// The region of a name like a cloud's zone, such as `us-east-1a` or `europe-west4-b`.
pub fn region_of_zone(name: &str) -> Option<&str> {
    let region = name.strip_suffix(|c| matches!(c, 'a'..='f' | 'A'..='F'))?.trim_end_matches('-');
    region.ends_with(|c: char| c.is_ascii_digit()).then_some(region)
}

/// The city of an Azure, AWS or GCP region, or of a zone such as `us-east-1a`.
pub fn built_in(name: &str) -> Option<Location> {
    let name = name.trim().to_lowercase().replace('_', "-");
    let name = region_of_zone(&name).unwrap_or(&name);
    // Hyphens count first: AWS's us-west-2 is in Oregon, and GCP's us-west2 in Los Angeles.
    if let Some(&(_, exact)) = REGIONS.iter().find(|(region, _)| *region == name) {
        return Some(exact);
    }
    let key = name_key(name);
    let spelled = |region: &str| region.chars().filter(|&c| c != '-').eq(key.chars());
    let mut alike = REGIONS.iter().filter(|(region, _)| spelled(region));
    alike.next().filter(|_| alike.next().is_none()).map(|&(_, location)| location)
}
