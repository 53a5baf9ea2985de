//! A site, its location, and how its name is matched.

use crate::model::error::ModelError;

/// A site's position in its [`RttMatrix`](super::RttMatrix).
pub type SiteId = usize;

/// What two spellings of one name share: case, spaces, hyphens and underscores do not count.
pub fn name_key(name: &str) -> String {
    let counts = |c: &char| !c.is_whitespace() && !matches!(c, '-' | '_' | '\u{2010}'..='\u{2013}');
    let mut key = String::with_capacity(name.len());
    for c in name.chars().filter(counts).flat_map(char::to_lowercase) {
        let accented = key.chars().next_back().and_then(|letter| with_accent(letter, c));
        if accented.is_some() {
            key.pop();
        }
        key.push(accented.unwrap_or(c));
    }
    key
}

/// A Latin letter and a combining accent as one character. macOS often writes them as two.
fn with_accent(letter: char, accent: char) -> Option<char> {
    let (letters, accented) = match accent {
        '\u{300}' => ("aeiou", "àèìòù"),
        '\u{301}' => ("aeiouycnsz", "áéíóúýćńśź"),
        '\u{302}' => ("aeiou", "âêîôû"),
        '\u{303}' => ("ano", "ãñõ"),
        '\u{304}' => ("aeiou", "āēīōū"),
        '\u{308}' => ("aeiouy", "äëïöüÿ"),
        '\u{30a}' => ("au", "åů"),
        '\u{30c}' => ("cenrsz", "čěňřšž"),
        '\u{327}' => ("cs", "çş"),
        _ => return None,
    };
    accented.chars().nth(letters.find(letter)?)
}

/// A place that can hold a replica or clients: a region, or one zone of it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Site {
    /// The name, as the user spells it.
    pub name: String,
    /// The unit that fails together. Without one, the site is its own region.
    pub region: Option<String>,
    /// Needed only for a distance limit.
    pub location: Option<Location>,
}

impl Site {
    /// A site that is its own region, at an unknown location.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), region: None, location: None }
    }

    /// The name of the region that this site fails with.
    pub fn region_name(&self) -> &str {
        self.region.as_deref().unwrap_or(&self.name)
    }
}

/// A point on Earth.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Location {
    latitude: f64,
    longitude: f64,
}

impl Location {
    const EARTH_RADIUS_KM: f64 = 6371.0;

    /// From degrees north and east.
    pub fn new(latitude: f64, longitude: f64) -> Result<Self, ModelError> {
        if latitude.abs() <= 90.0 && longitude.abs() <= 180.0 {
            return Ok(Self { latitude, longitude });
        }
        Err(ModelError::Invalid(format!(
            "({latitude}, {longitude}) is not on Earth; give the latitude (-90 to 90) first, \
             then the longitude (-180 to 180)"
        )))
    }

    pub(crate) fn latitude(self) -> f64 {
        self.latitude
    }

    pub(crate) fn longitude(self) -> f64 {
        self.longitude
    }

    /// The great-circle distance, by the haversine formula.
    pub fn distance_km(self, other: Self) -> f64 {
        let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
        let cosines = self.latitude.to_radians().cos() * other.latitude.to_radians().cos();
        let h = haversine(other.latitude - self.latitude)
            + cosines * haversine(other.longitude - self.longitude);
        2.0 * Self::EARTH_RADIUS_KM * h.sqrt().min(1.0).asin()
    }
}
