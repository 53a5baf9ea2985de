//! Where the clouds' regions and well-known cities are.

use std::collections::HashMap;
use std::sync::LazyLock;

use crate::model::{Location, name_key};

/// A line of `regions.csv`.
struct KnownCity {
    name: &'static str,
    location: Location,
    /// The cloud regions in or near the city, with spaces between.
    regions: &'static str,
}

fn cities() -> impl Iterator<Item = KnownCity> {
    include_str!("regions.csv").lines().filter_map(|line| {
        let [name, latitude, longitude, regions] =
            line.split(',').collect::<Vec<_>>().try_into().ok()?;
        let location = Location::new(latitude.parse().ok()?, longitude.parse().ok()?).ok()?;
        Some(KnownCity { name, location, regions })
    })
}

static REGIONS: LazyLock<Vec<(&str, Location)>> = LazyLock::new(|| {
    let regions =
        |city: KnownCity| city.regions.split_whitespace().map(move |name| (name, city.location));
    cities().flat_map(regions).collect()
});

/// The best-known city of this name, with or without its accents.
pub fn city(name: &str) -> Option<Location> {
    fn key(name: &str) -> String {
        name_key(name).replace(['ã', 'ä', 'á'], "a").replace('é', "e").replace('ü', "u")
    }
    static BY_NAME: LazyLock<HashMap<String, Location>> =
        LazyLock::new(|| cities().map(|city| (key(city.name), city.location)).collect());
    BY_NAME.get(&key(name)).copied()
}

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
