//! A discrete-event simulation of the protocols' messages. It uses nothing else in the crate, so
//! that its latencies and paths can stand as the truth.
//!
//! A protocol is a type that implements [`network::Replicas`], and a variant of [`Protocol`].
//! No message is lost and no replica fails, so there are no elections or recoveries.

mod accord;
mod atlas;
mod curp;
mod dependencies;
mod domino;
mod epaxos;
mod fastpaxos;
mod multipaxos;
mod network;
mod raft;
mod round;
mod swiftpaxos;
mod tests;

pub use network::{Cluster, Entry, Site};
pub use network::{Commit, History, Load, Path, Write};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Protocol {
    MultiPaxos,
    Mencius,
    FastPaxos,
    EPaxos,
    Raft,
    Domino,
    SwiftPaxos,
    Curp,
    Atlas,
    Accord,
}

impl Protocol {
    pub const ALL: [Self; 10] = [
        Self::MultiPaxos,
        Self::Mencius,
        Self::FastPaxos,
        Self::EPaxos,
        Self::Raft,
        Self::Domino,
        Self::SwiftPaxos,
        Self::Curp,
        Self::Atlas,
        Self::Accord,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::MultiPaxos => "multipaxos",
            Self::Mencius => "mencius",
            Self::FastPaxos => "fastpaxos",
            Self::EPaxos => "epaxos",
            Self::Raft => "raft",
            Self::Domino => "domino",
            Self::SwiftPaxos => "swiftpaxos",
            Self::Curp => "curp",
            Self::Atlas => "atlas",
            Self::Accord => "accord",
        }
    }

    pub fn has_leader(self) -> bool {
        !matches!(self, Self::Mencius | Self::EPaxos | Self::Atlas | Self::Accord)
    }

    pub fn has_slow_path(self) -> bool {
        !matches!(self, Self::MultiPaxos | Self::Mencius | Self::Raft)
    }

    /// What became of each write, in the order given.
    pub fn run(self, cluster: &Cluster, writes: &[Write]) -> Vec<Commit> {
        self.run_under(cluster, Load::Open(writes)).commits
    }

    pub fn run_under(self, cluster: &Cluster, load: Load) -> History {
        match self {
            Self::MultiPaxos => network::run::<multipaxos::MultiPaxos>(cluster, load),
            Self::Mencius => network::run::<multipaxos::Mencius>(cluster, load),
            Self::FastPaxos => network::run::<fastpaxos::FastPaxos>(cluster, load),
            Self::EPaxos => network::run::<epaxos::EPaxos>(cluster, load),
            Self::Raft => network::run::<raft::Raft>(cluster, load),
            Self::Domino => network::run::<domino::Domino>(cluster, load),
            Self::SwiftPaxos => network::run::<swiftpaxos::SwiftPaxos>(cluster, load),
            Self::Curp => network::run::<curp::Curp>(cluster, load),
            Self::Atlas => network::run::<atlas::Atlas>(cluster, load),
            Self::Accord => network::run::<accord::Accord>(cluster, load),
        }
    }
}
