//! The changes that made things worse.

use serde::{Deserialize, Serialize};

use super::review::is_in_force;
use crate::assess::Situation;
use crate::cluster::Layout;
use crate::report::Episode;
use crate::util::clock::Millis;

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Regressions {
    /// The last such change, until it is undone or has been kept for a probation.
    pub in_force: Option<Episode>,
    tried: Vec<Tried>,
}

/// The model still favours it, so it would be advised again as soon as it was undone.
#[derive(Clone, Debug, Deserialize, Serialize)]
struct Tried {
    layout: Layout,
    last_ran: Millis,
}

impl Regressions {
    pub fn add(&mut self, episode: Episode, wall: Millis) {
        self.tried.push(Tried { layout: episode.to.clone(), last_ran: wall });
        self.in_force = Some(episode);
    }

    pub fn step(&mut self, situation: &Situation, wall: Millis, probation: Millis) {
        let is_past = |time: Millis| (wall - time).abs() > probation;
        self.in_force.take_if(|episode| {
            episode.ended_at.is_some_and(|end| is_past(end.timestamp_millis()))
                || (situation.leader_is_known() && !is_in_force(episode, situation))
        });
        let today = situation.layout(&situation.today);
        for tried in self.tried.iter_mut().filter(|tried| tried.layout == today) {
            tried.last_ran = wall;
        }
        self.tried.retain(|tried| !is_past(tried.last_ran));
    }

    /// The deployments that must not be advised.
    pub fn layouts(&self) -> Vec<Layout> {
        self.tried.iter().map(|tried| tried.layout.clone()).collect()
    }
}
