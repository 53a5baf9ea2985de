use crate::advice::predict::Evaluator;
use crate::advice::state::ClusterState;
use crate::cluster::Group;
use crate::measure::network::Network;
use crate::measure::readings::Readings;
use crate::model::{RttMatrix, SiteId};

/// What an offline command asks about: the flags' group, on a table's or a series' network.
pub struct Subject {
    pub network: Network,
    pub group: Group,
    /// Sites that lack the links to take part, or are unfit to.
    pub left_out: Vec<SiteId>,
    readings: Readings,
}

impl Subject {
    pub fn new(network: Network, group: Group, left_out: Vec<SiteId>) -> Self {
        let readings = Readings::none(network.matrix.sites().len());
        Self { network, group, left_out, readings }
    }

    pub fn matrix(&self) -> &RttMatrix {
        &self.network.matrix
    }

    pub fn evaluator(&self) -> Evaluator<'_> {
        self.evaluator_of(&self.group)
    }

    /// For some variation of the group, on the same network.
    pub fn evaluator_of<'a>(&'a self, group: &'a Group) -> Evaluator<'a> {
        Evaluator::new(ClusterState::new(&self.network, group, &self.readings)).with_every_client()
    }

    /// Names each site whose probes stalled or vanished for longer than the election time-out.
    pub fn warn_of_lapses(&self, sites: &[SiteId]) {
        let state = self.evaluator().state;
        let timeout = humantime::format_duration(self.group.election_timeout);
        for &site in sites {
            let outage_counts = self.network.site_status(site).outage_counts;
            let lapsed = match (outage_counts.stalled, outage_counts.vanished) {
                (0, 0) => continue,
                (_, 0) => "stalled",
                (0, _) => "dropped off the network",
                _ => "stalled or dropped off the network",
            };
            let times = match outage_counts.stalled + outage_counts.vanished {
                1 => "once".to_owned(),
                times => format!("{times} times"),
            };
            let verdict = if state.why_unfit(site).is_empty() {
                "once may be a restart, so it is not ruled out"
            } else {
                "it is unfit, and is not proposed unless you name it"
            };
            let name = self.matrix().name(site);
            tracing::warn!(
                "{name} {lapsed} {times} for longer than the election time-out of {timeout}; {verdict}"
            );
        }
    }
}
