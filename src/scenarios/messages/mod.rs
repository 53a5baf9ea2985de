//! A discrete-event simulation of the protocols' messages. It uses nothing else in the crate, so
//! that its latencies and paths can stand as the truth.
//!
//! A protocol is one file that implements [`network::Replicas`], and a variant of [`Protocol`].
//! No message is lost and no replica fails, so there are no elections or recoveries.

mod cluster;
mod epaxos;
mod fastpaxos;
mod mencius;
mod multipaxos;
mod network;
mod round;
mod tests;

pub use cluster::{Cluster, Site};
pub use network::{Commit, Path, Write};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Protocol {
    MultiPaxos,
    Mencius,
    FastPaxos,
    EPaxos,
}

impl Protocol {
    pub const ALL: [Self; 4] = [Self::MultiPaxos, Self::Mencius, Self::FastPaxos, Self::EPaxos];

    pub fn name(self) -> &'static str {
        match self {
            Self::MultiPaxos => "multipaxos",
            Self::Mencius => "mencius",
            Self::FastPaxos => "fastpaxos",
            Self::EPaxos => "epaxos",
        }
    }

    pub fn has_leader(self) -> bool {
        matches!(self, Self::MultiPaxos | Self::FastPaxos)
    }

    pub fn has_slow_path(self) -> bool {
        matches!(self, Self::FastPaxos | Self::EPaxos)
    }

    /// What became of each write, in the order given.
    pub fn run(self, cluster: &Cluster, writes: &[Write]) -> Vec<Commit> {
        match self {
            Self::MultiPaxos => network::run::<multipaxos::MultiPaxos>(cluster, writes),
            Self::Mencius => network::run::<mencius::Mencius>(cluster, writes),
            Self::FastPaxos => network::run::<fastpaxos::FastPaxos>(cluster, writes),
            Self::EPaxos => network::run::<epaxos::EPaxos>(cluster, writes),
        }
    }
}
