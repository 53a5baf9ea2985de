//! The metrics of one group's members at this site, folded as in its records.

use prometheus::{CounterVec, GaugeVec, IntCounterVec, Registry};

use super::declare::{Declarer, Samplers, set};
use crate::measure::record::{Members, Reading, Requests, Timed};
use crate::measure::slow_path::{Outcomes, Path};
use crate::runtime::metrics::Family;

pub struct GroupMetrics {
    registry: Registry,
    pub samplers: Samplers,
    commits: IntCounterVec,
    backlog: IntCounterVec,
    log_gaps: IntCounterVec,
    leader: GaugeVec,
    has_leader: GaugeVec,
    learner: GaugeVec,
    applied: GaugeVec,
    info: GaugeVec,
    members: GaugeVec,
    write_seconds: CounterVec,
    writes: CounterVec,
    sync_seconds: CounterVec,
    syncs: CounterVec,
    requests: CounterVec,
}

impl GroupMetrics {
    pub fn new(site: &str, group: Option<&str>) -> Self {
        let declare = Declarer::new(site, group);
        let by_path = |name, help| declare.metric(IntCounterVec::new, name, &["path"], help);
        let gauge = |name, labels: &[&str], help| declare.metric(GaugeVec::new, name, labels, help);
        let counter =
            |name, labels: &[&str], help| declare.metric(CounterVec::new, name, labels, help);
        Self {
            samplers: declare.samplers(),
            commits: by_path(
                "commits_total",
                "Writes that the replica reported, by the path taken.",
            ),
            backlog: by_path(
                "backlog_commits_total",
                "Writes read from the log too late to count as current.",
            ),
            log_gaps: declare.metric(
                IntCounterVec::new,
                "log_gaps_total",
                &[],
                "Times that lines of the log may have been missed.",
            ),
            leader: gauge("replica_is_leader", &[], "1 if the replica says that it leads."),
            has_leader: gauge(
                "replica_has_leader",
                &[],
                "1 if the replica says that it sees a leader.",
            ),
            learner: gauge(
                "replica_is_learner",
                &[],
                "1 if the replica says that it is a learner.",
            ),
            applied: gauge(
                "replica_applied_index",
                &[],
                "The last entry of the log that the replica has applied.",
            ),
            info: gauge("replica_info", &["member_id"], "The replica's id in its cluster."),
            members: gauge(
                "replica_members",
                &["state"],
                "Members at a shared site: voters, learners, and those that are absent.",
            ),
            write_seconds: counter(
                "replica_write_seconds_total",
                &[],
                "Time that the replica spent on the writes it timed.",
            ),
            writes: counter("replica_writes_total", &[], "Writes that the replica timed."),
            sync_seconds: counter(
                "replica_sync_seconds_total",
                &["member"],
                "Time that each member here spent syncing its log.",
            ),
            syncs: counter(
                "replica_syncs_total",
                &["member"],
                "Syncs of the log that each member here timed.",
            ),
            requests: counter(
                "replica_requests_total",
                &["kind"],
                "Writes and reads that the replica counted.",
            ),
            registry: declare.registry,
        }
    }

    /// Where only slow writes are counted, a fast series at 0 would say that none is fast.
    pub fn add_commits(&self, outcomes: Outcomes, is_slow_only: bool) {
        for (path, writes) in Path::ALL.into_iter().zip(outcomes.by_path()) {
            if path == Path::Fast && is_slow_only {
                self.commits.remove_label_values(&[path.name()]).ok();
            } else {
                self.commits.with_label_values(&[path.name()]).inc_by(writes);
            }
        }
    }

    pub fn add_backlog(&self, outcomes: Outcomes) {
        add_by_path(&self.backlog, outcomes);
    }

    pub fn add_log_gaps(&self, gaps: u64) {
        self.log_gaps.with_label_values::<&str>(&[]).inc_by(gaps);
    }

    /// Adds what one scrape counted, at the member with this index.
    pub fn add_timings(&self, timed: Option<Timed>, member: usize, synced: Option<Timed>) {
        if let Some(Timed { writes, seconds }) = timed {
            self.writes.with_label_values::<&str>(&[]).inc_by(writes);
            self.write_seconds.with_label_values::<&str>(&[]).inc_by(seconds);
        }
        if let Some(Timed { writes, seconds }) = synced {
            let number = [(member + 1).to_string()];
            self.syncs.with_label_values(&number).inc_by(writes);
            self.sync_seconds.with_label_values(&number).inc_by(seconds);
        }
    }

    pub fn add_requests(&self, requests: Option<Requests>) {
        let Some(Requests { writes, reads }) = requests else { return };
        self.requests.with_label_values(&["write"]).inc_by(writes);
        if let Some(reads) = reads {
            self.requests.with_label_values(&["read"]).inc_by(reads);
        }
    }

    /// Exports the members' latest status.
    pub fn set_said(&self, said: &Reading) {
        set(&self.leader, &[], said.leader.map(f64::from));
        set(&self.has_leader, &[], said.fitness.has_leader.map(f64::from));
        set(&self.learner, &[], said.fitness.learner.map(f64::from));
        set(&self.applied, &[], said.fitness.applied.map(|index| index as f64));
        for (index, state) in Members::STATES.into_iter().enumerate() {
            set(&self.members, &[state], said.members.map(|all| all.counts()[index] as f64));
        }
        // The member's id stays exported through a failed scrape.
        if said.member_id.is_some() || said.unread.is_none() {
            self.info.reset();
        }
        if let Some(id) = &said.member_id {
            self.info.with_label_values(&[id]).set(1.0);
        }
        self.samplers.set_status("metrics", Some(said.unread.is_none()));
    }

    pub fn stop_scraping(&self) {
        self.set_said(&Reading::default());
        self.samplers.set_status("metrics", None);
    }

    pub(super) fn gather(&self) -> Vec<Family> {
        self.registry.gather()
    }
}

fn add_by_path(counter: &IntCounterVec, outcomes: Outcomes) {
    for (path, writes) in Path::ALL.into_iter().zip(outcomes.by_path()) {
        counter.with_label_values(&[path.name()]).inc_by(writes);
    }
}
