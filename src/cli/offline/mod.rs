//! What the offline commands share: their flags, and the way that they explain an answer.

pub mod end_flags;
pub mod entry;
pub mod limits;
pub mod plan_page;
pub mod planner;
pub mod progress;
pub mod protocols;
pub mod quorums;
mod remote;
pub mod shape;
pub mod sites;
pub mod source;
pub mod subject;
pub mod table_flags;
pub mod values;
pub mod workload;

use std::path::Path;

use anyhow::Result;

use crate::render::chart;
use crate::util::error::bad;

pub fn save_chart(path: &Path, svg: maud::Markup) -> Result<()> {
    std::fs::write(path, chart::file(svg) + "\n")
        .map_err(|error| bad!("cannot write {}: {error}", path.display()))
}
