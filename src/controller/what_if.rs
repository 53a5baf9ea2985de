//! Works out what-ifs on the last evaluation's measurements, one at a time.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use chrono::{DateTime, Utc};
use serde::Serialize;

use super::shared::{Basis, Controller};
use crate::advice::predict::Evaluator;
use crate::advice::state::ClusterState;
use crate::advice::what_if::{self, LeaderSweep, WhatIfQuery, suppose};
use crate::cluster::GroupId;
use crate::model::{Deployment, Latency, ModelError, RttMatrix};
use crate::report::{Current, EstimateReport, Report};
use crate::util::error::BadInput;

/// How long a request waits for those before it.
const PATIENCE: Duration = Duration::from_secs(2);
/// With more replicas, predicting every leader at every p_slow takes too long.
const MOST_FOR_AN_EXACT_SWEEP: usize = 5;

/// Why there is no figure.
pub struct Refusal {
    pub status: StatusCode,
    pub why: String,
}

/// One group, as an evaluation left it.
#[derive(Clone)]
pub struct Subject {
    basis: Arc<Basis>,
    index: usize,
}

/// The route's answer.
#[derive(Serialize)]
pub struct Answer {
    #[serde(flatten)]
    estimate: EstimateReport,
    #[serde(skip_serializing_if = "GroupId::is_unnamed")]
    group: GroupId,
    failed: Option<String>,
    evaluated_at: Option<DateTime<Utc>>,
}

pub async fn estimate(controller: &Controller, query: &str) -> Result<Answer, Refusal> {
    let query = WhatIfQuery::parse(query)?;
    let subject = Subject::find(controller, &query.group.clone().into())?;
    let (group, evaluated_at) = (subject.report().group.clone(), subject.report().evaluated_at);
    let failed = query.fail.as_deref().map(|name| subject.spelling(name));
    let estimate = subject.work_out(controller, query, |evaluator, asked| {
        let mut protocols = evaluator.state.group.protocols.clone();
        protocols.retain(|&other| other != asked.protocol);
        protocols.push(asked.protocol);
        let is_small = asked.replicas.len() <= MOST_FOR_AN_EXACT_SWEEP;
        what_if::estimate(
            evaluator,
            asked,
            &protocols,
            if is_small { LeaderSweep::Exact } else { LeaderSweep::Quick },
        )
    });
    Ok(Answer { estimate: estimate.await?, group, failed, evaluated_at })
}

impl Subject {
    pub fn find(controller: &Controller, id: &GroupId) -> Result<Self, Refusal> {
        let basis = controller.basis.borrow().clone();
        let basis = basis.ok_or_else(|| Refusal::for_now("nothing is evaluated yet"))?;
        let found = basis.report.groups.iter().position(|report| report.group == *id);
        let (status, why) = match (found, id) {
            (Some(index), _) => return Ok(Self { basis, index }),
            (None, GroupId::Named(_)) => (StatusCode::NOT_FOUND, "there is no such group"),
            (None, GroupId::Unnamed) => {
                (StatusCode::BAD_REQUEST, "every group has a name, so give one")
            }
        };
        Err(Refusal { status, why: format!("group: {why}; /api/v1/groups lists them") })
    }

    pub fn report(&self) -> &Report {
        &self.basis.report.groups[self.index]
    }

    pub fn sites(&self) -> &RttMatrix {
        &self.basis.snapshot.network.matrix
    }

    /// A site's name as it is configured. Any other text stays as it is.
    pub fn spelling(&self, name: &str) -> String {
        let sites = self.sites();
        crate::formats::names::typed(sites, name).map_or(name, |site| sites.name(site)).to_owned()
    }

    pub fn today(&self) -> Result<&Current, Refusal> {
        let Report { current, verdict, .. } = self.report();
        let none = || Refusal::for_now(&format!("today's deployment has no figure. {verdict}"));
        current.as_ref().ok_or_else(none)
    }

    /// Lets `read` predict the deployment that the query asks about, off the threads that serve requests.
    pub async fn work_out<T: Send + 'static>(
        &self,
        controller: &Controller,
        query: WhatIfQuery,
        read: impl FnOnce(&Evaluator, &Deployment) -> Result<T> + Send + 'static,
    ) -> Result<T, Refusal> {
        let overhead = Latency::from_ms(self.today()?.overhead_ms);
        let turn = controller.what_if_turn.clone().acquire_owned();
        let Ok(Ok(turn)) = tokio::time::timeout(PATIENCE, turn).await else {
            return Err(Refusal::for_now("other estimates are under way; try again in a moment"));
        };
        let Self { basis, index } = self.clone();
        let work = tokio::task::spawn_blocking(move || {
            // The turn lasts as long as the work, even if whoever asked has hung up.
            let _turn = turn;
            let Basis { groups, snapshot, .. } = &*basis;
            let group = &groups[index].group;
            let state = ClusterState::new(&snapshot.network, group, &snapshot.readings[index]);
            suppose(Evaluator::new(state).with_overhead(overhead), &query, read)
        });
        let bug = |_| Refusal {
            status: StatusCode::INTERNAL_SERVER_ERROR,
            why: "a bug stopped this estimate; please report it, with the controller's log".into(),
        };
        Ok(work.await.map_err(bug)??)
    }
}

impl Refusal {
    fn for_now(why: &str) -> Self {
        Self { status: StatusCode::SERVICE_UNAVAILABLE, why: why.into() }
    }
}

/// A mistake in the question is told from a sound question that has no figure.
impl From<anyhow::Error> for Refusal {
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

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let may_pass = self.status == StatusCode::SERVICE_UNAVAILABLE;
        let retry = may_pass.then_some([(header::RETRY_AFTER, "2")]);
        (self.status, retry, self.why + "\n").into_response()
    }
}
