//! Scrapes each endpoint on a clock of its own, once for all the members that it speaks for.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use anyhow::anyhow;
use futures_util::future::join_all;
use indexmap::IndexMap;
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout};

use super::listener::Listener;
use super::shared::{Agent, Followed};
use super::source::{Failure, Look, Memory, Source};
use crate::config::Config;
use crate::formats::exposition::Exposition;
use crate::runtime::daemon::{Setup, Trouble};

/// Where no member is known, the agent scrapes once in this many intervals.
const SELDOM: u32 = 3;
/// For each of the two queues.
const AT_ONCE: usize = 16;
/// A scrape that takes longer than this releases its permit, and goes on waiting.
const PATIENCE: Duration = Duration::from_millis(250);

/// Endpoints whose last scrape was slow and failed have their own queue, so they hold up no other.
struct Lanes {
    usual: Semaphore,
    hanging: Semaphore,
}

struct Target {
    source: Source,
    listeners: Vec<Listener>,
}

struct Attempt {
    look: Result<Look, Failure>,
    took: Duration,
}

pub async fn run(agent: &Agent) {
    let lanes = Lanes { usual: Semaphore::new(AT_ONCE), hanging: Semaphore::new(AT_ONCE) };
    let mut live = agent.life.live.clone();
    loop {
        live.mark_unchanged();
        let following = agent.following();
        let targets = targets(&following.setup.config, &agent.site, &following.groups);
        let scraping = async {
            join_all(targets.iter().map(|target| target.watch(&following.setup, &lanes))).await;
            std::future::pending().await
        };
        tokio::select! {
            () = scraping => {}
            Ok(()) = live.changed() => {}
            () = agent.life.stop.cancelled() => return,
        }
    }
}

fn targets(config: &Config, site: &str, groups: &[Arc<Followed>]) -> Vec<Target> {
    let address = config.site(site).map_or("", |site| &config.sites[site].address);
    let mut targets: IndexMap<Source, Vec<Listener>> = IndexMap::new();
    for group in groups.iter().filter(|group| group.local.is_read()) {
        for (member, replica) in group.local.members.iter().enumerate() {
            let Some(source) = Source::of(replica) else { continue };
            let listener = Listener::new(site, source.place(), group.clone(), member);
            targets.entry(source.seen_from(address)).or_default().push(listener);
        }
    }
    targets.into_iter().map(|(source, listeners)| Target { source, listeners }).collect()
}

impl Target {
    async fn watch(&self, setup: &Setup, lanes: &Lanes) {
        let what = format!("reading the replica's metrics at {}", self.source.place());
        let (mut trouble, mut memory, mut hangs) = (Trouble::default(), Memory::default(), false);
        loop {
            let attempt = if hangs {
                let _turn = lanes.hanging.acquire().await;
                self.attempt(setup, &mut memory).await
            } else {
                in_turn(&lanes.usual, self.attempt(setup, &mut memory)).await
            };
            hangs = attempt.look.is_err() && attempt.took >= PATIENCE;
            let fault = self.hand_out(setup, attempt.look);
            trouble.note(&what, fault.map_or(Ok(()), |fault| Err(anyhow!(fault))));
            let is_known = self.listeners.iter().any(Listener::has_a_member);
            let intervals = if is_known { 1 } else { SELDOM };
            tokio::time::sleep(setup.config.scrape_interval() * intervals).await;
        }
    }

    async fn attempt(&self, setup: &Setup, memory: &mut Memory) -> Attempt {
        let started = Instant::now();
        Attempt { look: self.source.look(&setup.access, memory).await, took: started.elapsed() }
    }

    /// Passes a scrape to every subscriber, and returns the first one's error, if any fails.
    fn hand_out(&self, setup: &Setup, look: Result<Look, Failure>) -> Option<String> {
        let text = look.as_ref().ok().and_then(|look| look.metrics.as_deref());
        let wanted = self.listeners.iter().flat_map(|listener| listener.selectors.all());
        let metrics = Exposition::parse(text.unwrap_or_default(), wanted);
        let facts = look.as_ref().map(|look| &look.facts);
        let faults = self.listeners.iter().map(|each| each.hear(&setup.config, facts, &metrics));
        faults.fold(None, Option::or)
    }
}

async fn in_turn(lane: &Semaphore, attempt: impl Future<Output = Attempt>) -> Attempt {
    let turn = lane.acquire().await;
    let mut attempt = pin!(attempt);
    if let Ok(done) = timeout(PATIENCE, &mut attempt).await {
        return done;
    }
    drop(turn);
    attempt.await
}
