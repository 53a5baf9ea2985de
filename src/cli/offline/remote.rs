//! A running controller's measurements.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use reqwest::StatusCode;

use crate::config::{Endpoint, Security};
use crate::formats::{names, table, text};
use crate::measure::network::ProbeSeries;
use crate::model::{Location, RttMatrix, SiteId};
use crate::report::Places;
use crate::runtime::http::Access;
use crate::runtime::http::client::{self, Reply};
use crate::util::error::bad;

const MATRIX_ROUTE: &str = "/api/v1/matrix";
const PROBES_ROUTE: &str = "/api/v1/probes";
const SITES_ROUTE: &str = "/api/v1/sites";

pub struct Remote {
    controller: Endpoint,
    access: Access,
}

impl Remote {
    /// `None` if the values of this flag name files.
    pub fn at(flag: &str, values: &[PathBuf], security: &Security) -> Result<Option<Self>> {
        let is_url = |text: &&str| text.starts_with("http://") || text.starts_with("https://");
        let Some(url) = values.iter().filter_map(|value| value.to_str()).find(is_url) else {
            return Ok(None);
        };
        if values.len() > 1 {
            return Err(bad!("{flag} takes files or one controller's URL; give the URL alone"));
        }
        let base = url.trim_end_matches('/');
        let base = base.trim_end_matches(MATRIX_ROUTE).trim_end_matches(PROBES_ROUTE);
        let controller =
            Endpoint::try_from(base.to_owned()).map_err(|why| bad!("{flag}: {why}"))?;
        Ok(Some(Self { controller, access: Access::load(security)? }))
    }

    pub fn table(&self) -> Result<RttMatrix> {
        let name = self.controller.to_string();
        let hint = if self.access.tokens().is_empty() { " without --token-file" } else { "" };
        let text = self.get(MATRIX_ROUTE).and_then(|reply| self.text(reply));
        let text = text.with_context(|| format!("cannot get the round trips from {name}{hint}"))?;
        table::parse(&name, &text)
    }

    /// The probes of the links that its `table` has, and with that table's round trips. The
    /// other links are dead or unheard of by now, and no plan may lean on what they once were.
    /// `None` from a controller of release 1.
    pub fn probes(&self, table: &RttMatrix) -> Result<Option<ProbeSeries>> {
        let name = self.controller.to_string();
        let cannot = || format!("cannot get the probes from {name}");
        let reply = self.get(PROBES_ROUTE).with_context(cannot)?;
        if reply.status == StatusCode::NOT_FOUND {
            tracing::warn!(
                "{name} serves no probes, so jitter and loss are not priced; upgrade it"
            );
            return Ok(None);
        }
        let mut series = ProbeSeries::parse(&name, &self.text(reply).with_context(cannot)?)?;
        series.sites = table::merge(&series.sites, table)?;
        let is_measured = |a: SiteId, b: SiteId| series.sites.connected(a, b);
        series.probes.retain(|probe| is_measured(probe.source, probe.target));
        Ok(Some(series))
    }

    /// Gives the sites the regions and locations that its configuration has.
    pub fn locate(&self, matrix: &mut RttMatrix) -> Result<()> {
        let name = &self.controller;
        let cannot = || format!("cannot get the regions from {name}");
        let reply = self.get(SITES_ROUTE).with_context(cannot)?;
        ensure!(reply.status != StatusCode::NOT_FOUND, "{name} serves no regions; upgrade it");
        let text = self.text(reply).with_context(cannot)?;
        let places: Places = serde_json::from_str(&text).with_context(cannot)?;
        for place in places.sites {
            let Ok(Some(site)) = names::known_site(matrix, &place.name) else { continue };
            // A site with no region is its own under the controller's name for it.
            if place.region.is_some() || matrix.name(site) != place.name {
                matrix.set_region(site, place.region.unwrap_or(place.name));
            }
            if let Some((north, east)) = place.latitude.zip(place.longitude) {
                matrix.set_location(site, Location::new(north, east).with_context(cannot)?);
            }
        }
        Ok(())
    }

    fn get(&self, route: &str) -> Result<Reply> {
        crate::cli::block_on(async {
            let request = self.access.get_from_daemon(&self.controller.join(route))?;
            client::exchange(request, text::TABLE_LIMIT as usize).await
        })
    }

    fn text(&self, reply: Reply) -> Result<String> {
        client::require_success(reply.status)?;
        text::decode(reply.body, &self.controller.to_string())
    }
}
