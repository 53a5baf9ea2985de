//! The agent's routes.

use std::sync::Arc;

use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::response::IntoResponse;
use axum::routing::get;
use axum::{Json, Router};

use super::state::Agent;
use crate::measure::record::{
    PAGE_BYTES, PAGE_RECORDS, PageQuery, Record, RecordPage, RecordRange, RunList,
};
use crate::runtime::daemon::lock;
use crate::runtime::http::server::{METRICS_TYPE, unavailable};
use crate::runtime::metrics::MetricSet;
use crate::runtime::store::StoredPage;

/// The records in a page that is served from memory. Fewer if they have many groups.
const RECENT_PAGE: usize = 16;

type JsonResult<T> = Result<Json<T>, (StatusCode, &'static str)>;

pub fn routes(agent: Arc<Agent>) -> Router {
    Router::new()
        .route("/metrics", get(metrics))
        .route("/api/v1/runs", get(runs))
        .route("/api/v1/records", get(records))
        .with_state(agent)
}

async fn metrics(State(agent): State<Arc<Agent>>) -> impl IntoResponse {
    let groups = agent.site_groups().all();
    let mut families = agent.metrics.gather(groups.iter().map(|group| &*group.metrics));
    families.extend(
        MetricSet::of_daemon(&agent.lifecycle, &agent.store, &[("site", &agent.site)]).families,
    );
    (METRICS_TYPE, MetricSet { families }.render())
}

async fn runs(State(agent): State<Arc<Agent>>) -> JsonResult<RunList> {
    let runs = agent.store.runs(&agent.site).await.map_err(unavailable)?;
    Ok(Json(RunList { agent: agent.identity(), runs }))
}

/// The newest records come from memory, so current data flows even when the disk has failed.
async fn records(
    State(agent): State<Arc<Agent>>,
    Query(query): Query<PageQuery>,
) -> JsonResult<RecordPage> {
    let run = query.run.unwrap_or(agent.run);
    let after = query.after;
    let before = query.before.unwrap_or(i64::MAX);
    let limit = query.limit.unwrap_or(PAGE_RECORDS).clamp(1, PAGE_RECORDS);
    let newest;
    let recent: Vec<Record> = {
        let in_memory = lock(&agent.recent);
        newest = in_memory.back().map_or(0, |record| record.last);
        let wanted =
            |record: &&Record| run == agent.run && record.last > after && record.first < before;
        let mut bytes = 0;
        let fits = |record: &&Record| {
            let before = bytes;
            bytes += serde_json::to_vec(&record.groups).map_or(0, |json| json.len());
            before <= PAGE_BYTES
        };
        let newest_first = in_memory.iter().rev().filter(wanted);
        newest_first.take(limit.min(RECENT_PAGE)).take_while(fits).cloned().collect()
    };
    let StoredPage { records, more } = match recent.last().map(|oldest| oldest.first) {
        Some(oldest) => StoredPage { records: recent, more: oldest - 1 > after },
        None if run == agent.run && after >= newest => StoredPage { records: recent, more: false },
        None => {
            let page = agent.store.page(&agent.site, run, RecordRange { after, before }, limit);
            page.await.map_err(unavailable)?
        }
    };
    Ok(Json(RecordPage { agent: agent.identity(), records, more }))
}
