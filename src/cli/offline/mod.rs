//! What the offline commands share: their flags, the cluster that they describe, and the search.

pub mod planner;
pub mod sites;
pub mod source;
pub mod values;
pub mod workload;

use std::path::Path;

use anyhow::Result;

use crate::render::chart;
use crate::util::error::bad;

pub fn save(path: &Path, text: String) -> Result<()> {
    std::fs::write(path, text).map_err(|error| bad!("cannot write {}: {error}", path.display()))
}

pub fn save_chart(path: &Path, svg: maud::Markup) -> Result<()> {
    save(path, chart::file(svg) + "\n")
}
