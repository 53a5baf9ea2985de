//! The routes that programs read.

use std::sync::Arc;

use axum::extract::{Query, RawQuery, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use serde::{Deserialize, Serialize};

use super::shared::Controller;
use super::{metrics, probes, what_if};
use crate::cluster::GroupId;
use crate::render::tables;
use crate::report::{GroupEpisode, Places};
use crate::runtime::daemon::current;
use crate::runtime::http::server::{METRICS_TYPE, unavailable};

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
    match probes::csv(&controller).await {
        Ok(Some(csv)) => (CSV_TYPE, csv).into_response(),
        _ => (StatusCode::SERVICE_UNAVAILABLE, "no link is probed yet\n").into_response(),
    }
}

async fn sites(State(controller): Shared) -> Json<Places> {
    Json(Places::of(&current(&controller.life.live).config.settings().sites))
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
