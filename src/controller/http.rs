//! The routes that programs read.

use std::sync::Arc;

use axum::extract::{Query, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use serde::{Deserialize, Serialize};

use super::shared::Controller;
use super::{metrics, probes};
use crate::net::server::{METRICS_TYPE, unavailable};
use crate::present::tables;
use crate::report::Episode;

const CSV_TYPE: [(header::HeaderName, &str); 1] =
    [(header::CONTENT_TYPE, "text/csv; charset=utf-8")];

type Shared = State<Arc<Controller>>;

#[derive(Deserialize, Serialize)]
pub struct History {
    /// Newest first.
    pub episodes: Vec<Episode>,
}

#[derive(Deserialize)]
struct HistoryQuery {
    limit: Option<u32>,
}

pub fn routes(controller: Arc<Controller>) -> Router {
    Router::new()
        .route(
            "/metrics",
            get(async |State(controller): Shared| (METRICS_TYPE, metrics::render(&controller))),
        )
        .route(
            "/api/v1/status",
            get(async |State(controller): Shared| Json(&*controller.report()).into_response()),
        )
        .route("/api/v1/history", get(history))
        .route("/api/v1/matrix", get(matrix))
        .route("/api/v1/probes", get(series))
        .with_state(controller)
}

async fn history(State(controller): Shared, Query(query): Query<HistoryQuery>) -> Response {
    let episodes = controller.store.episodes(query.limit.unwrap_or(1000)).await;
    episodes.map(|episodes| Json(History { episodes })).map_err(unavailable).into_response()
}

async fn series(State(controller): Shared) -> Response {
    match probes::csv(&controller).await {
        Ok(Some(csv)) => (CSV_TYPE, csv).into_response(),
        _ => (StatusCode::SERVICE_UNAVAILABLE, "no link is probed yet\n").into_response(),
    }
}

/// The measured links, as a table that `--rtt` reads.
async fn matrix(State(controller): Shared) -> Response {
    let report = controller.report();
    match tables::round_trips(&report).csv() {
        Ok(csv) if report.links.iter().any(|link| link.health.measured()) => {
            (CSV_TYPE, csv).into_response()
        }
        _ => (StatusCode::SERVICE_UNAVAILABLE, "no link is measured yet\n").into_response(),
    }
}
