//! Where the round trips come from.

use std::path::{Path, PathBuf};

use crate::model::RttMatrix;
use anyhow::{Context, Result};

use crate::config::{Endpoint, Security};
use crate::error::bad;
use crate::input::{locations, table, text};
use crate::net::{Access, client};

const MATRIX_ROUTE: &str = "/api/v1/matrix";

#[derive(clap::Args)]
#[command(next_help_heading = "Round trips")]
pub struct Source {
    /// A table of round trips (CSV, Markdown or JSON), - for standard input, or a controller's URL
    #[arg(long, value_name = "FILE|URL")]
    rtt: PathBuf,
    /// Columns site,latitude,longitude or site,region, or all four. Azure, AWS and GCP
    /// regions have built-in locations
    #[arg(long, value_name = "FILE")]
    locations: Option<PathBuf>,
    /// The controller's token
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// The CA that signed the controller's certificate
    #[arg(long, value_name = "FILE")]
    tls_ca: Option<PathBuf>,
}

impl Source {
    /// Reads the table, and warns of what is implausible in it.
    pub fn load(&self) -> Result<RttMatrix> {
        let mut matrix = match url(&self.rtt) {
            Some(url) => self.fetch(url)?,
            None => table::read(&self.rtt)?,
        };
        if let Some(path) = &self.locations {
            locations::apply(path, &mut matrix)?;
        }
        for warning in table::review::warnings(&matrix) {
            tracing::warn!("{warning}");
        }
        if table::review::looks_like_seconds(&matrix) {
            tracing::warn!(
                "every round trip is under 1 ms; if they are seconds, say so in the header"
            );
        }
        Ok(matrix)
    }

    fn fetch(&self, url: &str) -> Result<RttMatrix> {
        let base = url.trim_end_matches('/').trim_end_matches(MATRIX_ROUTE).to_owned();
        let controller = Endpoint::try_from(base).map_err(|why| bad!("--rtt: {why}"))?;
        let token_file = self.token_file.clone();
        let tls_ca = self.tls_ca.clone();
        let access = Access::load(&Security { token_file, tls_ca, ..Security::default() })?;
        let body = crate::cli::block_on(async {
            let request = access.get_own(&controller.join(MATRIX_ROUTE))?;
            client::bytes(request, text::TABLE_LIMIT as usize).await
        });
        let name = controller.to_string();
        let hint = if self.token_file.is_none() { " without --token-file" } else { "" };
        let body = body.with_context(|| format!("cannot get the round trips from {name}{hint}"))?;
        table::parse(&name, &text::decode(body, &name)?)
    }
}

fn url(rtt: &Path) -> Option<&str> {
    rtt.to_str().filter(|text| text.starts_with("http://") || text.starts_with("https://"))
}
