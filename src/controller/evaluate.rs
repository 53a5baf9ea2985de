//! The schedule, and one evaluation of all the groups.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;

use super::prometheus::PrometheusSource;
use super::publish::Publisher;
use super::shared::{Basis, Controller};
use crate::advice::fleet::Fleet;
use crate::runtime::daemon::lock;
use crate::util::clock::{self, Moment};

/// While there is no answer yet, evaluations come this often whatever the schedule.
const WARMING_UP: Duration = Duration::from_secs(2);
/// Far more than a group takes, apart from its searches.
const SLOWEST_GROUP: Duration = Duration::from_millis(100);

pub struct Evaluator {
    controller: Arc<Controller>,
    fleet: Fleet,
    source: PrometheusSource,
    publisher: Publisher,
}

impl Evaluator {
    pub fn new(controller: Arc<Controller>, mut fleet: Fleet, publisher: Publisher) -> Self {
        fleet.search_afresh();
        Self { controller, fleet, source: PrometheusSource::default(), publisher }
    }

    pub async fn keep_evaluating(mut self) -> Result<()> {
        let life = self.controller.life.clone();
        let mut live = life.live.clone();
        let started = Instant::now();
        let mut answered = false;
        loop {
            let setup = live.borrow_and_update().clone();
            let config = &setup.config;
            let now = clock::wall();
            let next = config
                .controller
                .schedule
                .after(now)
                .map(|next| Duration::from_millis((next - now) as u64));
            let mut wait = next.unwrap_or(Duration::from_hours(24));
            answered |= self.controller.report().groups.iter().any(|group| group.current.is_some());
            if !answered && started.elapsed() < config.controller.window {
                wait = wait.min(WARMING_UP);
            }
            let groups = config.groups().len().max(self.controller.report().groups.len());
            life.main_loop.set_deadline(
                wait + config.prometheus.timeout * 6
                    + config.controller.time_limit * 2
                    + SLOWEST_GROUP * groups as u32,
            );
            tokio::select! {
                Ok(()) = live.changed() => self.fleet.search_afresh(),
                running = life.pause(wait) => if !running { break },
            }
            if life.stop.run_until_cancelled(self.source.refresh(&self.controller)).await.is_none()
            {
                break;
            }
            match self.evaluate().await? {
                Some(evaluator) => self = evaluator,
                None => return Ok(()),
            }
        }
        self.publisher.flush(&self.controller, &self.fleet).await
    }

    /// `None` if it is told to stop first.
    pub async fn evaluate(mut self) -> Result<Option<Self>> {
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
        let Some(done) = controller.life.stop.run_until_cancelled(&mut work).await else {
            // Half a search decides nothing.
            cancel.store(true, Ordering::Relaxed);
            work.await?;
            return Ok(None);
        };
        let (mut report, snapshot, mut evaluator) = done?;
        {
            let mut tally = lock(&controller.tally);
            tally.evaluations += 1;
            for group in report.groups.iter().filter(|group| group.failed) {
                let name = &group.group;
                tracing::error!("a bug stopped the evaluation of group {name}; please report it");
                tally.evaluation_failures += 1;
            }
            tally.evaluation_seconds = Some(started.elapsed().as_secs_f64());
            tally.pulls.retain(|site, _| {
                setup.config.sites.contains_key(site) && !setup.config.prometheus.replaces_agents()
            });
            let troubles = tally.pulls.iter().filter_map(|(site, pull)| {
                Some(format!("The agent at {site}: {}.", pull.trouble.as_ref()?))
            });
            report
                .mesh
                .notes
                .extend(troubles.take(10).chain(evaluator.source.notes.iter().cloned()));
        }
        let Self { fleet, publisher, .. } = &mut evaluator;
        publisher.publish(&controller, &setup.config, &groups, fleet, report, now).await?;
        let basis = Basis { groups, snapshot, report: controller.report() };
        controller.basis.send_replace(Some(Arc::new(basis)));
        if has_changed {
            fleet.search_afresh();
        }
        Ok(Some(evaluator))
    }
}
