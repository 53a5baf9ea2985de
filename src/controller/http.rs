//! The routes that programs read.

use std::fmt::Write;
use std::sync::Arc;

use anyhow::Result;
use axum::extract::{Query, RawQuery, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;

use super::shared::{Controller, MeasurementWindow};
use super::{metrics, what_if};
use crate::cluster::GroupId;
use crate::measure::network::LinkProbes;
use crate::model::RttMatrix;
use crate::render::{Table, tables};
use crate::report::{GroupEpisode, Places};
use crate::runtime::daemon::current;
use crate::runtime::http::server::{METRICS_TYPE, unavailable};
use crate::util::clock::{Millis, Moment};

const CSV_TYPE: [(header::HeaderName, &str); 1] =
    [(header::CONTENT_TYPE, "text/csv; charset=utf-8")];

type Shared = State<Arc<Controller>>;

#[derive(Deserialize, Serialize)]
pub struct History {
    /// Newest first.
    pub episodes: Vec<GroupEpisode>,
}

#[derive(Deserialize)]
struct HistoryQuery {
    limit: Option<u32>,
    group: Option<GroupId>,
}

#[derive(Deserialize)]
pub struct GroupQuery {
    pub group: Option<GroupId>,
}

pub fn routes(controller: Arc<Controller>) -> Router {
    Router::new()
        .route("/metrics", get(scrape))
        .route("/api/v1/status", get(status))
        .route(
            "/api/v1/groups",
            get(async |State(controller): Shared| Json(controller.report().overview())),
        )
        .route("/api/v1/estimate", get(estimate))
        .route("/api/v1/history", get(history))
        .route("/api/v1/matrix", get(matrix))
        .route("/api/v1/probes", get(series))
        .route("/api/v1/sites", get(sites))
        .with_state(controller)
}

/// A large fleet's metrics take too long to write on a thread that serves requests.
async fn scrape(State(controller): Shared) -> Response {
    let text = tokio::task::spawn_blocking(move || metrics::render(&controller)).await;
    text.map(|text| (METRICS_TYPE, text)).map_err(|error| unavailable(error.into())).into_response()
}

async fn status(State(controller): Shared, Query(query): Query<GroupQuery>) -> Response {
    let fleet = controller.report();
    let report = match &query.group {
        None => Some(fleet.plain_status()),
        Some(id) => fleet.status(id),
    };
    let unknown = (StatusCode::NOT_FOUND, "there is no such group; /api/v1/groups lists them\n");
    report.map(Json).ok_or(unknown).into_response()
}

async fn estimate(State(controller): Shared, RawQuery(query): RawQuery) -> Response {
    what_if::estimate(&controller, &query.unwrap_or_default()).await.map(Json).into_response()
}

async fn history(State(controller): Shared, Query(query): Query<HistoryQuery>) -> Response {
    let episodes =
        controller.store.episodes(query.group.as_ref(), query.limit.unwrap_or(1000)).await;
    episodes.map(|episodes| Json(History { episodes })).map_err(unavailable).into_response()
}

async fn series(State(controller): Shared) -> Response {
    match probes_csv(&controller).await {
        Ok(Some(csv)) => (CSV_TYPE, csv).into_response(),
        _ => (StatusCode::SERVICE_UNAVAILABLE, "no link is probed yet\n").into_response(),
    }
}

async fn sites(State(controller): Shared) -> Json<Places> {
    Json(Places::of(&current(&controller.lifecycle.live).config.settings().sites))
}

/// The measured links, as a table that `--rtt` reads.
async fn matrix(State(controller): Shared) -> Response {
    let report = controller.report().plain_status();
    match tables::round_trips(&report).csv() {
        Ok(csv) if report.links.iter().any(|link| link.health.measured()) => {
            (CSV_TYPE, csv).into_response()
        }
        _ => (StatusCode::SERVICE_UNAVAILABLE, "no link is measured yet\n").into_response(),
    }
}

const MAX_CSV_BYTES: usize = 32 << 20;
/// The most bytes in a row of probes, besides its two names.
const REST_OF_ROW: usize = "1767225600.000,,,4294967.295\n".len();

/// Requests for probes run one at a time, so that many delay an evaluation no longer than one does.
static PROBES_LOCK: Semaphore = Semaphore::const_new(1);

/// The window's probes, as a series that `--series` reads. `None` if there is no probe. The window
/// is locked only while they are copied.
async fn probes_csv(controller: &Controller) -> Result<Option<String>> {
    let _permit = PROBES_LOCK.acquire().await?;
    let (names, probes_by_link, now) = {
        let MeasurementWindow { setup, observations, .. } = &*controller.window().await;
        let names = name_cells(&setup.config.settings().sites)?;
        let longest = names.iter().map(String::len).max().unwrap_or_default();
        let now = Moment::now();
        let probes_by_link = observations
            .mesh
            .probes_by_link(now.steady, MAX_CSV_BYTES / (2 * longest + REST_OF_ROW));
        (names, probes_by_link, now)
    };
    if probes_by_link.iter().all(|link| link.probes.is_empty()) {
        return Ok(None);
    }
    tokio::task::spawn_blocking(move || probe_rows(&names, &probes_by_link, now.wall).map(Some))
        .await?
}

/// Each site's name as a cell of CSV.
fn name_cells(sites: &RttMatrix) -> Result<Vec<String>> {
    let cell = |site| {
        let alone = Table { header: vec![sites.name(site).to_owned()], rows: Vec::new() };
        Ok(alone.csv()?.trim_end_matches('\n').to_owned())
    };
    sites.ids().map(cell).collect()
}

/// Written directly, since a [`Table`] of this many rows would take ten times the memory.
fn probe_rows(names: &[String], probes_by_link: &[LinkProbes], now: Millis) -> Result<String> {
    let mut csv = String::from("time,source,target,rtt_ms\n");
    for link in probes_by_link {
        let source = &names[link.source];
        let target = &names[link.target];
        for aged in &link.probes {
            write!(csv, "{:.3},{source},{target},", (now - aged.age) as f64 / 1e3)?;
            if let Some(ms) = aged.probe.rtt_ms() {
                write!(csv, "{ms}")?;
            }
            csv.push('\n');
        }
    }
    Ok(csv)
}
