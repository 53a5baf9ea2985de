//! What replicas said of themselves before the window began, or before a restart.

use serde::{Deserialize, Serialize};

use crate::assess::{LeaderSource, Situation};
use crate::measure::readings::{Readings, Sources};
use crate::model::RttMatrix;

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Roles {
    discovered_leader: Option<String>,
    /// Replicas that have stopped. They stay so until they answer, whichever daemon restarts.
    stopped: Vec<String>,
}

impl Roles {
    /// Adds what is remembered to fresh readings.
    pub fn complete(&mut self, readings: &mut Readings, sites: &RttMatrix, sources: &Sources) {
        // What was discovered must not outlive the means to discover its successor.
        self.discovered_leader.take_if(|_| !sources.discovers_leader);
        readings.last_leader = self.discovered_leader.as_ref().and_then(|name| sites.find(name));

        for id in self.stopped.iter().filter_map(|name| sites.find(name)) {
            let site = &mut readings.sites[id];
            let is_back =
                site.claim.is_some_and(|claim| readings.now - claim.last <= readings.claim_life);
            site.stopped |= !is_back && sources.report_role.contains(&id);
        }
        let stopped = sites.ids().filter(|&id| readings.sites[id].stopped);
        self.stopped = stopped.map(|id| sites.name(id).to_owned()).collect();
    }

    pub fn note_leader(&mut self, situation: &Situation) {
        if situation.leader_source == Some(LeaderSource::Discovered) {
            self.discovered_leader = situation.today.leader.map(|site| situation.name(site).into());
        }
    }
}
