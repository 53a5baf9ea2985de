//! The state that the controller's tasks share: the window of measurements, the last evaluation,
//! and counters of the controller's own work.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use tokio::sync::{MutexGuard, Semaphore, watch};
use tokio::task::{AbortHandle, JoinSet};

use super::notification_log::NotificationLogs;
use crate::advice::fleet::{GroupSettings, Observations, Snapshot};
use crate::cluster::{GroupId, Layout};
use crate::config::Config;
use crate::measure::membership_cache::MembershipCache;
use crate::measure::slow_path::estimate::HISTORY_WINDOWS;
use crate::report::FleetReport;
use crate::runtime::daemon::{Lifecycle, LoadedConfig, current};
use crate::runtime::store::{Period, Store};
use crate::util::clock::{Millis, Moment, millis};

pub struct Controller {
    pub lifecycle: Lifecycle,
    pub store: Store,
    pub window: tokio::sync::Mutex<MeasurementWindow>,
    /// The last evaluation's report.
    pub report: watch::Sender<Arc<FleetReport>>,
    pub notifications: watch::Sender<NotificationLogs>,
    pub stats: Mutex<ControllerStats>,
    /// What-ifs are predicted from this. It is locked only to copy the pointer.
    pub last_evaluation: watch::Sender<Option<Arc<LastEvaluation>>>,
    /// Held while a what-if is worked out.
    pub what_if_lock: Arc<Semaphore>,
}

/// One evaluation's inputs and its report. Nothing changes them afterwards.
pub struct LastEvaluation {
    pub groups: Arc<[GroupSettings]>,
    pub snapshot: Snapshot,
    pub report: Arc<FleetReport>,
}

/// How the controller's own work is going.
#[derive(Default)]
pub struct ControllerStats {
    pub evaluations: u64,
    /// Counted once for each group that failed.
    pub evaluation_failures: u64,
    pub evaluation_seconds: Option<f64>,
    pub query_failures: u64,
    pub pulls: BTreeMap<String, PullStats>,
    pub deliveries: BTreeMap<Destination, DeliveryStats>,
}

/// How fetching from one agent is going.
#[derive(Clone, Default)]
pub struct PullStats {
    pub records: u64,
    pub failures: u64,
    /// Records that the agent has numbered and the database lacks.
    pub backlog: i64,
    /// What is wrong now, if anything.
    pub fault: Option<String>,
}

/// A receiver of alerts, as metrics name it: without the secrets in its URL.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Destination {
    pub type_name: &'static str,
    pub host: String,
}

/// The requests made to one destination.
#[derive(Default)]
pub struct DeliveryStats {
    pub accepted: u64,
    pub failed: u64,
}

impl Controller {
    pub async fn window(&self) -> MutexGuard<'_, MeasurementWindow> {
        let mut window = self.window.lock().await;
        window.reload(current(&self.lifecycle.live));
        window
    }

    pub fn report(&self) -> Arc<FleetReport> {
        self.report.borrow().clone()
    }

    /// Fills the window from the database, so that a restart needs no warming up.
    pub async fn fill_window(&self) {
        let MeasurementWindow { setup, groups, observations, .. } = &mut *self.window().await;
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
        self.lifecycle.stop.run_until_cancelled(read).await;
    }

    /// Keeps one task running for each thing that the configuration lists, until told to stop.
    pub async fn for_each<K: Clone + PartialEq, F: Future<Output = ()> + Send + 'static>(
        self: &Arc<Self>,
        list: impl Fn(&Config) -> Vec<K>,
        task: impl Fn(Arc<Self>, K) -> F,
    ) {
        let mut live = self.lifecycle.live.clone();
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
                () = self.lifecycle.stop.cancelled() => return tasks.shutdown().await,
            }
        }
    }
}

/// Recent measurements, and the groups that they are read for, which follow the cluster's members.
pub struct MeasurementWindow {
    pub setup: Arc<LoadedConfig>,
    pub membership: MembershipCache,
    /// The file's groups, with what the leaders list laid over them.
    pub groups: Arc<[GroupSettings]>,
    pub observations: Observations,
}

impl MeasurementWindow {
    pub fn new(setup: Arc<LoadedConfig>, mut membership: MembershipCache) -> Self {
        let config = &setup.config;
        membership.lists.retain(|id, list| config.accepts(id, list));
        let groups: Arc<[_]> = config.groups_under(&config.overlay(&membership)).into();
        Self { observations: Observations::new(&groups), setup, membership, groups }
    }

    /// Adopts the configuration in force, if it has been reloaded.
    pub fn reload(&mut self, setup: Arc<LoadedConfig>) {
        if !Arc::ptr_eq(&self.setup, &setup) {
            self.membership.lists.retain(|id, list| setup.config.accepts(id, list));
            self.setup = setup;
            self.resolve();
        }
    }

    /// Adopts the members and groups that the snapshot shows, for the evaluations after it.
    /// Returns whether a group that stays has changed.
    pub fn follow(&mut self, snapshot: &Snapshot, now: Millis) -> bool {
        let (before, mut membership) = (self.groups.clone(), self.membership.clone());
        let config = &self.setup.config;
        for (GroupSettings { id, sites, .. }, readings) in before.iter().zip(&snapshot.readings) {
            if let Some(listed) = &readings.membership {
                membership.note(id, listed, sites, config.written_members(id));
            }
        }
        if config.discovers_groups() {
            membership.lists.remove(&GroupId::Unnamed);
            self.follow_groups(&mut membership, now);
        }
        if membership == self.membership {
            return false;
        }
        let old = std::mem::replace(&mut self.membership, membership);
        self.resolve();
        log_changes(&before, &self.groups);
        before.iter().any(|GroupSettings { id, .. }| {
            self.membership.lists.get(id).is_some_and(|new| old.lists.get(id) != Some(new))
        })
    }

    fn follow_groups(&mut self, membership: &mut MembershipCache, now: Millis) {
        let (config, ttl) = (&self.setup.config, self.observations.reading_ttl());
        let discovered = &mut self.observations.discovered_groups;
        // A group whose members are not known has no replica to read, so it is discovered anew.
        let with_members = self.groups.iter().filter(|group| !group.sources.replicas.is_empty());
        let followed: BTreeSet<&str> = with_members.map(|group| group.id.key()).collect();
        let is_new = |name: &str| !followed.contains(name) && config.may_name_a_group(name);
        for (name, listed) in discovered.with_steady_leader(config.directory(), now, ttl, is_new) {
            if membership.lists.len() < config.room_for_groups() {
                membership.note(&GroupId::new(&name), &listed, &config.settings().sites, None);
            }
        }
        membership.lists.retain(|id, list| {
            let sites = list.members.iter().filter_map(|member| config.site(member.site.as_ref()?));
            list.written.is_some()
                || !discovered.has_gone(id.key(), &sites.collect::<Vec<_>>(), ttl)
        });
        discovered.forget(now - ttl, |name| membership.lists.contains_key(&GroupId::new(name)));
    }

    fn resolve(&mut self) {
        let config = &self.setup.config;
        self.groups = config.groups_under(&config.overlay(&self.membership)).into();
        self.observations.follow(&self.groups);
    }
}

fn log_changes(before: &[GroupSettings], after: &[GroupSettings]) {
    let mut before: BTreeMap<_, _> = before.iter().map(|group| (&group.id, group)).collect();
    for GroupSettings { id, group, sites, .. } in after {
        let is_same =
            before.remove(id).is_some_and(|old| old.group.today.same_replicas(&group.today));
        if !is_same && group.why_members_unknown().is_none() {
            let layout = Layout { leader: None, ..Layout::of(&group.today, sites) };
            let whose = id.name().map_or("the cluster".into(), |name| format!("group {name}"));
            tracing::info!("{whose} is now {layout}");
        }
    }
    for name in before.keys().filter_map(|id| id.name()) {
        tracing::info!("group {name} has gone");
    }
}
