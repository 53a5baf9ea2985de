//! What webhooks and Slack are sent, for one piece of news or for several.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::controller::ledger::{Event, Notice};
use crate::present::Alert;

/// The bytes that a webhook's digest may spend on its alerts, and on the names of its groups. The
/// whole body then stays under the megabyte that most servers accept.
const WEBHOOK_ALERT_BYTES: usize = 700_000;
const WEBHOOK_NAME_BYTES: usize = 100_000;
/// The limits of a digest for Slack, which splits a text of over 4,000 characters.
const SLACK_LINE_BYTES: usize = 1200;
const SLACK_NAME_BYTES: usize = 2400;

fn status(alert: &Alert) -> &'static str {
    if alert.ended_at.is_some() { "resolved" } else { "firing" }
}

pub fn for_webhook(alert: &Alert, event: Event) -> Value {
    let Alert { labels, annotations, started_at, ended_at } = alert;
    json!({"status": status(alert), "event": event.name(), "labels": labels, "annotations": annotations, "started_at": started_at, "ended_at": ended_at})
}

pub fn for_slack(alert: &Alert, event: Event) -> Value {
    let is_due = alert.ended_at.is_none() && !alert.is_paused();
    let details = if is_due { alert.get("description") } else { "" };
    let [name, cluster, summary] = ["alertname", "cluster", "summary"].map(|key| alert.get(key));
    let news = match event {
        Event::Fired | Event::Resolved(None) => String::new(),
        _ => format!(": {}", event.name()),
    };
    let of_group = alert.labels.get("group").map(|group| format!(", group {group}"));
    let place = format!("cluster {cluster}{}", of_group.unwrap_or_default());
    slack_text(&format!("[{}] {name} in {place}{news}\n{summary}\n{details}", status(alert)))
}

/// With its three control characters escaped and formatting off, a name cannot mention or link.
fn slack_text(text: &str) -> Value {
    let text = text.trim_end().replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    json!({"text": text, "mrkdwn": false})
}

/// What the two kinds of digest have in common.
struct Gist<'a> {
    status: &'static str,
    cluster: &'a str,
    groups: BTreeSet<&'a str>,
    summary: String,
    /// Firing alerts come first, with the largest gain at the top.
    notices: Vec<&'a Notice>,
}

impl<'a> Gist<'a> {
    fn of(notices: &[&'a Notice]) -> Self {
        let mut counts = indexmap::IndexMap::<_, usize>::new();
        for Notice { event, alert } in notices {
            *counts.entry(format!("{} {}", alert.get("alertname"), event.name())).or_default() += 1;
        }
        let counts: Vec<String> = counts.iter().map(|(what, n)| format!("{n} {what}")).collect();
        let groups: BTreeSet<&str> = notices.iter().map(|each| each.alert.get("group")).collect();
        let noun = if groups.len() == 1 { "group" } else { "groups" };
        let rank = |notice: &Notice| match notice.alert.ended_at {
            None => notice.alert.get("gain_ms").parse().unwrap_or(0.0),
            Some(_) => f64::NEG_INFINITY,
        };
        let mut ranked = notices.to_vec();
        ranked.sort_by(|a, b| rank(b).total_cmp(&rank(a)));
        Self {
            status: ranked.first().map_or("", |first| status(&first.alert)),
            cluster: ranked.first().map_or("", |first| first.alert.get("cluster")),
            summary: format!("News of {} {noun}: {}.", groups.len(), counts.join(", ")),
            groups,
            notices: ranked,
        }
    }
}

/// The first items, as many as fit.
fn within<T: ToString>(bytes: usize, items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut used = 0;
    let fits = |item: &T| {
        used += item.to_string().len() + 2;
        used <= bytes
    };
    items.into_iter().take_while(fits).collect()
}

pub fn digest_for_webhook(notices: &[&Notice]) -> Value {
    let Gist { status, cluster, groups, summary, notices } = Gist::of(notices);
    let bodies = notices.iter().map(|notice| for_webhook(&notice.alert, notice.event));
    let alerts = within(WEBHOOK_ALERT_BYTES, bodies);
    let names = within(WEBHOOK_NAME_BYTES, groups.iter().map(|name| json!(name)));
    json!({
        "status": status,
        "event": "digest",
        "labels": {"alertname": "GroupDigest", "cluster": cluster},
        "annotations": {"summary": summary},
        "started_at": notices.iter().map(|notice| notice.alert.started_at).min(),
        "ended_at": notices.iter().map(|notice| notice.alert.ended_at).max().filter(|_| status == "resolved"),
        "omitted_groups": groups.len() - names.len(),
        "omitted_alerts": notices.len() - alerts.len(),
        "groups": names,
        "alerts": alerts,
    })
}

pub fn digest_for_slack(notices: &[&Notice]) -> Value {
    let Gist { status, cluster, summary, notices, .. } = Gist::of(notices);
    let line = |Notice { event, alert }: &Notice| {
        format!("{} ({}): {}", alert.get("group"), event.name(), alert.get("summary"))
    };
    let mut lines = within(SLACK_LINE_BYTES, notices.iter().copied().map(line));
    let groups: BTreeSet<&str> =
        notices[lines.len()..].iter().map(|notice| notice.alert.get("group")).collect();
    if !groups.is_empty() {
        let names = within(SLACK_NAME_BYTES, groups.iter().copied());
        let more = Some(groups.len() - names.len()).filter(|&more| more > 0);
        let more = more.map(|more| format!(" and {more} more")).unwrap_or_default();
        lines.push(format!("Also: {}{more}.", names.join(", ")));
    }
    lines.push("`quorumscope status --group NAME` has the details.".into());
    slack_text(&format!("[{status}] Cluster {cluster}. {summary}\n{}", lines.join("\n")))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::util::clock;

    #[test]
    fn a_digest_of_any_number_of_groups_is_bounded_and_counts_what_it_leaves_out() {
        let notice = |n: usize| {
            let group = format!("<!channel>-{n}");
            let (summary, gain) = ("Move it. ".repeat(9), n.to_string());
            let text = [("summary", Some(&*summary)), ("gain_ms", Some(&*gain))];
            let alert = Alert::new("Move", "c", &[("group", Some(&group))], &text, clock::date(0));
            Notice { event: Event::Fired, alert }
        };
        let notices: Vec<Notice> = (0..10_000).map(notice).collect();
        let notices: Vec<&Notice> = notices.iter().collect();

        let body = digest_for_webhook(&notices);
        assert!(body.to_string().len() < 1_000_000);
        assert_eq!(body["annotations"]["summary"], "News of 10000 groups: 10000 Move fired.");
        assert_eq!(body["alerts"][0]["labels"]["group"], "<!channel>-9999");
        for (listed, omitted) in [("alerts", "omitted_alerts"), ("groups", "omitted_groups")] {
            let listed = body[listed].as_array().unwrap().len() as u64;
            assert_eq!(listed + body[omitted].as_u64().unwrap(), 10_000);
        }

        let message = digest_for_slack(&notices);
        let text = message["text"].as_str().unwrap();
        assert!(text.replace("&lt;", "<").replace("&gt;", ">").len() < 4000, "{text}");
        assert!(!text.contains('<') && text.contains(" more."), "{text}");
    }
}
