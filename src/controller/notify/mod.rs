//! Delivers alerts. Each receiver has a task of its own, so one that hangs holds up no other.

mod digest;
mod receiver;

use std::sync::Arc;
use std::time::Duration;

use chrono::TimeDelta;
use tokio::time::{Instant, sleep_until};

use super::notification_log::{LIFETIME, Notice};
use super::shared::{Controller, Destination};
use crate::config::Config;
use crate::runtime::daemon::{FaultLog, current, lock};
use crate::runtime::store::Message;
use crate::util::clock;

pub(super) use digest::Digest;
pub use receiver::{Receiver, ReceiverKind, ReceiverResponse};

pub use super::notification_log::Event;

const FIRST_RETRY_DELAY: Duration = Duration::from_millis(500);
const MAX_RETRY_DELAY: Duration = Duration::from_secs(300);
/// The longest `Retry-After` that is obeyed. Any longer, and alerts could expire in an
/// Alertmanager.
const MAX_RETRY_AFTER: Duration = Duration::from_mins(15);
/// A resolved alert is repeated this long after an Alertmanager has accepted it. Any longer, and
/// the repeat could cancel the same alert from a second controller.
const REPEAT_RESOLVED: TimeDelta = TimeDelta::minutes(2);

/// The outbox's messages for notifications that are sent together: one for each receiver.
pub(super) fn messages(config: &Config, notices: &[Notice]) -> Vec<Message> {
    let message = |receiver: Receiver| {
        let is_for_it = |notice: &&Notice| match receiver.kind {
            ReceiverKind::Alertmanager => false,
            ReceiverKind::Webhook => true,
            // People need only the next notice, which names both targets.
            ReceiverKind::Slack => notice.event != Event::Replaced,
        };
        let body = match notices.iter().filter(is_for_it).collect::<Vec<_>>()[..] {
            [] => return None,
            [only] => receiver.body(&only.alert, only.event),
            ref several => receiver.digest(several),
        };
        Some(Message { receiver: receiver.key(), body })
    };
    Receiver::all(config).into_iter().filter_map(message).collect()
}

pub(super) async fn deliver_to_all(controller: &Arc<Controller>) {
    let deliver = async |controller, receiver: Receiver| {
        let (fault_log, quiet_until) = (FaultLog::default(), Instant::now());
        let mut task = DeliveryTask { controller, receiver, fault_log, retry: None, quiet_until };
        // The receiver's counters are exported from the start, at zero.
        task.count(0, 0);
        match task.receiver.kind {
            ReceiverKind::Alertmanager => task.sync_alertmanager().await,
            ReceiverKind::Webhook | ReceiverKind::Slack => task.drain_outbox().await,
        }
    };
    controller.for_each(Receiver::all, deliver).await;
}

struct DeliveryTask {
    controller: Arc<Controller>,
    receiver: Receiver,
    fault_log: FaultLog,
    /// How long to wait, if the last request failed.
    retry: Option<Duration>,
    /// The receiver has asked to be sent nothing before this.
    quiet_until: Instant,
}

impl DeliveryTask {
    /// An Alertmanager keeps nothing across its restart, so it is sent every alert, on a timer that
    /// is independent of the evaluation schedule.
    async fn sync_alertmanager(&mut self) {
        let mut updates = self.controller.notifications.subscribe();
        let mut delivered_at = clock::date(0);
        loop {
            sleep_until(self.quiet_until).await;
            let (mut alerts, version) = {
                let logs = updates.borrow();
                (logs.alerts().cloned().collect::<Vec<_>>(), logs.version)
            };
            let now = clock::date(clock::wall());
            alerts.retain(|alert| {
                alert.ended_at.is_none_or(|end| end > delivered_at.min(now) - REPEAT_RESOLVED)
            });
            if alerts.is_empty() {
                self.retry = None;
            } else if self.send(Receiver::for_alertmanager(&alerts, now, LIFETIME)).await {
                delivered_at = now;
            }
            let resend = current(&self.controller.lifecycle.live).config.alerts.resend_interval;
            let change = async { updates.wait_for(|logs| logs.version != version).await.is_ok() };
            tokio::time::timeout(self.retry.map_or(resend, |retry| retry.min(resend)), change)
                .await
                .ok();
        }
    }

    /// Sends the outbox's messages in order, and each at least once.
    async fn drain_outbox(&mut self) {
        let controller = self.controller.clone();
        let key = self.receiver.key();
        let mut updates = controller.notifications.subscribe();
        let mut sent = None;
        loop {
            sleep_until(self.quiet_until).await;
            if let Ok(Some(message)) = controller.store.next_message(&key).await {
                // A message that could not be deleted from the outbox is still not sent twice.
                if sent != Some(message.id) && !self.send(message.body).await {
                    tokio::time::sleep(self.retry.unwrap_or(FIRST_RETRY_DELAY)).await;
                    continue;
                }
                sent = Some(message.id);
                if controller.store.remove_message(message.id).await.is_ok() {
                    continue;
                }
            }
            updates.changed().await.ok();
        }
    }

    /// Returns false if the request should be retried.
    async fn send(&mut self, body: String) -> bool {
        let setup = current(&self.controller.lifecycle.live);
        let response = self.receiver.post(&setup.access, body).await;
        if let Ok(ReceiverResponse { status, retry_after: Some(wait) }) = &response
            && !status.is_success()
        {
            self.quiet_until = Instant::now() + MAX_RETRY_AFTER.min(*wait);
        }
        // Retrying a body that the receiver rejects as invalid would block all that follow it.
        let is_rejected = response
            .as_ref()
            .is_ok_and(|response| matches!(response.status.as_u16(), 400 | 413 | 422));
        let what = self.receiver.describe();
        let accepted =
            self.fault_log.note(&what, response.and_then(ReceiverResponse::accepted)).is_some();
        self.count(accepted.into(), (!accepted).into());
        let longer = self.retry.map_or(FIRST_RETRY_DELAY, |retry| {
            retry.mul_f64(1.5 + fastrand::f64()).min(MAX_RETRY_DELAY)
        });
        self.retry = (!accepted && !is_rejected).then_some(longer);
        self.retry.is_none()
    }

    fn count(&self, accepted: u64, failed: u64) {
        let (type_name, host) = (self.receiver.type_name(), self.receiver.endpoint.to_string());
        let mut stats = lock(&self.controller.stats);
        let deliveries = stats.deliveries.entry(Destination { type_name, host }).or_default();
        deliveries.accepted += accepted;
        deliveries.failed += failed;
    }
}
