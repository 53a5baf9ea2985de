use crate::assess::Situation;
use crate::cluster::{ClientWeight, Group};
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

    pub fn situation(&self) -> Situation<'_> {
        self.situation_of(&self.group)
    }

    /// Some variation of the group, on the same network.
    pub fn situation_of<'a>(&'a self, group: &'a Group) -> Situation<'a> {
        let mut situation = Situation::new(&self.network, group, &self.readings);
        // A controller carries on without the clients that a cut link strands. An answer to a
        // question must count every client that was asked about.
        if !situation.unserved.is_empty() {
            ClientWeight::apply(&group.workload.clients, &mut situation.scenario).ok();
        }
        situation
    }

    /// Names each site whose probes stalled or vanished for longer than the election time-out.
    pub fn warn_of_lapses(&self, sites: &[SiteId]) {
        let situation = self.situation();
        let timeout = humantime::format_duration(self.group.election_timeout);
        for &site in sites {
            let conduct = self.network.site_status(site).conduct;
            let lapsed = match (conduct.stalled, conduct.vanished) {
                (0, 0) => continue,
                (_, 0) => "stalled",
                (0, _) => "dropped off the network",
                _ => "stalled or dropped off the network",
            };
            let times = match conduct.stalled + conduct.vanished {
                1 => "once".to_owned(),
                times => format!("{times} times"),
            };
            let verdict = if situation.why_unfit(site).is_empty() {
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
