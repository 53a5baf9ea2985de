use std::sync::Arc;
use std::time::Duration;

use super::icmp::Icmp;
use crate::agent::shared::Agent;

/// The demo's wide-area delay to a peer, which is added to each real round trip.
pub type AddedDelay = Box<dyn Fn(&str) -> Duration + Send>;

/// What the tasks of all peers share.
pub(super) struct Prober {
    pub agent: Arc<Agent>,
    pub icmp: Icmp,
    pub delay: Option<AddedDelay>,
}
