//! Scrapes each endpoint on a clock of its own, once for all the members that it speaks for.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use futures_util::future::join_all;
use indexmap::IndexMap;
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout};

use super::replica::{self, Selectors};
use super::shared::{Agent, Followed};
use crate::config::Endpoint;
use crate::daemon::{Setup, Trouble, lock};
use crate::exposition::Exposition;
use crate::net::client::{self, Reply};

const MAX_BODY: usize = 16 << 20;
/// The scrapes that may be under way in each of the two lanes.
const AT_ONCE: usize = 16;
/// A scrape that takes longer gives its turn to the next, and goes on waiting.
const PATIENCE: Duration = Duration::from_millis(250);

/// Endpoints that last kept the agent waiting in vain queue apart, so they hold up no other.
struct Lanes {
    usual: Semaphore,
    hanging: Semaphore,
}

/// One member that an endpoint speaks for.
struct Reader {
    group: Arc<Followed>,
    member: usize,
    selectors: Selectors,
}

struct Target {
    url: Endpoint,
    readers: Vec<Reader>,
}

struct Answer {
    reply: Result<Reply>,
    took: Duration,
}

pub async fn run(agent: &Agent) {
    let lanes = Lanes { usual: Semaphore::new(AT_ONCE), hanging: Semaphore::new(AT_ONCE) };
    let mut live = agent.life.live.clone();
    loop {
        live.mark_unchanged();
        let following = agent.following();
        let targets = targets(&following.groups);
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

fn targets(groups: &[Arc<Followed>]) -> Vec<Target> {
    let mut targets = IndexMap::new();
    for group in groups.iter().filter(|group| group.local.is_member) {
        for (member, replica) in group.local.members.iter().enumerate() {
            let Some(url) = &replica.metrics_url else { continue };
            let new = || Target { url: url.clone(), readers: Vec::new() };
            let reader = Reader { group: group.clone(), member, selectors: Selectors::of(replica) };
            targets.entry(url.reveal()).or_insert_with(new).readers.push(reader);
        }
    }
    targets.into_values().collect()
}

impl Target {
    async fn watch(&self, setup: &Setup, lanes: &Lanes) {
        let what = format!("reading the replica's metrics at {}", self.url);
        let (mut trouble, mut hangs) = (Trouble::default(), false);
        loop {
            let answer = if hangs {
                let _turn = lanes.hanging.acquire().await;
                self.fetch(setup).await
            } else {
                self.fetch_in_turn(setup, &lanes.usual).await
            };
            hangs = answer.reply.is_err() && answer.took >= PATIENCE;
            trouble.note(&what, self.hand_out(answer.reply));
            tokio::time::sleep(setup.config.scrape_interval()).await;
        }
    }

    async fn fetch_in_turn(&self, setup: &Setup, lane: &Semaphore) -> Answer {
        let turn = lane.acquire().await;
        let mut fetching = pin!(self.fetch(setup));
        if let Ok(answer) = timeout(PATIENCE, &mut fetching).await {
            return answer;
        }
        drop(turn);
        fetching.await
    }

    async fn fetch(&self, setup: &Setup) -> Answer {
        let started = Instant::now();
        let exchange = async {
            let request = setup.access.outside()?.get(self.url.reveal().clone());
            client::exchange(request.header("Accept", "text/plain"), MAX_BODY).await
        };
        Answer { reply: exchange.await, took: started.elapsed() }
    }

    /// Gives every reader the answer. It fails with the first that could make nothing of it.
    fn hand_out(&self, answer: Result<Reply>) -> Result<()> {
        let answered = answer.is_ok();
        let metrics = answer.and_then(|Reply { status, body }| {
            client::require_success(status)?;
            let wanted = self.readers.iter().flat_map(|reader| reader.selectors.all());
            Ok(Exposition::parse(&String::from_utf8_lossy(&body), wanted))
        });
        let mut first_fault = None;
        for Reader { group, member, selectors } in &self.readers {
            let members = &mut *lock(&group.members);
            // A reload has taken them, and this scrape is about to be cancelled.
            if members.is_empty() {
                continue;
            }
            let read = match &metrics {
                Ok(metrics) => {
                    members[*member].read(selectors, metrics).map_err(|why| why.to_string())
                }
                Err(why) => Err(format!("{why:#}")),
            };
            match read {
                Ok(counted) => {
                    let disk_matters = replica::disk_matters(members, *member);
                    let synced = counted.synced.filter(|_| disk_matters);
                    group.metrics.add_timings(counted.timed, *member, synced);
                }
                Err(why) => {
                    members[*member].fail(&why, answered);
                    first_fault.get_or_insert_with(|| group.local.describe(&why));
                }
            }
            group.metrics.set_said(&replica::said(members));
        }
        first_fault.map_or(Ok(()), |fault| Err(anyhow!(fault)))
    }
}
