//! What receivers have been told, and so which changes to an alert they need a notice of.

use std::collections::BTreeMap;

use chrono::{DateTime, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

use crate::cluster::GroupId;
use crate::render::Alert;
use crate::report::{Ending, Episode};
use crate::util::clock::{self, Millis, Moment};

/// Alertmanager drops an alert that is not resent within this time. It covers a restart of the
/// controller, and a clock that is ten minutes behind Alertmanager's.
pub const LIFETIME: TimeDelta = TimeDelta::minutes(20);

/// What has happened to an alert.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Event {
    Fired,
    /// The alert fires in place of advice for another target.
    Changed,
    /// The alert still fires, but is not to be acted on.
    Paused,
    Resumed,
    /// The alert has resolved, and advice for another target follows.
    Replaced,
    /// An alert that was advice has the way in which it ended.
    Resolved(Option<Ending>),
}

impl Event {
    pub fn name(self) -> &'static str {
        match self {
            Self::Fired => "fired",
            Self::Changed => "changed",
            Self::Paused => "paused",
            Self::Resumed => "resumed",
            Self::Replaced => "replaced",
            Self::Resolved(ending) => ending.map_or("resolved", Ending::name),
        }
    }
}

#[derive(Clone, Deserialize, Serialize)]
pub struct Notice {
    pub event: Event,
    pub alert: Alert,
}

/// How long advice must stay paused, or stay resumed, before receivers are told.
#[derive(Clone, Copy)]
pub struct NoticeDelays {
    pub pause: Millis,
    pub resume: Millis,
}

impl NoticeDelays {
    /// A pause is reported soon, but late enough to skip the pause that follows every restart. A
    /// resumption must last for the hold, as new advice must, so flapping makes one message.
    pub fn new(window: Millis, hold: Millis) -> Self {
        let pause = window.min(60_000);
        Self { pause, resume: hold.max(pause) }
    }
}

/// Whether receivers were last told that the advice is paused.
#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize)]
struct ReportedPause {
    paused: bool,
    /// Since when the advice has been in the other state, on the steady clock.
    #[serde(skip)]
    differs_since: Option<Millis>,
}

impl ReportedPause {
    fn follow(&mut self, paused: bool, now: Millis, delays: NoticeDelays) -> Option<Event> {
        if paused == self.paused {
            self.differs_since = None;
            return None;
        }
        let since = *self.differs_since.get_or_insert(now);
        if now - since < if paused { delays.pause } else { delays.resume } {
            return None;
        }
        *self = Self { paused, differs_since: None };
        Some(if paused { Event::Paused } else { Event::Resumed })
    }
}

/// Every group's notification log.
#[derive(Clone, Default)]
pub struct NotificationLogs {
    /// The alerts of the mesh count as the unnamed group's.
    pub by_group: BTreeMap<GroupId, NotificationLog>,
    /// Goes up with every notice.
    pub version: u64,
}

impl NotificationLogs {
    pub fn alerts(&self) -> impl Iterator<Item = &Alert> {
        self.by_group.values().flat_map(|log| &log.alerts)
    }
}

/// One group's alerts that fire, and those that an Alertmanager may not yet know to be resolved.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct NotificationLog {
    pub alerts: Vec<Alert>,
    /// Goes up with every notice.
    pub version: u64,
    /// By kind of advice.
    #[serde(default, rename = "told")]
    pauses: BTreeMap<String, ReportedPause>,
}

impl NotificationLog {
    /// Takes the alerts that fire now, and returns the notices in the order in which to send them.
    /// `episodes` are those that have changed lately, and say how advice ended.
    pub fn update(
        &mut self,
        firing: Vec<Alert>,
        episodes: &[Episode],
        now: Moment,
        delays: NoticeDelays,
    ) -> Vec<Notice> {
        let date = clock::date(now.wall);
        let mut open: Vec<Alert> =
            self.alerts.extract_if(.., |alert| alert.ended_at.is_none()).collect();
        let mut notices = Vec::new();
        for mut alert in firing {
            let before = open.iter().position(|old| old.has_subject_of(&alert));
            let event = match before.map(|index| open.remove(index)) {
                Some(old) if old.target() == alert.target() => {
                    alert.carry_on_from(&old);
                    self.pause_event(&alert, now.steady, delays)
                }
                Some(old) => {
                    alert.take_over_from(&old, date);
                    let replaced = old.replaced_by(&alert, date);
                    notices.push(self.enter(Event::Replaced, replaced));
                    Some(Event::Changed)
                }
                None => Some(Event::Fired),
            };
            match event {
                Some(event) => notices.push(self.enter(event, alert)),
                None => self.alerts.push(alert),
            }
        }
        for old in open {
            let ending = ending(&old, episodes);
            notices.push(self.enter(Event::Resolved(ending), old.ended(ending, date)));
        }
        self.forget_old_ends(date);
        self.version += u64::from(!notices.is_empty());
        notices
    }

    fn pause_event(&mut self, alert: &Alert, now: Millis, delays: NoticeDelays) -> Option<Event> {
        let reported = self.pauses.entry(alert.labels.get("kind")?.clone()).or_default();
        reported.follow(alert.is_paused(), now, delays)
    }

    /// Keeps an alert that receivers are about to be told of, in the place of any with its labels.
    fn enter(&mut self, event: Event, alert: Alert) -> Notice {
        if let Some(kind) = alert.labels.get("kind") {
            let reported = ReportedPause { paused: alert.is_paused(), differs_since: None };
            self.pauses.insert(kind.clone(), reported);
        }
        self.alerts.retain(|old| old.labels != alert.labels);
        self.alerts.push(alert.clone());
        Notice { event, alert }
    }

    fn forget_old_ends(&mut self, now: DateTime<Utc>) {
        self.alerts.retain(|alert| alert.ended_at.is_none_or(|end| (now - end).abs() < LIFETIME));
    }
}

/// Episodes that ended earlier come up again when they are reviewed, so the last to end counts.
fn ending(alert: &Alert, episodes: &[Episode]) -> Option<Ending> {
    let of_its_kind = episodes.iter().filter(|episode| episode.kind.name() == alert.get("kind"));
    of_its_kind.max_by_key(|episode| episode.ended_at)?.ending
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, from_value, json};

    use super::*;

    fn advice(leader: &str, phase: &str) -> Alert {
        let labels = json!({"kind": "leader", "target": format!("leader={leader}")});
        let annotations = json!({
            "summary": format!("Move the leader to {leader}."), "description": "1. Run it.",
            "protocol": "raft", "replicas": "a,b,c", "leader": leader, "phase": phase, "command": "move",
        });
        from_value(
            json!({"labels": labels, "annotations": annotations, "started_at": clock::date(0)}),
        )
        .unwrap()
    }

    fn episode(ending: &str, ended: Millis) -> Episode {
        let layout = json!({"protocol": "raft", "replicas": [], "entry": "leader"});
        let mut episode = json!({
            "kind": "leader", "started_at": clock::date(0), "ended_at": clock::date(ended),
            "ending": ending, "gain_ms": 1, "optimal": true, "earlier": [], "from": layout, "cause": "",
        });
        episode.as_object_mut().unwrap().extend(layout.as_object().unwrap().clone());
        from_value(episode).unwrap()
    }

    fn update(
        log: &mut NotificationLog,
        minute: Millis,
        alert: Option<Alert>,
        episodes: &[Episode],
    ) -> Vec<Notice> {
        let now = Moment { steady: minute * 60_000, wall: minute * 60_000 };
        log.update(alert.into_iter().collect(), episodes, now, NoticeDelays::new(300_000, 600_000))
    }

    fn events(notices: &[Notice]) -> Vec<String> {
        let line =
            |Notice { event, alert }: &Notice| format!("{} {}", event.name(), alert.get("target"));
        notices.iter().map(line).collect()
    }

    #[test]
    fn a_changed_target_resolves_the_old_alert_and_the_new_one_warns_of_it() {
        let log = &mut NotificationLog::default();
        assert_eq!(events(&update(log, 0, Some(advice("b", "firing")), &[])), ["fired leader=b"]);
        let notices = update(log, 1, Some(advice("c", "firing")), &[]);
        assert_eq!(events(&notices), ["replaced leader=b", "changed leader=c"]);
        let changed = &notices[1].alert;
        assert_eq!(changed.started_at, clock::date(60_000));
        assert_eq!(
            changed.get("summary"),
            "Move the leader to c. This replaces the advice for leader=b: do not run its command or follow its steps."
        );
        assert!(update(log, 2, Some(advice("c", "firing")), &[]).is_empty());
        assert_eq!(log.alerts, [notices[0].alert.clone(), changed.clone()]);

        // The end of the first alert must not be sent again beside its return.
        update(log, 3, Some(advice("b", "firing")), &[]);
        let ends: Vec<_> =
            log.alerts.iter().map(|alert| (alert.get("leader"), alert.ended_at)).collect();
        assert_eq!(ends, [("c", Some(clock::date(180_000))), ("b", None)]);
    }

    #[test]
    fn advice_that_ends_says_how_and_holds_no_instruction() {
        for ending in ["applied", "superseded", "faded", "withdrawn"] {
            let log = &mut NotificationLog::default();
            update(log, 0, Some(advice("b", "firing")), &[]);
            let notices = update(log, 1, None, &[episode(ending, 60_000), episode("applied", 0)]);
            assert_eq!(events(&notices), [format!("{ending} leader=b")]);
            let said = json!(notices[0].alert.annotations).to_string();
            assert!(said.contains(ending), "{said}");
            assert!(
                !["Move", "Run", "\"command\""].iter().any(|word| said.contains(word)),
                "{said}"
            );
        }
    }

    #[test]
    fn a_pause_is_told_once_it_lasts_and_flapping_adds_nothing() {
        let log = &mut NotificationLog::default();
        let mut reported = Vec::new();
        for (minute, mark) in (0..).zip("..p..pp.ff..pp............".chars()) {
            let phase = match mark {
                'p' => "paused",
                'f' => "fading",
                _ => "firing",
            };
            let notices = update(log, minute, Some(advice("b", phase)), &[]);
            reported.extend(notices.iter().map(|notice| (minute, notice.event)));
        }
        assert_eq!(reported, [(0, Event::Fired), (6, Event::Paused), (24, Event::Resumed)]);
    }

    #[test]
    fn an_alert_stored_without_a_target_keeps_its_labels_until_the_advice_changes() {
        let mut stored: Value = json!({"alerts": [advice("b", "firing")], "version": 1});
        stored["alerts"][0]["labels"] = json!({"kind": "leader"});
        let log = &mut from_value::<NotificationLog>(stored).unwrap();
        for minute in 0..2 {
            assert!(update(log, minute, Some(advice("b", "firing")), &[]).is_empty());
            assert_eq!(json!(log.alerts[0].labels), json!({"kind": "leader"}));
        }
        let notices = update(log, 2, Some(advice("c", "firing")), &[]);
        assert_eq!(events(&notices), ["replaced ", "changed leader=c"]);
        assert_eq!(notices[1].alert.get("replaces"), "leader=b");
    }
}
