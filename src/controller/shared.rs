//! The state that the controller's tasks share.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use tokio::sync::{MutexGuard, Semaphore, watch};
use tokio::task::{AbortHandle, JoinSet};

use super::ledger::Ledgers;
use super::window::Window;
use crate::advice::fleet::{GroupSettings, Snapshot};
use crate::config::Config;
use crate::measure::slow_path::estimate::HISTORY_WINDOWS;
use crate::report::FleetReport;
use crate::runtime::daemon::{Lifecycle, current};
use crate::runtime::store::{Period, Store};
use crate::util::clock::{Moment, millis};

/// What the controller's tasks share.
pub struct Controller {
    pub life: Lifecycle,
    pub store: Store,
    pub window: tokio::sync::Mutex<Window>,
    /// The last evaluation's.
    pub report: watch::Sender<Arc<FleetReport>>,
    pub ledger: watch::Sender<Ledgers>,
    pub tally: Mutex<Tally>,
    /// The last evaluation's. It is locked only to copy the pointer.
    pub basis: watch::Sender<Option<Arc<Basis>>>,
    /// Held while a what-if is worked out.
    pub what_if_turn: Arc<Semaphore>,
}

/// All that one evaluation went on, and what it concluded. Nothing changes it afterwards.
pub struct Basis {
    pub groups: Arc<[GroupSettings]>,
    pub snapshot: Snapshot,
    pub report: Arc<FleetReport>,
}

/// How the controller's own work is going.
#[derive(Default)]
pub struct Tally {
    pub evaluations: u64,
    /// Each counts one group.
    pub evaluation_failures: u64,
    pub evaluation_seconds: Option<f64>,
    pub query_failures: u64,
    pub pulls: BTreeMap<String, Pulls>,
    pub deliveries: BTreeMap<Destination, Deliveries>,
}

/// How fetching from one agent is going.
#[derive(Clone, Default)]
pub struct Pulls {
    pub records: u64,
    pub failures: u64,
    /// Records that the agent has numbered and the database lacks.
    pub backlog: i64,
    pub trouble: Option<String>,
}

/// A receiver of alerts, as metrics name it: without the secrets in its URL.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Destination {
    pub type_name: &'static str,
    pub host: String,
}

/// The requests made to one destination.
#[derive(Default)]
pub struct Deliveries {
    pub accepted: u64,
    pub failed: u64,
}

impl Controller {
    pub async fn window(&self) -> MutexGuard<'_, Window> {
        let mut window = self.window.lock().await;
        window.reload(current(&self.life.live));
        window
    }

    pub fn report(&self) -> Arc<FleetReport> {
        self.report.borrow().clone()
    }

    /// Fills the window from the database, so that a restart needs no warming up.
    pub async fn recall(&self) {
        let Window { setup, groups, observations, .. } = &mut *self.window().await;
        let config = &setup.config;
        let now = Moment::now();
        let window = millis(config.controller.window);
        let counts_commits = |group: &GroupSettings| group.group.today.protocol.has_slow_path();
        let history =
            if groups.iter().any(counts_commits) { HISTORY_WINDOWS * window } else { window };
        let period =
            Period { from: now.wall - history, links_from: now.wall - window, to: now.wall };
        let read = self.store.each_record(period, |site, record| {
            if let Some(site) = config.site(site) {
                observations.add_record(site, now.steady_at(record.time_ms), record);
            }
        });
        // The store logs its own faults, and the agents have the same records.
        self.life.stop.run_until_cancelled(read).await;
    }

    /// Keeps one task running for each thing that the configuration lists, until told to stop.
    pub async fn for_each<K: Clone + PartialEq, F: Future<Output = ()> + Send + 'static>(
        self: &Arc<Self>,
        list: impl Fn(&Config) -> Vec<K>,
        task: impl Fn(Arc<Self>, K) -> F,
    ) {
        let mut live = self.life.live.clone();
        let mut tasks = JoinSet::new();
        let mut running: Vec<(K, AbortHandle)> = Vec::new();
        loop {
            let wanted = list(&live.borrow_and_update().config);
            for (_, unwanted) in running.extract_if(.., |(key, _)| !wanted.contains(key)) {
                unwanted.abort();
            }
            for key in wanted {
                if running.iter().all(|(known, _)| *known != key) {
                    running.push((key.clone(), tasks.spawn(task(self.clone(), key))));
                }
            }
            while tasks.try_join_next().is_some() {}
            tokio::select! {
                Ok(()) = live.changed() => {}
                () = self.life.stop.cancelled() => return tasks.shutdown().await,
            }
        }
    }
}
