//! The schedule, and what follows an evaluation: the report, the alerts and the database.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;

use super::ledger::{Event, Notice, Patience};
use super::notify;
use super::prometheus::Source;
use super::shared::{Controller, Window};
use crate::advisor::Advisor;
use crate::clock::{self, Moment};
use crate::config::Config;
use crate::daemon::{current, lock};
use crate::report::Report;
use crate::store::{Evaluation, LatencyPoint, Message, Saved};

/// While there is no answer yet, evaluations come this often whatever the schedule.
const WARMING_UP: Duration = Duration::from_secs(2);
/// The most episodes and messages kept in memory while the disk fails.
const MAX_UNSTORED: usize = 1000;

pub struct Evaluator {
    controller: Arc<Controller>,
    advisor: Advisor,
    source: Source,
    /// On their way to the outbox.
    messages: Vec<Message>,
}

impl Evaluator {
    pub async fn resume(controller: Arc<Controller>) -> Self {
        let watch = controller.store.state("advice").await.unwrap_or_default();
        let mut advisor =
            Advisor::resume(watch, current(&controller.life.live).config.settings(), clock::wall());
        advisor.search_afresh();
        Self { controller, advisor, source: Source::default(), messages: Vec::new() }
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
            answered |= self.controller.report().current.is_some();
            if !answered && started.elapsed() < config.controller.window {
                wait = wait.min(WARMING_UP);
            }
            life.main_loop.back_within(
                wait + config.prometheus.timeout * 3 + config.controller.time_limit * 2,
            );
            tokio::select! {
                Ok(()) = live.changed() => self.advisor.search_afresh(),
                running = life.pause(wait) => if !running { return Ok(()) },
            }
            if life.stop.run_until_cancelled(self.source.refresh(&self.controller)).await.is_none()
            {
                return Ok(());
            }
            self = self.evaluate().await?;
        }
    }

    pub async fn evaluate(mut self) -> Result<Self> {
        let controller = self.controller.clone();
        let started = Instant::now();
        let (setup, snapshot, now) = {
            let Window { setup, observations } = &mut *controller.window().await;
            let now = Moment::now();
            (setup.clone(), observations.snapshot(now.steady), now)
        };
        let cancel = Arc::new(AtomicBool::new(false));
        let mut work = tokio::task::spawn_blocking({
            let setup = setup.clone();
            let cancel = cancel.clone();
            move || (self.advisor.evaluate(setup.config.settings(), snapshot, now, &cancel), self)
        });
        let Some(done) = controller.life.stop.run_until_cancelled(&mut work).await else {
            // Half a search decides nothing.
            cancel.store(true, Ordering::Relaxed);
            let (_, evaluator) = work.await?;
            return Ok(evaluator);
        };
        let (mut report, mut evaluator) = done?;
        {
            let mut tally = lock(&controller.tally);
            tally.evaluations += 1;
            tally.evaluation_seconds = Some(started.elapsed().as_secs_f64());
            tally.pulls.retain(|site, _| {
                setup.config.sites.contains_key(site) && !setup.config.prometheus.replaces_agents()
            });
            let troubles = tally.pulls.iter().filter_map(|(site, pull)| {
                Some(format!("The agent at {site}: {}.", pull.trouble.as_ref()?))
            });
            report.notes.extend(troubles.take(10).chain(evaluator.source.notes.iter().cloned()));
        }
        evaluator.publish(&setup.config, report, now).await?;
        Ok(evaluator)
    }

    /// Stores first, so that nobody is told of an alert that a crash would take back.
    async fn publish(&mut self, config: &Config, mut report: Report, now: Moment) -> Result<()> {
        let Self { controller, advisor, messages, .. } = self;
        let mut ledger = controller.ledger.borrow().clone();
        let settings = config.settings();
        let patience = Patience::new(settings.sampling.window, settings.hold);
        for notice in ledger.update(report.alerts(), &advisor.watch.changed, now, patience) {
            log(&notice);
            messages.extend(notify::messages(config, &notice));
        }
        let current = report.current.as_ref();
        let observed =
            current.and_then(|current| Some(current.latency_ms + current.observed?.error_ms));
        let evaluation = Evaluation {
            state: vec![
                Saved { key: "advice", json: serde_json::to_string(&advisor.watch)? },
                Saved { key: "alerts", json: serde_json::to_string(&ledger)? },
            ],
            episodes: &advisor.watch.changed,
            point: LatencyPoint {
                time: now.wall,
                current_ms: current.map(|current| current.latency_ms),
                observed_ms: observed,
                recommended_ms: report.recommended_ms(),
            },
            messages,
        };
        let stored = controller.store.add_evaluation(evaluation).await.is_ok();
        let keep = if stored { 0 } else { MAX_UNSTORED };
        advisor.watch.changed.drain(..advisor.watch.changed.len().saturating_sub(keep));
        messages.drain(..messages.len().saturating_sub(keep));
        if !stored {
            report.notes.push("The controller cannot write to its database; see its log.".into());
        }
        controller.report.send_replace(Arc::new(report));
        controller.ledger.send_replace(ledger);
        Ok(())
    }
}

fn log(Notice { event, alert }: &Notice) {
    let name = alert.get("alertname");
    let summary = alert.get("summary");
    match event {
        Event::Resolved(None) => tracing::info!("{name} is resolved"),
        Event::Resolved(Some(_)) | Event::Replaced => {
            tracing::info!("{name} is resolved: {summary}")
        }
        Event::Paused | Event::Resumed => tracing::info!("{name} is {}: {summary}", event.name()),
        Event::Fired | Event::Changed => match alert.get("severity") {
            "info" => tracing::info!("{name} is firing: {summary}"),
            _ => tracing::warn!("{name} is firing: {summary}"),
        },
    }
}
