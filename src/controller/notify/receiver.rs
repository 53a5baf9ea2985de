//! The three types of receiver.

use std::time::Duration;

use anyhow::Result;
use chrono::{DateTime, TimeDelta, Utc};
use reqwest::StatusCode;
use reqwest::header::RETRY_AFTER;
use serde_json::{Value, json};

use super::bodies::{digest_for_slack, digest_for_webhook, for_slack, for_webhook};
use crate::config::{Config, Endpoint};
use crate::controller::ledger::{Event, Notice};
use crate::present::Alert;
use crate::runtime::http::{Access, client, digest};
use crate::util::clock;

const ALERTS_ROUTE: &str = "/api/v2/alerts";

#[derive(Clone, Copy, PartialEq)]
pub enum Dialect {
    Alertmanager,
    Webhook,
    Slack,
}

#[derive(Clone, PartialEq)]
pub struct Receiver {
    pub dialect: Dialect,
    pub endpoint: Endpoint,
}

/// A receiver's response to a message.
pub struct Receipt {
    pub status: StatusCode,
    /// How long the receiver asks to be sent nothing.
    pub retry_after: Option<Duration>,
}

impl Receipt {
    pub fn accepted(self) -> Result<()> {
        client::require_success(self.status)
    }
}

impl Receiver {
    pub fn all(config: &Config) -> Vec<Self> {
        let alerts = &config.alerts;
        let lists = [
            (Dialect::Alertmanager, &alerts.alertmanagers),
            (Dialect::Webhook, &alerts.webhooks),
            (Dialect::Slack, &alerts.slack_webhooks),
        ];
        let mut all = Vec::new();
        for (dialect, endpoints) in lists {
            for endpoint in endpoints {
                let receiver = Self { dialect, endpoint: endpoint.clone() };
                if !all.contains(&receiver) {
                    all.push(receiver);
                }
            }
        }
        all
    }

    pub fn type_name(&self) -> &'static str {
        match self.dialect {
            Dialect::Alertmanager => "alertmanager",
            Dialect::Webhook => "webhook",
            Dialect::Slack => "slack",
        }
    }

    /// The receiver's name in the outbox.
    pub fn key(&self) -> String {
        digest(&format!("{} {}", self.type_name(), self.endpoint.reveal()))
    }

    /// The body that tells a webhook or Slack of one alert.
    pub fn body(&self, alert: &Alert, event: Event) -> String {
        if self.dialect == Dialect::Slack {
            for_slack(alert, event)
        } else {
            for_webhook(alert, event)
        }
        .to_string()
    }

    /// The body that tells a webhook or Slack of several named groups.
    pub(super) fn digest(&self, notices: &[&Notice]) -> String {
        if self.dialect == Dialect::Slack {
            digest_for_slack(notices)
        } else {
            digest_for_webhook(notices)
        }
        .to_string()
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

    pub async fn post(&self, access: &Access, body: String) -> Result<Receipt> {
        let mut url = self.endpoint.reveal().clone();
        if self.dialect == Dialect::Alertmanager {
            url = self.endpoint.join(ALERTS_ROUTE).parse()?;
        }
        let request = access.outside()?.post(url).header("Content-Type", "application/json");
        let response = client::send(request.body(body)).await?;
        let header = response.headers().get(RETRY_AFTER).and_then(|value| value.to_str().ok());
        let retry_after = header.and_then(|text| wait_in(text, clock::date(clock::wall())));
        Ok(Receipt { status: client::read(response, 1 << 20).await?.status, retry_after })
    }
}

/// `Retry-After` holds seconds, or a date.
fn wait_in(header: &str, now: DateTime<Utc>) -> Option<Duration> {
    match header.parse() {
        Ok(seconds) => Some(Duration::from_secs(seconds)),
        Err(_) => (DateTime::parse_from_rfc2822(header).ok()?.to_utc() - now).to_std().ok(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wait_is_in_seconds_or_until_a_date() {
        let now = "2026-01-05T10:00:00Z".parse().unwrap();
        let seconds = |header| wait_in(header, now).map(|wait| wait.as_secs());
        assert_eq!(seconds("30"), Some(30));
        assert_eq!(seconds("Mon, 05 Jan 2026 10:02:00 GMT"), Some(120));
        for useless in ["Mon, 05 Jan 2026 09:00:00 GMT", "-1", "soon", ""] {
            assert_eq!(seconds(useless), None, "{useless}");
        }
    }
}
