//! The state that the agent's tasks share.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::mem::take;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::local::Local;
use super::metrics::{GroupMetrics, Metrics};
use super::replica::Member;
use crate::config::Replica;
use crate::measure::record::{Clients, FORMAT, Identity, Link, Record};
use crate::runtime::daemon::{Lifecycle, Setup, current, lock};
use crate::runtime::store::Store;
use crate::util::clock;

/// One group at this site.
pub struct Followed {
    pub local: Local,
    /// The state of each of `local.members`.
    pub members: Mutex<Vec<Member>>,
    pub metrics: Arc<GroupMetrics>,
    /// The groups that this group's members list as hosted by them, by name.
    pub held: Mutex<BTreeMap<String, Arc<Followed>>>,
}

/// The groups that one configuration has at this site.
pub struct Following {
    pub setup: Arc<Setup>,
    pub groups: Vec<Arc<Followed>>,
}

impl Following {
    /// The configured groups, and then the discovered ones.
    pub fn all(&self) -> Vec<Arc<Followed>> {
        let held = |group: &Arc<Followed>| lock(&group.held).values().cloned().collect::<Vec<_>>();
        self.groups.iter().cloned().chain(self.groups.iter().flat_map(held)).collect()
    }
}

/// What the prober, the recorder and the HTTP server share.
pub struct Agent {
    pub site: String,
    pub run: i64,
    pub started: Instant,
    pub life: Lifecycle,
    pub store: Store,
    pub metrics: Metrics,
    /// The probes since the last flush, by peer.
    pub links: Mutex<indexmap::IndexMap<String, Link>>,
    /// What was seen of clients since the last flush.
    pub clients: Mutex<Option<Clients>>,
    /// Read through [`Agent::site_groups`], which updates it after a reload.
    pub following: Mutex<Option<Arc<Following>>>,
    /// The newest records, and all that could not be stored yet. Oldest first.
    pub recent: Mutex<VecDeque<Record>>,
}

impl Agent {
    pub fn identity(&self) -> Identity {
        Identity {
            format: FORMAT,
            version: env!("CARGO_PKG_VERSION").into(),
            site: self.site.clone(),
            run: self.run,
            time_ms: clock::wall(),
            uptime_ms: clock::millis(self.started.elapsed()),
        }
    }

    /// The groups of the configuration in force. A group that survives a reload keeps its counters.
    pub fn following(&self) -> Arc<Following> {
        let setup = current(&self.life.live);
        let mut following = lock(&self.following);
        let old = match following.as_ref() {
            Some(known) if Arc::ptr_eq(&known.setup, &setup) => return known.clone(),
            old => old.map_or(&[][..], |old| &old.groups),
        };
        let old: HashMap<_, _> = old.iter().map(|group| (&group.local.name, &**group)).collect();
        let follow = |local: Local| {
            let old = old.get(&local.name).copied();
            Arc::new(Followed::new(&self.site, local, old))
        };
        let groups = Local::all(&setup.config, &self.site).into_iter().map(follow).collect();
        following.insert(Arc::new(Following { setup, groups })).clone()
    }
}

impl Followed {
    pub fn new(site: &str, local: Local, old: Option<&Self>) -> Self {
        let mut known = old.map(|old| take(&mut *lock(&old.members))).unwrap_or_default();
        let member = |replica: &Replica| {
            let url = replica.url().filter(|_| local.is_read());
            let same = known.iter().position(|member| member.url == url);
            same.map_or_else(|| Member::at(url), |index| known.remove(index))
        };
        let mut members: Vec<Member> = local.members.iter().map(member).collect();
        if old.is_some_and(|old| old.local.members != local.members) {
            members.iter_mut().for_each(Member::forget_counters);
        }
        let new_metrics = || Arc::new(GroupMetrics::new(site, local.name.as_deref()));
        let metrics = old.map_or_else(new_metrics, |old| old.metrics.clone());
        if members.iter().all(|member| member.url.is_none() || !local.is_member) {
            metrics.stop_scraping();
        }
        Self { local, members: members.into(), metrics, held: Mutex::default() }
    }
}
