//! Works out what-ifs on the last evaluation's measurements, one at a time.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use chrono::{DateTime, Utc};
use serde::Serialize;

use super::shared::{Controller, LastEvaluation};
use crate::advice::predict::Evaluator;
use crate::advice::state::ClusterState;
use crate::advice::what_if::{self, LeaderSweep, WhatIfQuery, suppose};
use crate::cluster::GroupId;
use crate::model::{Deployment, Latency, ModelError, RttMatrix};
use crate::report::{Current, EstimateReport, Report};
use crate::util::error::BadInput;

/// How long a request waits for those before it.
const QUEUE_TIMEOUT: Duration = Duration::from_secs(2);
/// With more replicas, predicting every leader at every p_slow takes too long.
const MAX_REPLICAS_FOR_EXACT_SWEEP: usize = 5;

/// Why a what-if has no answer.
pub struct WhatIfError {
    pub status: StatusCode,
    pub why: String,
}

/// One group, as an evaluation left it.
#[derive(Clone)]
pub struct EvaluatedGroup {
    last_evaluation: Arc<LastEvaluation>,
    index: usize,
}

/// The route's answer.
#[derive(Serialize)]
pub struct WhatIfAnswer {
    #[serde(flatten)]
    estimate: EstimateReport,
    #[serde(skip_serializing_if = "GroupId::is_unnamed")]
    group: GroupId,
    failed: Option<String>,
    evaluated_at: Option<DateTime<Utc>>,
}

pub async fn estimate(controller: &Controller, query: &str) -> Result<WhatIfAnswer, WhatIfError> {
    let query = WhatIfQuery::parse(query)?;
    let evaluated = EvaluatedGroup::find(controller, &query.group.clone().into())?;
    let (group, evaluated_at) = (evaluated.report().group.clone(), evaluated.report().evaluated_at);
    let failed = query.fail.as_deref().map(|name| evaluated.spelling(name));
    let estimate = evaluated.predict(controller, query, |evaluator, asked| {
        let mut protocols = evaluator.state.group.protocols.clone();
        protocols.retain(|&other| other != asked.protocol);
        protocols.push(asked.protocol);
        let is_small = asked.replicas.len() <= MAX_REPLICAS_FOR_EXACT_SWEEP;
        let sweep = if is_small { LeaderSweep::Exact } else { LeaderSweep::Quick };
        what_if::estimate(evaluator, asked, &protocols, sweep)
    });
    Ok(WhatIfAnswer { estimate: estimate.await?, group, failed, evaluated_at })
}

impl EvaluatedGroup {
    pub fn find(controller: &Controller, id: &GroupId) -> Result<Self, WhatIfError> {
        let last_evaluation = controller.last_evaluation.borrow().clone();
        let last_evaluation =
            last_evaluation.ok_or_else(|| WhatIfError::unavailable("nothing is evaluated yet"))?;
        let found = last_evaluation.report.groups.iter().position(|report| report.group == *id);
        let (status, why) = match (found, id) {
            (Some(index), _) => return Ok(Self { last_evaluation, index }),
            (None, GroupId::Named(_)) => (StatusCode::NOT_FOUND, "there is no such group"),
            (None, GroupId::Unnamed) => {
                (StatusCode::BAD_REQUEST, "every group has a name, so give one")
            }
        };
        Err(WhatIfError { status, why: format!("group: {why}; /api/v1/groups lists them") })
    }

    pub fn report(&self) -> &Report {
        &self.last_evaluation.report.groups[self.index]
    }

    pub fn sites(&self) -> &RttMatrix {
        &self.last_evaluation.snapshot.network.matrix
    }

    /// A site's name as it is configured. Any other text stays as it is.
    pub fn spelling(&self, name: &str) -> String {
        let sites = self.sites();
        crate::formats::names::typed(sites, name).map_or(name, |site| sites.name(site)).to_owned()
    }

    pub fn today(&self) -> Result<&Current, WhatIfError> {
        let Report { current, verdict, .. } = self.report();
        let none =
            || WhatIfError::unavailable(&format!("today's deployment has no figure. {verdict}"));
        current.as_ref().ok_or_else(none)
    }

    /// Lets `read` predict the deployment that the query asks about, off the threads that serve
    /// requests.
    pub async fn predict<T: Send + 'static>(
        &self,
        controller: &Controller,
        query: WhatIfQuery,
        read: impl FnOnce(&Evaluator, &Deployment) -> Result<T> + Send + 'static,
    ) -> Result<T, WhatIfError> {
        let overhead = Latency::from_ms(self.today()?.overhead_ms);
        let permit = controller.what_if_lock.clone().acquire_owned();
        let Ok(Ok(permit)) = tokio::time::timeout(QUEUE_TIMEOUT, permit).await else {
            return Err(WhatIfError::unavailable(
                "other estimates are under way; try again in a moment",
            ));
        };
        let Self { last_evaluation, index } = self.clone();
        let work = tokio::task::spawn_blocking(move || {
            // The permit is held until the work ends, even if the client has hung up.
            let _permit = permit;
            let LastEvaluation { groups, snapshot, .. } = &*last_evaluation;
            let group = &groups[index].group;
            let state = ClusterState::new(&snapshot.network, group, &snapshot.readings[index]);
            suppose(Evaluator::new(state).with_overhead(overhead), &query, read)
        });
        let bug = |_| WhatIfError {
            status: StatusCode::INTERNAL_SERVER_ERROR,
            why: "a bug stopped this estimate; please report it, with the controller's log".into(),
        };
        Ok(work.await.map_err(bug)??)
    }
}

impl WhatIfError {
    fn unavailable(why: &str) -> Self {
        Self { status: StatusCode::SERVICE_UNAVAILABLE, why: why.into() }
    }
}

/// A mistake in the question is a 400, and a valid question that has no answer is a 422.
impl From<anyhow::Error> for WhatIfError {
    fn from(error: anyhow::Error) -> Self {
        let (status, why) = match error.downcast_ref::<ModelError>() {
            Some(ModelError::Invalid(why)) => {
                (StatusCode::BAD_REQUEST, format!("{why}; change protocol, replicas or entry"))
            }
            _ if error.is::<BadInput>() => (StatusCode::BAD_REQUEST, error.to_string()),
            _ => (StatusCode::UNPROCESSABLE_ENTITY, error.to_string()),
        };
        Self { status, why }
    }
}

impl IntoResponse for WhatIfError {
    fn into_response(self) -> Response {
        let is_temporary = self.status == StatusCode::SERVICE_UNAVAILABLE;
        let retry = is_temporary.then_some([(header::RETRY_AFTER, "2")]);
        (self.status, retry, self.why + "\n").into_response()
    }
}
