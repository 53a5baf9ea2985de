//! The controller: gathers measurements, evaluates them on a schedule, and tells people.

mod http;
mod metrics;
mod notification_log;
pub mod notify;
mod page;
pub mod prometheus;
mod publish;
pub mod pull;
mod shared;
mod what_if;

use std::net::TcpListener;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::sync::{Semaphore, watch};

use crate::advice::fleet::Fleet;
use crate::report::FleetReport;
use crate::runtime::daemon::{Lifecycle, current, lock};
use crate::runtime::http::server;
use crate::runtime::store::{DaemonKind, Store};
use crate::util::clock::{self, Moment};

use prometheus::PrometheusSource;
use publish::{Publisher, Resumed};
use shared::{Controller, LastEvaluation, MeasurementWindow};

pub use http::History;
pub use publish::MEMBERSHIP;

/// Runs until stopped. Each report goes to `report`.
pub async fn run(
    lifecycle: Lifecycle,
    data: &Path,
    listener: TcpListener,
    report: watch::Sender<Arc<FleetReport>>,
) -> Result<()> {
    let setup = current(&lifecycle.live);
    let store = Store::open(data, DaemonKind::Controller).await?;
    let window = MeasurementWindow::new(setup, store.state(MEMBERSHIP).await.unwrap_or_default());
    let Resumed { fleet, logs, publisher } = publish::resume(&store, &window.groups).await;
    let controller = Arc::new(Controller {
        lifecycle: lifecycle.clone(),
        window: window.into(),
        report,
        notifications: watch::Sender::new(logs),
        stats: Mutex::default(),
        last_evaluation: watch::Sender::new(None),
        what_if_lock: Arc::new(Semaphore::new(1)),
        store,
    });
    // The first report has the alerts that were firing, so no scrape sees a gap in them.
    let Some(evaluations) =
        EvaluationLoop::new(controller.clone(), fleet, publisher).evaluate().await?
    else {
        controller.store.close().await;
        return Ok(());
    };
    tracing::info!("the controller listens on {}", listener.local_addr()?);

    let work = async {
        controller.fill_window().await;
        let background = async {
            let retention =
                controller.store.enforce_retention(|| lifecycle.storage_limits(), &lifecycle.stop);
            tokio::join!(pull::from_all(&controller), retention);
            Ok(())
        };
        tokio::try_join!(evaluations.keep_evaluating(), background)
    };
    let delivering = async {
        notify::deliver_to_all(&controller).await;
        Ok(())
    };
    let guarded = http::routes(controller.clone());
    let open = page::routes(controller.clone());
    let result = tokio::try_join!(
        server::serve(listener, guarded, open, lifecycle.clone()),
        work,
        delivering
    );
    controller.store.close().await;
    result.map(drop)
}

/// While there is no answer yet, evaluations come this often whatever the schedule.
const WARMING_UP: Duration = Duration::from_secs(2);
/// Far longer than one group's evaluation takes, apart from its searches.
const SLOWEST_GROUP: Duration = Duration::from_millis(100);

struct EvaluationLoop {
    controller: Arc<Controller>,
    fleet: Fleet,
    source: PrometheusSource,
    publisher: Publisher,
}

impl EvaluationLoop {
    fn new(controller: Arc<Controller>, mut fleet: Fleet, publisher: Publisher) -> Self {
        fleet.search_afresh();
        Self { controller, fleet, source: PrometheusSource::default(), publisher }
    }

    async fn keep_evaluating(mut self) -> Result<()> {
        let lifecycle = self.controller.lifecycle.clone();
        let mut live = lifecycle.live.clone();
        let started = Instant::now();
        let mut answered = false;
        loop {
            let setup = live.borrow_and_update().clone();
            let config = &setup.config;
            let now = clock::wall();
            let next = config.controller.schedule.after(now);
            let next = next.map(|next| Duration::from_millis((next - now) as u64));
            let mut wait = next.unwrap_or(Duration::from_hours(24));
            answered |= self.controller.report().groups.iter().any(|group| group.current.is_some());
            if !answered && started.elapsed() < config.controller.window {
                wait = wait.min(WARMING_UP);
            }
            let groups = config.groups().len().max(self.controller.report().groups.len());
            lifecycle.main_loop.set_deadline(
                wait + config.prometheus.timeout * 6
                    + config.controller.time_limit * 2
                    + SLOWEST_GROUP * groups as u32,
            );
            tokio::select! {
                Ok(()) = live.changed() => self.fleet.search_afresh(),
                running = lifecycle.pause(wait) => if !running { break },
            }
            let refresh = self.source.refresh(&self.controller);
            if lifecycle.stop.run_until_cancelled(refresh).await.is_none() {
                break;
            }
            match self.evaluate().await? {
                Some(evaluations) => self = evaluations,
                None => return Ok(()),
            }
        }
        self.publisher.flush(&self.controller, &self.fleet).await
    }

    /// Evaluates every group once. `None` if the controller is told to stop first.
    async fn evaluate(mut self) -> Result<Option<Self>> {
        let controller = self.controller.clone();
        let started = Instant::now();
        let has_changed;
        let (setup, groups, mut snapshot, now) = {
            let window = &mut *controller.window().await;
            let now = Moment::now();
            let (groups, snapshot) =
                (window.groups.clone(), window.observations.snapshot(now.steady));
            has_changed = window.follow(&snapshot, now.steady);
            self.publisher.note_membership(&window.membership);
            (window.setup.clone(), groups, snapshot, now)
        };
        let cancel = Arc::new(AtomicBool::new(false));
        let mut work = tokio::task::spawn_blocking({
            let groups = groups.clone();
            let cancel = cancel.clone();
            move || {
                let report = self.fleet.evaluate(&groups, &mut snapshot, now, &cancel);
                (report, snapshot, self)
            }
        });
        let Some(done) = controller.lifecycle.stop.run_until_cancelled(&mut work).await else {
            // Half a search decides nothing.
            cancel.store(true, Ordering::Relaxed);
            work.await?;
            return Ok(None);
        };
        let (mut report, snapshot, mut evaluations) = done?;
        {
            let mut stats = lock(&controller.stats);
            stats.evaluations += 1;
            for group in report.groups.iter().filter(|group| group.failed) {
                let name = &group.group;
                tracing::error!("a bug stopped the evaluation of group {name}; please report it");
                stats.evaluation_failures += 1;
            }
            stats.evaluation_seconds = Some(started.elapsed().as_secs_f64());
            stats.pulls.retain(|site, _| {
                setup.config.sites.contains_key(site) && !setup.config.prometheus.replaces_agents()
            });
            let faults = stats.pulls.iter().filter_map(|(site, pull)| {
                Some(format!("The agent at {site}: {}.", pull.fault.as_ref()?))
            });
            report.mesh.notes.extend(faults.take(10).chain(evaluations.source.notes.clone()));
        }
        let Self { fleet, publisher, .. } = &mut evaluations;
        publisher.publish(&controller, &setup.config, &groups, fleet, report, now).await?;
        let last_evaluation = LastEvaluation { groups, snapshot, report: controller.report() };
        controller.last_evaluation.send_replace(Some(Arc::new(last_evaluation)));
        if has_changed {
            fleet.search_afresh();
        }
        Ok(Some(evaluations))
    }
}
