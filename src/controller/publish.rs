//! What follows an evaluation: the alerts, the database and the report.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use anyhow::Result;

use super::notification_log::{Event, Notice, NoticeDelays, NotificationLog, NotificationLogs};
use super::notify::{self, Digest};
use super::shared::Controller;
use crate::advice::fleet::{Fleet, GroupSettings};
use crate::cluster::{Detail, GroupId, Kind, Layout};
use crate::config::Config;
use crate::measure::membership_cache::MembershipCache;
use crate::report::{DataState, Episode, Fault, FleetReport, GroupEpisode, Phase, Report};
use crate::runtime::store::{
    Evaluation, GROUP_LATENCY_STEP, Gone, GroupState, LatencyPoint, Message, Saved, Store,
};
use crate::util::clock::{self, Millis, Moment};

/// The database keys of each group's state.
const ADVICE: &str = "advice";
const ALERTS: &str = "alerts";
/// The keys of the state that belongs to no group.
const MESH: &str = "mesh";
const DIGEST: &str = "digest";
pub const MEMBERSHIP: &str = "census";
/// The most episodes and messages kept in memory while the disk fails.
const MAX_UNSTORED: usize = 1000;

/// All that was stored when the controller last ran.
pub struct Resumed {
    pub fleet: Fleet,
    pub logs: NotificationLogs,
    pub publisher: Publisher,
}

#[derive(Default)]
pub struct Publisher {
    digest: Digest,
    membership: MembershipCache,
    is_membership_stored: bool,
    /// The messages and episodes that are not yet stored.
    messages: Vec<Message>,
    episodes: Vec<GroupEpisode>,
    /// Each group in the database, with a summary of its stored state if this process stored it.
    stored: BTreeMap<GroupId, Option<StateSummary>>,
}

/// A named group is stored only when this summary changes, since a thousand groups would otherwise
/// wear out a disk. A crash then loses part of a hold, but no decision.
#[derive(PartialEq)]
struct StateSummary {
    /// The time, in whole [`GROUP_LATENCY_STEP`]s.
    step: Millis,
    state: DataState,
    today: Option<Layout>,
    /// What fires, or is about to.
    advice: Vec<(Kind, Phase, Layout)>,
    problems: Vec<Fault>,
    log_version: u64,
}

impl StateSummary {
    fn of(report: &Report, log: &NotificationLog, time: Millis) -> Self {
        let options = report.recommendations.iter();
        let active = options.filter(|each| each.firing || each.phase == Phase::Pending);
        Self {
            step: time / GROUP_LATENCY_STEP,
            state: report.state,
            today: report.current.as_ref().map(|current| current.layout.clone()),
            advice: active.map(|each| (each.kind, each.phase, each.layout.clone())).collect(),
            problems: report.problems.iter().map(|problem| problem.alert).collect(),
            log_version: log.version,
        }
    }
}

pub async fn resume(store: &Store, groups: &[GroupSettings]) -> Resumed {
    let alert_states = store.states(ADVICE).await;
    let logs = NotificationLogs { by_group: store.states(ALERTS).await, version: 0 };
    let stored = alert_states.keys().chain(logs.by_group.keys()).map(|id| (id.clone(), None));
    let publisher = Publisher {
        stored: stored.collect(),
        digest: store.state(DIGEST).await.unwrap_or_default(),
        ..Publisher::default()
    };
    let mesh = store.state(MESH).await.unwrap_or_default();
    Resumed { fleet: Fleet::resume(mesh, alert_states, groups, clock::wall()), logs, publisher }
}

impl Publisher {
    /// The membership is stored with the next evaluation, if it has changed.
    pub fn note_membership(&mut self, membership: &MembershipCache) {
        if self.membership != *membership {
            (self.membership, self.is_membership_stored) = (membership.clone(), false);
        }
    }

    /// Stores first, so that nobody is told of an alert that a crash would take back.
    pub async fn publish(
        &mut self,
        controller: &Controller,
        config: &Config,
        groups: &[GroupSettings],
        fleet: &mut Fleet,
        mut report: FleetReport,
        now: Moment,
    ) -> Result<()> {
        let mut logs = controller.notifications.borrow().clone();
        self.episodes.extend(fleet.take_episodes());
        let notices = self.update(&mut logs, groups, &report, now);
        logs.version += u64::from(!notices.is_empty());
        let mut problems = Vec::new();
        for notice in notices {
            log_notice(&notice);
            if !notice.alert.labels.contains_key("group") {
                self.messages.extend(notify::messages(config, &[notice]));
            } else if notice.alert.labels.contains_key("kind") {
                self.digest.add(notice, now.wall);
            } else {
                problems.push(notice);
            }
        }
        let more_in = fleet.holds_left(groups).min();
        let window = clock::millis(config.controller.window);
        let advice = self.digest.take_if_due(&logs, more_in, window, now.wall);
        for together in [problems, advice] {
            self.messages.extend(notify::messages(config, &together));
        }
        if !self.store(&controller.store, fleet, &logs, &report, now.wall).await? {
            let note = "The controller cannot write to its database; see its log.";
            report.mesh.notes.push(note.into());
        }
        controller.report.send_replace(Arc::new(report));
        controller.notifications.send_replace(logs);
        Ok(())
    }

    /// Stores every named group as it last stood, so that a restart loses no part of a hold.
    pub async fn flush(&mut self, controller: &Controller, fleet: &Fleet) -> Result<()> {
        let report = controller.report();
        let Some(time) = report.evaluated_at().filter(|_| report.has_named_groups()) else {
            return Ok(());
        };
        self.stored.values_mut().for_each(|summary| *summary = None);
        let logs = controller.notifications.borrow().clone();
        let time = time.timestamp_millis();
        self.store(&controller.store, fleet, &logs, &report, time).await.map(drop)
    }

    /// Updates each notification log, and returns the notices. A group that has gone has no alerts.
    fn update(
        &self,
        logs: &mut NotificationLogs,
        groups: &[GroupSettings],
        report: &FleetReport,
        now: Moment,
    ) -> Vec<Notice> {
        let mut episodes = BTreeMap::<_, Vec<Episode>>::new();
        for GroupEpisode { group, episode } in &self.episodes {
            episodes.entry(group).or_default().push(episode.clone());
        }
        let reports = groups.iter().zip(&report.groups);
        let current: BTreeMap<_, _> =
            reports.map(|(settings, report)| (&settings.id, (settings, report))).collect();
        for id in current.keys().copied().chain([&GroupId::Unnamed]) {
            logs.by_group.entry(id.clone()).or_default();
        }
        let mut notices = Vec::new();
        logs.by_group.retain(|id, log| {
            let (firing, delays) = match current.get(id) {
                Some((settings, report)) => {
                    (report.alerts(), NoticeDelays::new(settings.sampling.window, settings.hold))
                }
                None if id.is_unnamed() => (report.mesh_alerts(), NoticeDelays::new(0, 0)),
                None => (Vec::new(), NoticeDelays::new(0, 0)),
            };
            let episodes = episodes.get(id).map_or(&[][..], Vec::as_slice);
            notices.extend(log.update(firing, episodes, now, delays));
            id.is_unnamed() || current.contains_key(id) || !log.alerts.is_empty()
        });
        notices
    }

    /// Returns whether the write succeeded.
    async fn store(
        &mut self,
        store: &Store,
        fleet: &Fleet,
        logs: &NotificationLogs,
        report: &FleetReport,
        time: Millis,
    ) -> Result<bool> {
        let with_episodes: BTreeSet<_> = self.episodes.iter().map(|each| &each.group).collect();
        let mut groups = Vec::new();
        let mut summaries = Vec::new();
        for (place, group) in (0..).zip(&report.groups) {
            let id = &group.group;
            let Some((alert_state, log)) = fleet.alert_state(id).zip(logs.by_group.get(id)) else {
                continue;
            };
            // The offset spreads the groups' writes over the step.
            let offset = place * GROUP_LATENCY_STEP / report.groups.len() as Millis;
            let summary = Some(StateSummary::of(group, log, time + offset));
            let is_stored = self.stored.get(id) == Some(&summary) && !with_episodes.contains(id);
            if id.detail() == Detail::Full || !is_stored {
                let state = vec![Saved::of(ADVICE, alert_state)?, Saved::of(ALERTS, log)?];
                groups.push(GroupState { id: id.clone(), state, point: point(group, time) });
                summaries.push((id.clone(), summary));
            }
        }
        let mut state = vec![Saved::of(MESH, &fleet.mesh)?, Saved::of(DIGEST, &self.digest)?];
        if !self.is_membership_stored {
            state.push(Saved::of(MEMBERSHIP, &self.membership)?);
        }
        let unnamed = logs.by_group.get(&GroupId::Unnamed);
        if let Some(of_the_mesh) =
            unnamed.filter(|_| fleet.alert_state(&GroupId::Unnamed).is_none())
        {
            state.push(Saved::of(ALERTS, of_the_mesh)?);
        }
        let gone = self.stored.keys().filter(|id| fleet.alert_state(id).is_none()).map(|id| Gone {
            id: id.clone(),
            keys: if id.is_unnamed() { &[ADVICE] } else { &[ADVICE, ALERTS] },
        });
        let gone: Vec<Gone> = gone.collect();

        let Self { episodes, messages, .. } = self;
        let evaluation = Evaluation { time, state, groups, gone: &gone, episodes, messages };
        let is_stored = store.add_evaluation(evaluation).await.is_ok();
        let keep = if is_stored { 0 } else { MAX_UNSTORED };
        episodes.drain(..episodes.len().saturating_sub(keep));
        messages.drain(..messages.len().saturating_sub(keep));
        if is_stored {
            self.is_membership_stored = true;
            self.stored.retain(|id, _| fleet.alert_state(id).is_some());
            self.stored.extend(summaries);
        }
        Ok(is_stored)
    }
}

fn point(report: &Report, time: Millis) -> LatencyPoint {
    let current = report.current.as_ref();
    LatencyPoint {
        time,
        current_ms: current.map(|current| current.latency_ms),
        observed_ms: current.and_then(|now| Some(now.latency_ms + now.observed?.error_ms)),
        recommended_ms: report.recommended_ms(),
    }
}

fn log_notice(Notice { event, alert }: &Notice) {
    let mut name = alert.get("alertname").to_owned();
    name.extend(alert.labels.get("group").map(|group| format!(" of group {group}")));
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
