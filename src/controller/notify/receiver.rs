//! The three kinds of receiver, and the bodies that each is sent, for one alert or for a digest.

use crate::render::counted;
use std::collections::BTreeSet;
use std::time::Duration;
use strum::IntoStaticStr;

use anyhow::Result;
use chrono::{DateTime, TimeDelta, Utc};
use reqwest::StatusCode;
use reqwest::header::RETRY_AFTER;
use serde_json::{Value, json};

use crate::config::{Config, Endpoint};
use crate::controller::notification_log::{Event, Notice};
use crate::render::Alert;
use crate::runtime::http::{Access, client, digest};
use crate::util::clock;

const ALERTS_ROUTE: &str = "/api/v2/alerts";

#[derive(Clone, Copy, PartialEq, IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
pub enum ReceiverKind {
    Alertmanager,
    Webhook,
    Slack,
}

#[derive(Clone, PartialEq)]
pub struct Receiver {
    pub kind: ReceiverKind,
    pub endpoint: Endpoint,
}

/// A receiver's response to a message.
pub struct ReceiverResponse {
    pub status: StatusCode,
    /// How long the receiver asks to be sent nothing.
    pub retry_after: Option<Duration>,
}

impl ReceiverResponse {
    pub fn accepted(self) -> Result<()> {
        client::require_success(self.status)
    }
}

impl Receiver {
    pub fn all(config: &Config) -> Vec<Self> {
        let alerts = &config.alerts;
        let lists = [
            (ReceiverKind::Alertmanager, &alerts.alertmanagers),
            (ReceiverKind::Webhook, &alerts.webhooks),
            (ReceiverKind::Slack, &alerts.slack_webhooks),
        ];
        let mut all = Vec::new();
        for (kind, endpoints) in lists {
            for endpoint in endpoints {
                let receiver = Self { kind, endpoint: endpoint.clone() };
                if !all.contains(&receiver) {
                    all.push(receiver);
                }
            }
        }
        all
    }

    pub fn type_name(&self) -> &'static str {
        self.kind.into()
    }

    pub fn describe(&self) -> String {
        format!("the {} at {}", self.type_name(), self.endpoint)
    }

    /// The receiver's name in the outbox.
    pub fn key(&self) -> String {
        digest(&format!("{} {}", self.type_name(), self.endpoint.reveal()))
    }

    /// The body that tells a webhook or Slack of one alert.
    pub fn body(&self, alert: &Alert, event: Event) -> String {
        let is_slack = self.kind == ReceiverKind::Slack;
        if is_slack { for_slack(alert, event) } else { for_webhook(alert, event) }.to_string()
    }

    /// The body that tells a webhook or Slack of several named groups.
    pub(super) fn digest(&self, notices: &[&Notice]) -> String {
        let is_slack = self.kind == ReceiverKind::Slack;
        if is_slack { digest_for_slack(notices) } else { digest_for_webhook(notices) }.to_string()
    }

    /// The body for an Alertmanager. Firing alerts end after `lifetime`, unless they are sent
    /// again. Times are kept in order and out of the future, in case the clock has been set back.
    pub fn for_alertmanager(alerts: &[Alert], now: DateTime<Utc>, lifetime: TimeDelta) -> String {
        let one = |alert: &Alert| {
            let ends = alert.ended_at.map_or(now + lifetime, |ended| ended.min(now));
            let starts = alert.started_at.min(now).min(ends);
            json!({"labels": alert.labels, "annotations": alert.annotations, "startsAt": starts, "endsAt": ends})
        };
        alerts.iter().map(one).collect::<Value>().to_string()
    }

    pub async fn post(&self, access: &Access, body: String) -> Result<ReceiverResponse> {
        let mut url = self.endpoint.reveal().clone();
        if self.kind == ReceiverKind::Alertmanager {
            url = self.endpoint.join(ALERTS_ROUTE).parse()?;
        }
        let request =
            access.external_client()?.post(url).header("Content-Type", "application/json");
        let response = client::send(request.body(body)).await?;
        let header = response.headers().get(RETRY_AFTER).and_then(|value| value.to_str().ok());
        let retry_after =
            header.and_then(|text| parse_retry_after(text, clock::date(clock::wall())));
        Ok(ReceiverResponse { status: client::read(response, 1 << 20).await?.status, retry_after })
    }
}

/// `Retry-After` holds seconds, or a date.
fn parse_retry_after(header: &str, now: DateTime<Utc>) -> Option<Duration> {
    match header.parse() {
        Ok(seconds) => Some(Duration::from_secs(seconds)),
        Err(_) => (DateTime::parse_from_rfc2822(header).ok()?.to_utc() - now).to_std().ok(),
    }
}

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

fn for_webhook(alert: &Alert, event: Event) -> Value {
    let Alert { labels, annotations, started_at, ended_at } = alert;
    json!({"status": status(alert), "event": event.name(), "labels": labels, "annotations": annotations, "started_at": started_at, "ended_at": ended_at})
}

fn for_slack(alert: &Alert, event: Event) -> Value {
    let is_due = alert.ended_at.is_none() && !alert.is_paused();
    let details = if is_due { alert.get("description") } else { "" };
    let [name, cluster, summary] = ["alertname", "cluster", "summary"].map(|key| alert.get(key));
    let suffix = match event {
        Event::Fired | Event::Resolved(None) => String::new(),
        _ => format!(": {}", event.name()),
    };
    let of_group = alert.labels.get("group").map(|group| format!(", group {group}"));
    let place = format!("cluster {cluster}{}", of_group.unwrap_or_default());
    slack_text(&format!("[{}] {name} in {place}{suffix}\n{summary}\n{details}", status(alert)))
}

/// With its three control characters escaped and formatting off, a name cannot mention or link.
fn slack_text(text: &str) -> Value {
    let text = text.trim_end().replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    json!({"text": text, "mrkdwn": false})
}

/// What the two kinds of digest have in common.
struct DigestSummary<'a> {
    status: &'static str,
    cluster: &'a str,
    groups: BTreeSet<&'a str>,
    summary: String,
    /// Firing alerts come first, with the largest gain at the top.
    notices: Vec<&'a Notice>,
}

impl<'a> DigestSummary<'a> {
    fn of(notices: &[&'a Notice]) -> Self {
        let mut counts = indexmap::IndexMap::<_, usize>::new();
        for Notice { event, alert } in notices {
            *counts.entry(format!("{} {}", alert.get("alertname"), event.name())).or_default() += 1;
        }
        let counts: Vec<String> = counts.iter().map(|(what, n)| format!("{n} {what}")).collect();
        let groups: BTreeSet<&str> = notices.iter().map(|each| each.alert.get("group")).collect();

        let rank = |notice: &Notice| match notice.alert.ended_at {
            None => notice.alert.get("gain_ms").parse().unwrap_or(0.0),
            Some(_) => f64::NEG_INFINITY,
        };
        let mut ranked = notices.to_vec();
        ranked.sort_by(|a, b| rank(b).total_cmp(&rank(a)));
        Self {
            status: ranked.first().map_or("", |first| status(&first.alert)),
            cluster: ranked.first().map_or("", |first| first.alert.get("cluster")),
            summary: format!("News of {}: {}.", counted(groups.len(), "group"), counts.join(", ")),
            groups,
            notices: ranked,
        }
    }
}

/// The first items, as many as fit.
fn take_within<T: ToString>(bytes: usize, items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut used = 0;
    let fits = |item: &T| {
        used += item.to_string().len() + 2;
        used <= bytes
    };
    items.into_iter().take_while(fits).collect()
}

fn digest_for_webhook(notices: &[&Notice]) -> Value {
    let DigestSummary { status, cluster, groups, summary, notices } = DigestSummary::of(notices);
    let bodies = notices.iter().map(|notice| for_webhook(&notice.alert, notice.event));
    let alerts = take_within(WEBHOOK_ALERT_BYTES, bodies);
    let names = take_within(WEBHOOK_NAME_BYTES, groups.iter().map(|name| json!(name)));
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

fn digest_for_slack(notices: &[&Notice]) -> Value {
    let DigestSummary { status, cluster, summary, notices, .. } = DigestSummary::of(notices);
    let line = |Notice { event, alert }: &Notice| {
        format!("{} ({}): {}", alert.get("group"), event.name(), alert.get("summary"))
    };
    let mut lines = take_within(SLACK_LINE_BYTES, notices.iter().copied().map(line));
    let groups: BTreeSet<&str> =
        notices[lines.len()..].iter().map(|notice| notice.alert.get("group")).collect();
    if !groups.is_empty() {
        let names = take_within(SLACK_NAME_BYTES, groups.iter().copied());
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

    #[test]
    fn a_wait_is_in_seconds_or_until_a_date() {
        let now = "2026-01-05T10:00:00Z".parse().unwrap();
        let seconds = |header| parse_retry_after(header, now).map(|wait| wait.as_secs());
        assert_eq!(seconds("30"), Some(30));
        assert_eq!(seconds("Mon, 05 Jan 2026 10:02:00 GMT"), Some(120));
        for useless in ["Mon, 05 Jan 2026 09:00:00 GMT", "-1", "soon", ""] {
            assert_eq!(seconds(useless), None, "{useless}");
        }
    }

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
