//! Where the configured sites are, for a command that plans from a controller's measurements.

use serde::{Deserialize, Serialize};

use crate::model::{Location, RttMatrix, Site};

#[derive(Deserialize, Serialize)]
pub struct Places {
    pub sites: Vec<Place>,
}

#[derive(Deserialize, Serialize)]
pub struct Place {
    pub name: String,
    pub region: Option<String>,
    pub latitude: Option<f64>,
    pub longitude: Option<f64>,
}

impl Places {
    pub fn of(matrix: &RttMatrix) -> Self {
        let place = |site: &Site| Place {
            name: site.name.clone(),
            region: site.region.clone(),
            latitude: site.location.map(Location::latitude),
            longitude: site.location.map(Location::longitude),
        };
        Self { sites: matrix.sites().iter().map(place).collect() }
    }
}
