//! Batches the notifications of named groups, so that one event makes one message.

use serde::{Deserialize, Serialize};

use crate::cluster::GroupId;
use crate::controller::notification_log::{Event, Notice, NotificationLogs};
use crate::report::Ending;
use crate::util::clock::Millis;

/// Notifications of advice that have yet to be sent.
///
/// After one change in the network, each group's gain crosses its threshold at its own time, as the
/// window fills. The groups' holds then end just as far apart, so the first notification waits for
/// the rest.
#[derive(Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Digest {
    notices: Vec<Notice>,
    /// When the first notification was added, on the wall clock.
    since: Millis,
}

impl Digest {
    pub fn add(&mut self, notice: Notice, wall: Millis) {
        if self.notices.is_empty() {
            self.since = wall;
        }
        let same = |known: &Notice| known.alert.labels == notice.alert.labels;
        let earlier = self.notices.iter().rposition(same);
        let open = earlier.filter(|&index| self.notices[index].alert.ended_at.is_none());
        let event = match (open.map(|index| self.notices.remove(index).event), notice.event) {
            // The alert ended before any receiver heard of it. Slack is not told of a replaced
            // alert, so the end of an alert that replaced another must still be sent.
            (Some(Event::Fired), Event::Replaced | Event::Resolved(_))
            | (Some(Event::Changed), Event::Replaced)
            | (Some(Event::Paused), Event::Resumed) => return,
            (Some(first @ (Event::Fired | Event::Changed)), Event::Paused | Event::Resumed) => {
                first
            }
            (_, event) => event,
        };
        self.notices.push(Notice { event, ..notice });
    }

    /// Takes all notifications, unless more are due before the first has waited for `longest`. A
    /// warning that advice is no longer safe never waits. Each alert that still fires is refreshed
    /// from `logs`.
    pub fn take_if_due(
        &mut self,
        logs: &NotificationLogs,
        more_in: Option<Millis>,
        longest: Millis,
        wall: Millis,
    ) -> Vec<Notice> {
        let waited = (wall - self.since).abs();
        let warns = |notice: &Notice| {
            matches!(notice.event, Event::Paused | Event::Resolved(Some(Ending::Withdrawn)))
        };
        if !self.notices.iter().any(warns)
            && more_in.is_some_and(|more_in| waited + more_in.max(0) < longest)
        {
            return Vec::new();
        }
        let mut notices = std::mem::take(&mut self.notices);
        for Notice { alert, .. } in notices.iter_mut().filter(|each| each.alert.ended_at.is_none())
        {
            let log = logs.by_group.get(&GroupId::new(alert.get("group")));
            let mut known = log.into_iter().flat_map(|log| &log.alerts);
            if let Some(now) = known.find(|now| now.labels == alert.labels) {
                *alert = now.clone();
            }
        }
        notices
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::render::Alert;
    use crate::util::clock;

    fn notice(group: &str, event: Event) -> Notice {
        let mut alert = Alert::new("Move", "c", &[("group", Some(group))], &[], clock::date(0));
        alert.ended_at = matches!(event, Event::Resolved(_)).then(|| clock::date(1));
        Notice { event, alert }
    }

    fn take(digest: &mut Digest, more_in: Option<Millis>, wall: Millis) -> Vec<String> {
        let notices = digest.take_if_due(&NotificationLogs::default(), more_in, 300, wall);
        let line = |each: &Notice| format!("{} {}", each.alert.get("group"), each.event.name());
        notices.iter().map(line).collect()
    }

    #[test]
    fn a_digest_waits_for_holds_that_are_about_to_end_and_no_longer_than_its_limit() {
        let digest = &mut Digest::default();
        digest.add(notice("a", Event::Fired), 1000);
        assert!(take(digest, Some(30), 1000).is_empty());
        digest.add(notice("b", Event::Fired), 1030);
        assert_eq!(take(digest, None, 1030), ["a fired", "b fired"]);

        digest.add(notice("c", Event::Fired), 2000);
        assert_eq!(take(digest, Some(500), 2000), ["c fired"]);
        digest.add(notice("d", Event::Fired), 3000);
        assert!(take(digest, Some(0), 3299).is_empty());
        assert_eq!(take(digest, Some(0), 3300), ["d fired"]);
        digest.add(notice("d", Event::Paused), 4000);
        assert_eq!(take(digest, Some(0), 4000), ["d paused"]);
    }

    #[test]
    fn advice_that_ends_while_it_waits_is_never_sent() {
        let digest = &mut Digest::default();
        for (group, event) in [
            ("a", Event::Fired),
            ("b", Event::Fired),
            ("c", Event::Paused),
            ("a", Event::Resolved(None)),
            ("b", Event::Paused),
            ("c", Event::Resolved(None)),
        ] {
            digest.add(notice(group, event), 0);
        }
        assert_eq!(take(digest, None, 0), ["b fired", "c resolved"]);
    }
}
