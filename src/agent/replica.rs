//! Reads the replica's Prometheus endpoint: its role and fitness, how long writes take, and commit
//! counters.

use std::collections::HashMap;

use anyhow::{Context, Result};

use super::shared::Agent;
use crate::config::{Endpoint, Replica};
use crate::daemon::{Setup, Trouble, current, lock};
use crate::exposition::Selector;
use crate::net::client::{self, Reply};
use crate::record::{Fitness, Reading, Timed, Unread};

const MAX_BODY: usize = 16 << 20;

pub async fn watch(agent: &Agent) {
    let mut counters = Counters::default();
    let mut trouble = Trouble::default();
    let mut worked: Option<Endpoint> = None;
    loop {
        let setup = current(&agent.life.live);
        let replica = &agent.replica(&setup.config);
        // A client's or a candidate's host may run some other cluster's replica.
        let mut working = None;
        let mut unread = None;
        if let Some(url) =
            replica.metrics_url.as_ref().filter(|_| agent.holds_replica(&setup.config))
        {
            let Some(answer) = agent.life.stop.run_until_cancelled(fetch(&setup, url)).await else {
                return;
            };
            let down = answer.is_err() && worked.as_ref() == Some(url);
            let read = answer.and_then(|Reply { status, body }| {
                client::require_success(status)?;
                counters.read(replica, &String::from_utf8_lossy(&body), agent)
            });
            working = Some(
                trouble.note(&format!("reading the replica's metrics at {url}"), read).is_some(),
            );
            match trouble.current() {
                Some(why) => unread = Some(Unread { why: format!("{url}: {why:.150}"), down }),
                None => worked = Some(url.clone()),
            }
        }
        lock(&agent.scraped).unread = unread;
        if working != Some(true) {
            counters.last.clear();
            agent.metrics.leader.reset();
            agent.metrics.set_fitness(Fitness::default());
        }
        agent.metrics.set_status("metrics", working);
        if !agent.life.pause(setup.config.scrape_interval()).await {
            return;
        }
    }
}

async fn fetch(setup: &Setup, url: &Endpoint) -> Result<Reply> {
    let request = setup.access.outside()?.get(url.reveal().clone()).header("Accept", "text/plain");
    client::exchange(request, MAX_BODY).await
}

#[derive(Default)]
struct Counters {
    /// Each counter's value at the last scrape.
    last: HashMap<String, f64>,
}

impl Counters {
    fn read(&mut self, replica: &Replica, text: &str, agent: &Agent) -> Result<()> {
        let selector = |written: &Option<String>| written.as_deref()?.parse::<Selector>().ok();
        let mut increase = |written: &Option<String>, suffix: &str| {
            let key = format!("{}{suffix}", written.as_ref()?);
            // A series that has yet to appear starts from 0. One that has gone for a while does not.
            let now = selector(written)?
                .sum(suffix, text)
                .or(self.last.get(&key).copied())
                .unwrap_or(0.0)
                .clamp(0.0, 1e15);
            let before = self.last.insert(key, now)?;
            // A counter that falls has restarted, and how far it had come is unknown.
            (now >= before).then_some(now - before).filter(|&more| more < 1e9)
        };
        let Agent { metrics, scraped, .. } = agent;
        let Reading { outcomes, timed, leader, member_id, fitness, .. } = &mut *lock(scraped);
        for rule in replica.rules() {
            if let Some((path, writes)) = rule.event.zip(increase(&rule.metric, "")) {
                outcomes.count(path, writes as u64);
            }
        }
        if let Some((count, seconds)) = increase(&replica.latency_metric, "_count")
            .zip(increase(&replica.latency_metric, "_sum"))
        {
            *timed += Timed { writes: count, seconds };
            metrics.timed_count.with_label_values::<&str>(&[]).inc_by(count);
            metrics.timed_seconds.with_label_values::<&str>(&[]).inc_by(seconds);
        }
        let series =
            selector(&replica.id_metric).and_then(|selector| selector.select("", text).next());
        let label = series.and_then(|series| {
            series.labels.into_iter().find(|(name, _)| Some(name) == replica.id_label.as_ref())
        });
        *member_id = label.map(|(_, value)| value).filter(|id| id.len() <= 200);
        metrics.member.reset();
        if let Some(id) = member_id {
            metrics.member.with_label_values(&[id]).set(1.0);
        }
        if let Some(selector) = selector(&replica.leader_metric) {
            let leads =
                selector.sum("", text).context("the leader_metric is not among them")? > 0.0;
            *leader = Some(leads);
            metrics.leader.with_label_values::<&str>(&[]).set(leads.into());
        }
        let value = |written: &Option<String>| selector(written)?.sum("", text);
        *fitness = Fitness {
            has_leader: value(&replica.has_leader_metric).map(|value| value > 0.0),
            learner: value(&replica.learner_metric).map(|value| value > 0.0),
            applied: value(&replica.applied_metric).and_then(Fitness::index),
        };
        metrics.set_fitness(*fitness);
        Ok(())
    }
}
