//! A group's observed clients at one moment.

use std::collections::BTreeMap;
use std::ops::Range;

use super::flows::Flows;
use super::looks::Unseen;
use crate::model::{Entry, SiteId};
use crate::util::clock::Millis;

/// Where clients send their requests.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Routing {
    By(Entry),
    /// All to the replica at this site, whoever leads.
    To(SiteId),
}

#[derive(Clone, Debug)]
pub struct MeasuredRouting {
    /// The one that explains the most traffic.
    pub closest: Routing,
    /// The share that it explains.
    pub explains: f64,
    /// Whether that is enough to call it the clients' routing.
    pub fits: bool,
    /// The recent traffic, or none if some of it is unknown.
    pub flows: Flows,
}

#[derive(Clone, Debug)]
pub struct PartOfDay {
    /// In UTC.
    pub hours: Range<u32>,
    pub flows: Flows,
}

#[derive(Clone, Debug)]
pub struct ObservedClients {
    pub window: Millis,
    /// Over that window, or as much of it as has been watched.
    pub flows: Flows,
    /// Those that have had enough traffic.
    pub parts_of_day: Vec<PartOfDay>,
    /// The entrances whose traffic is not known now. They count as they last were.
    pub unseen: BTreeMap<SiteId, Unseen>,
    /// Those whose traffic was never known.
    pub never_seen: Vec<SiteId>,
    pub measures_routing: bool,
    /// `None` until it is measured.
    pub routing: Option<MeasuredRouting>,
}

impl ObservedClients {
    /// A larger share of clients that could be anywhere could change any advice.
    const MOST_UNMAPPED: f64 = 0.2;
    /// The least time to watch, unless that is over a quarter of the window. It is short, so
    /// that a new user soon sees advice: the hold still stands between that and an alert.
    const LEAST_SPAN: Millis = 120_000;

    pub fn has_enough_traffic(&self) -> bool {
        self.flows.is_enough() && self.flows.span_ms >= Self::LEAST_SPAN.min(self.window / 4) as f64
    }

    pub fn is_too_unmapped(&self) -> bool {
        self.flows.unmapped_share() > Some(Self::MOST_UNMAPPED)
    }

    /// Whether the routing should be measured, and is not known or fits no rule.
    pub fn routing_is_a_guess(&self) -> bool {
        self.measures_routing && !self.routing.as_ref().is_some_and(|routing| routing.fits)
    }
}
