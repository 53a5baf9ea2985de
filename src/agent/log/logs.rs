//! Reads every group's log at each flush. One that hangs is left to finish, and what it found goes
//! into a later record together with its position.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout_at};

use super::follower::{Follower, Position};
use crate::agent::shared::{Followed, Following};
use crate::measure::record::Reading;
use crate::runtime::daemon::Setup;

const AT_ONCE: usize = 8;
/// How long a flush waits for a log, if other groups wait with it.
const PATIENCE: Duration = Duration::from_secs(2);

/// How far each log has been read. The unnamed group's position is stored at the top level.
#[derive(Default, Serialize, Deserialize)]
pub struct Positions {
    #[serde(flatten)]
    unnamed: Position,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    groups: BTreeMap<String, Position>,
}

struct Pass {
    follower: Follower,
    reading: Reading,
}

struct Awaited<'a> {
    name: &'a Option<String>,
    pass: JoinHandle<Result<Pass>>,
    deadline: Instant,
}

pub struct Logs {
    /// The positions that match the readings returned so far.
    pub positions: Positions,
    /// By the group's name.
    idle: HashMap<Option<String>, Follower>,
    late: HashMap<Option<String>, JoinHandle<Result<Pass>>>,
    turns: Arc<Semaphore>,
}

impl Logs {
    pub fn new(positions: Positions) -> Self {
        let turns = Arc::new(Semaphore::new(AT_ONCE));
        Self { positions, idle: HashMap::new(), late: HashMap::new(), turns }
    }

    /// What is new in each log, by the group's name.
    pub async fn read(
        &mut self,
        following: &Following,
    ) -> Result<HashMap<Option<String>, Reading>> {
        let started = Instant::now();
        let (mut idle, mut late) = (std::mem::take(&mut self.idle), std::mem::take(&mut self.late));
        let mut passes = Vec::new();
        let mut named = BTreeMap::new();
        for group in &following.groups {
            let name = &group.local.name;
            if !group.local.has_log() {
                group.metrics.samplers.set_status("log", None);
                continue;
            }
            let position = match name {
                Some(name) => {
                    let stored = self.positions.groups.remove(name).unwrap_or_default();
                    &*named.entry(name.clone()).or_insert(stored)
                }
                None => &self.positions.unnamed,
            };
            passes.push(match late.remove(name) {
                Some(pass) => Awaited { name, pass, deadline: started },
                None => {
                    let follower =
                        idle.remove(name).unwrap_or_else(|| Follower::new(position.clone()));
                    let pass = self.start(follower, &following.setup, group);
                    Awaited { name, pass, deadline: started + PATIENCE }
                }
            });
        }
        self.positions.groups = named;

        let mut readings = HashMap::new();
        for Awaited { name, mut pass, deadline } in passes {
            let done = match following.groups.len() {
                1 => Ok((&mut pass).await),
                _ => timeout_at(deadline, &mut pass).await,
            };
            let Ok(done) = done else {
                self.late.insert(name.clone(), pass);
                readings.insert(name.clone(), Reading::default());
                continue;
            };
            let Pass { follower, reading } = done??;
            match name {
                Some(name) => drop(self.positions.groups.insert(name.clone(), follower.position())),
                None => self.positions.unnamed = follower.position(),
            }
            self.idle.insert(name.clone(), follower);
            readings.insert(name.clone(), reading);
        }
        Ok(readings)
    }

    fn start(
        &self,
        mut follower: Follower,
        setup: &Arc<Setup>,
        group: &Arc<Followed>,
    ) -> JoinHandle<Result<Pass>> {
        let (turns, setup, group) = (self.turns.clone(), setup.clone(), group.clone());
        let read = move || {
            let mut reading = Reading::default();
            let working = follower.read(&setup, &group.local, &mut reading);
            group.metrics.samplers.set_status("log", working);
            Pass { follower, reading }
        };
        tokio::spawn(async move {
            let _turn = turns.acquire().await?;
            Ok(tokio::task::spawn_blocking(read).await?)
        })
    }
}
