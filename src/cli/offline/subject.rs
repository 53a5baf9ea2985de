use crate::assess::Situation;
use crate::group::Group;
use crate::model::{RttMatrix, SiteId};
use crate::network::Network;
use crate::readings::Readings;

/// What an offline command asks about: the flags' group, on a table's network.
pub struct Subject {
    pub network: Network,
    pub group: Group,
    /// Sites that lack the links to take part.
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
        Situation::new(&self.network, group, &self.readings)
    }
}
