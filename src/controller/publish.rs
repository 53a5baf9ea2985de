//! What follows an evaluation: the alerts, the database and the report.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use anyhow::Result;

use super::ledger::{Event, Ledger, Ledgers, Notice, Patience};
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

/// The keys of each group's state.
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
    pub ledgers: Ledgers,
    pub publisher: Publisher,
}

#[derive(Default)]
pub struct Publisher {
    digest: Digest,
    membership: MembershipCache,
    is_membership_stored: bool,
    /// On their way to the database.
    messages: Vec<Message>,
    episodes: Vec<GroupEpisode>,
    /// Each group that the database has, and how it stood then, if that was in this process.
    stored: BTreeMap<GroupId, Option<Outline>>,
}

/// A named group is stored only when this changes, as a thousand would wear a disk otherwise. A
/// crash then costs it some of a hold, and no decision.
#[derive(PartialEq)]
struct Outline {
    /// Which span of [`GROUP_LATENCY_STEP`] it is.
    step: Millis,
    state: DataState,
    today: Option<Layout>,
    advice: Vec<UnderWay>,
    problems: Vec<Fault>,
    news: u64,
}

#[derive(PartialEq)]
struct UnderWay {
    kind: Kind,
    phase: Phase,
    to: Layout,
}

impl Outline {
    fn of(report: &Report, ledger: &Ledger, time: Millis) -> Self {
        let under_way = report
            .recommendations
            .iter()
            .filter(|each| each.firing || each.phase == Phase::Pending);
        Self {
            step: time / GROUP_LATENCY_STEP,
            state: report.state,
            today: report.current.as_ref().map(|current| current.layout.clone()),
            advice: under_way
                .map(|each| UnderWay {
                    kind: each.kind,
                    phase: each.phase,
                    to: each.layout.clone(),
                })
                .collect(),
            problems: report.problems.iter().map(|problem| problem.alert).collect(),
            news: ledger.version,
        }
    }
}

pub async fn resume(store: &Store, groups: &[GroupSettings]) -> Resumed {
    let alert_states = store.states(ADVICE).await;
    let ledgers = Ledgers { by_group: store.states(ALERTS).await, version: 0 };
    let stored = alert_states.keys().chain(ledgers.by_group.keys()).map(|id| (id.clone(), None));
    let publisher = Publisher {
        stored: stored.collect(),
        digest: store.state(DIGEST).await.unwrap_or_default(),
        ..Publisher::default()
    };
    let mesh = store.state(MESH).await.unwrap_or_default();
    Resumed { fleet: Fleet::resume(mesh, alert_states, groups, clock::wall()), ledgers, publisher }
}

impl Publisher {
    /// It is stored with the next evaluation, if it has changed.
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
        let mut ledgers = controller.ledger.borrow().clone();
        self.episodes.extend(fleet.take_episodes());
        let notices = self.update(&mut ledgers, groups, &report, now);
        ledgers.version += u64::from(!notices.is_empty());
        let mut problems = Vec::new();
        for notice in notices {
            log(&notice);
            if !notice.alert.labels.contains_key("group") {
                self.messages.extend(notify::messages(config, &[notice]));
            } else if notice.alert.labels.contains_key("kind") {
                self.digest.add(notice, now.wall);
            } else {
                problems.push(notice);
            }
        }
        let more_in = fleet.next_hold_ends_in(groups);
        let window = clock::millis(config.controller.window);
        let advice = self.digest.take_if_due(&ledgers, more_in, window, now.wall);
        for together in [problems, advice] {
            self.messages.extend(notify::messages(config, &together));
        }
        if !self.store(&controller.store, fleet, &ledgers, &report, now.wall).await? {
            let note = "The controller cannot write to its database; see its log.";
            report.mesh.notes.push(note.into());
        }
        controller.report.send_replace(Arc::new(report));
        controller.ledger.send_replace(ledgers);
        Ok(())
    }

    /// Stores every named group as it last stood, so that a restart costs it none of a hold.
    pub async fn flush(&mut self, controller: &Controller, fleet: &Fleet) -> Result<()> {
        let report = controller.report();
        let Some(time) = report.evaluated_at().filter(|_| report.has_named_groups()) else {
            return Ok(());
        };
        self.stored.values_mut().for_each(|outline| *outline = None);
        let ledgers = controller.ledger.borrow().clone();
        let time = time.timestamp_millis();
        self.store(&controller.store, fleet, &ledgers, &report, time).await.map(drop)
    }

    /// Brings each ledger up to date, and returns the news. A group that has gone has no alerts.
    fn update(
        &self,
        ledgers: &mut Ledgers,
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
            ledgers.by_group.entry(id.clone()).or_default();
        }
        let mut notices = Vec::new();
        ledgers.by_group.retain(|id, ledger| {
            let (firing, patience) = match current.get(id) {
                Some((settings, report)) => {
                    (report.alerts(), Patience::new(settings.sampling.window, settings.hold))
                }
                None if id.is_unnamed() => (report.mesh_alerts(), Patience::new(0, 0)),
                None => (Vec::new(), Patience::new(0, 0)),
            };
            let episodes = episodes.get(id).map_or(&[][..], Vec::as_slice);
            notices.extend(ledger.update(firing, episodes, now, patience));
            id.is_unnamed() || current.contains_key(id) || !ledger.alerts.is_empty()
        });
        notices
    }

    /// Returns whether the database took it.
    async fn store(
        &mut self,
        store: &Store,
        fleet: &Fleet,
        ledgers: &Ledgers,
        report: &FleetReport,
        time: Millis,
    ) -> Result<bool> {
        let with_episodes: BTreeSet<_> = self.episodes.iter().map(|each| &each.group).collect();
        let mut groups = Vec::new();
        let mut outlines = Vec::new();
        for (place, group) in (0..).zip(&report.groups) {
            let id = &group.group;
            let Some((alert_state, ledger)) = fleet.alert_state(id).zip(ledgers.by_group.get(id))
            else {
                continue;
            };
            // The groups take their steps at different times.
            let lead = place * GROUP_LATENCY_STEP / report.groups.len() as Millis;
            let outline = Some(Outline::of(group, ledger, time + lead));
            let is_stored = self.stored.get(id) == Some(&outline) && !with_episodes.contains(id);
            if id.detail() == Detail::Full || !is_stored {
                let state = vec![Saved::of(ADVICE, alert_state)?, Saved::of(ALERTS, ledger)?];
                groups.push(GroupState { id: id.clone(), state, point: point(group, time) });
                outlines.push((id.clone(), outline));
            }
        }
        let mut state = vec![Saved::of(MESH, &fleet.mesh)?, Saved::of(DIGEST, &self.digest)?];
        if !self.is_membership_stored {
            state.push(Saved::of(MEMBERSHIP, &self.membership)?);
        }
        if let Some(of_the_mesh) = ledgers
            .by_group
            .get(&GroupId::Unnamed)
            .filter(|_| fleet.alert_state(&GroupId::Unnamed).is_none())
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
            self.stored.extend(outlines);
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

fn log(Notice { event, alert }: &Notice) {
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
