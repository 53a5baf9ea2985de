use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use super::proof::Proof;
use super::searches::Searches;
use crate::cluster::{Kind, Layout};
use crate::model::{Latency, Protocol, SiteId};
use crate::search::SearchError;

/// What to work out. The default asks for nothing.
#[derive(Clone, Default)]
pub struct Question<'a> {
    /// The protocols to find the best placements for.
    pub search: &'a [Protocol],
    /// Whether clients enter those placements as they do today. Otherwise they go to the leader.
    pub keep_routing: bool,
    /// How many to find for each protocol, if more than one.
    pub top: usize,
    /// Shared by all the searches.
    pub time_limit: Duration,
    pub cancel: Option<&'a AtomicBool>,
    /// Good placements, such as the last answers. They only speed the searches up.
    pub hints: Option<&'a BTreeMap<Protocol, Vec<SiteId>>>,
    /// Protocols whose hint is only to be priced anew, with the proof from when it was found.
    pub resting: Option<&'a BTreeMap<Protocol, Proof>>,
    /// Set if it is not this group's turn to search, so that only placements that are known are
    /// priced.
    pub postponed: Option<&'a LastTurn>,
    /// Where the answers are shared with other groups.
    pub shared: Option<&'a Searches>,
    /// Asks, too, which changes to today's deployment are worth making.
    pub advice: Option<Advice<'a>>,
}

/// What a group's searches found when it last had its turn, beside the hints. It stands until the next.
#[derive(Clone, Default)]
pub struct LastTurn {
    /// For each protocol that had no placement, why.
    pub errors: BTreeMap<Protocol, SearchError>,
    /// The sites of the placements that were options, and how far their searches got.
    pub sites: Vec<SiteId>,
    pub proof: Option<Proof>,
}

#[derive(Clone, Copy)]
pub struct Advice<'a> {
    pub thresholds: &'a Thresholds,
    /// Changes to judge whether or not they are the best of their kind.
    pub targets: &'a [Target],
    /// Deployments that were tried, and made things worse.
    pub regretted: &'a [Layout],
}

/// What makes a change worth its trouble.
#[derive(Clone, Debug)]
pub struct Thresholds {
    pub min_gain: Latency,
    pub min_gain_ratio: f64,
    /// What a switch of protocol must gain on top, since the models err by this much between
    /// protocols.
    pub model_error: Latency,
    /// How many times the usual gain it takes, where a change moves the leader.
    pub leader_factor: f64,
    /// The kinds of change that the owner would act on.
    pub wanted: Vec<Kind>,
}

impl Thresholds {
    /// The least gain on this latency that counts.
    pub fn on(&self, latency: Latency) -> Latency {
        self.min_gain.max(latency * self.min_gain_ratio)
    }
}

/// A change that was named earlier.
#[derive(Clone, Debug)]
pub struct Target {
    pub kind: Kind,
    pub layout: Layout,
    pub firing: bool,
}
