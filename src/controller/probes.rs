//! The window's probes, as a series that `--series` reads.

use std::fmt::Write;

use anyhow::Result;
use tokio::sync::Semaphore;

use super::shared::Controller;
use super::window::Window;
use crate::measure::network::LinkProbes;
use crate::model::RttMatrix;
use crate::render::Table;
use crate::util::clock::{Millis, Moment};

const MOST_BYTES: usize = 32 << 20;
/// The most that a row takes beside its two names.
const REST_OF_ROW: usize = "1767225600.000,,,4294967.295\n".len();

/// Requests take turns, so that many at once hold up no evaluation for longer than one does.
static TURN: Semaphore = Semaphore::const_new(1);

/// `None` if there is no probe. The window is held only while its probes are copied.
pub async fn csv(controller: &Controller) -> Result<Option<String>> {
    let _turn = TURN.acquire().await?;
    let (names, probes_by_link, now) = {
        let Window { setup, observations, .. } = &*controller.window().await;
        let names = cells(&setup.config.settings().sites)?;
        let longest = names.iter().map(String::len).max().unwrap_or_default();
        let now = Moment::now();
        let probes_by_link =
            observations.mesh.probes_by_link(now.steady, MOST_BYTES / (2 * longest + REST_OF_ROW));
        (names, probes_by_link, now)
    };
    if probes_by_link.iter().all(|trace| trace.probes.is_empty()) {
        return Ok(None);
    }
    tokio::task::spawn_blocking(move || rows(&names, &probes_by_link, now.wall).map(Some)).await?
}

/// Each site's name as a cell of CSV.
fn cells(sites: &RttMatrix) -> Result<Vec<String>> {
    let cell = |site| {
        let alone = Table { header: vec![sites.name(site).to_owned()], rows: Vec::new() };
        Ok(alone.csv()?.trim_end_matches('\n').to_owned())
    };
    sites.ids().map(cell).collect()
}

/// Written directly, since a [`Table`] of this many rows would take ten times the memory.
fn rows(names: &[String], probes_by_link: &[LinkProbes], now: Millis) -> Result<String> {
    let mut csv = String::from("time,source,target,rtt_ms\n");
    for trace in probes_by_link {
        let source = &names[trace.source];
        let target = &names[trace.target];
        for aged in &trace.probes {
            write!(csv, "{:.3},{source},{target},", (now - aged.age) as f64 / 1e3)?;
            if let Some(ms) = aged.probe.rtt_ms() {
                write!(csv, "{ms}")?;
            }
            csv.push('\n');
        }
    }
    Ok(csv)
}
