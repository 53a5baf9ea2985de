//! The list of protocols. Each is one file that implements [`Definition`].

mod accord;
mod atlas;
mod collision;
mod curp;
mod definition;
mod domino;
mod epaxos;
mod facts;
mod fastpaxos;
mod mencius;
mod multipaxos;
mod raft;
mod swiftpaxos;

pub(crate) use collision::{CollisionWindow, Contested, Race};
pub(crate) use definition::{Definition, WithDefinition};
pub(crate) use facts::{EntryPoint, Evidence, MAX_REPLICAS_FOR_FAST_SET, Origin};

use super::bound::Detour;
use super::choices::{Entry, ModelSet, Variant, named_enum};
use super::formula::{FormulaView, Time};
use super::members::{FastQuorum, Participant};

use collision::Collisions;
use facts::{EntryRule, Facts, FastSetRule, SearchEffort};

/// Declares [`Protocol`], and hands each question about one to its [`Definition`].
macro_rules! protocols {
    ($($(#[$doc:meta])* $variant:ident = $name:literal => $definition:ty,)+) => {
        named_enum! {
            /// A consensus protocol.
            Protocol, "protocol" { $($(#[$doc])* $variant = $name,)+ }
        }

        impl Protocol {
            pub(crate) fn with_definition<W: WithDefinition>(self, work: W) -> W::Output {
                match self { $(Self::$variant => work.run::<$definition>(),)+ }
            }

            pub(super) fn facts(self) -> Facts {
                match self { $(Self::$variant => <$definition>::FACTS,)+ }
            }

            pub(crate) fn collisions(self) -> Option<Collisions> {
                match self { $(Self::$variant => <$definition>::COLLISIONS,)+ }
            }

            pub(super) fn fast_quorum(self, n: usize, variant: Variant) -> FastQuorum {
                match self { $(Self::$variant => <$definition>::fast_quorum(n, variant),)+ }
            }

            pub(super) fn write<T: Time>(self, v: &FormulaView<T>, l: Participant, c: Participant) -> T {
                match (self, v.variant.model) {
                    $((Self::$variant, ModelSet::Refined) => <$definition>::refined(v, l, c),)+
                    $((Self::$variant, ModelSet::Paper) => <$definition>::paper(v, l, c),)+
                }
            }

            pub(crate) fn detour(self, model: ModelSet, entry: Entry) -> Option<Detour> {
                match self { $(Self::$variant => <$definition>::detour(model, entry),)+ }
            }
        }
    };
}

// A new protocol goes last: the order is public, and breaks ties between protocols.
protocols! {
    /// One leader orders every request.
    MultiPaxos = "multipaxos" => multipaxos::MultiPaxos,
    /// The log is shared out in advance, and each replica leads its own slots.
    Mencius = "mencius" => mencius::Mencius,
    /// Clients write to all replicas, and a leader resolves collisions.
    FastPaxos = "fastpaxos" => fastpaxos::FastPaxos,
    /// Each client picks the quicker of a Mencius path and a Fast Paxos path.
    Domino = "domino" => domino::Domino,
    /// Any replica leads a request, and conflicts take a second round.
    EPaxos = "epaxos" => epaxos::EPaxos,
    /// One leader, to which followers forward requests.
    Raft = "raft" => raft::Raft,
    /// Clients write to all replicas, and a conflict takes one more message from the leader.
    SwiftPaxos = "swiftpaxos" => swiftpaxos::SwiftPaxos,
    /// Raft, with a reply in one round trip for a write that conflicts with no other.
    Curp = "curp" => curp::Curp,
    /// As EPaxos, with quorums that grow with the failures that it must survive.
    Atlas = "atlas" => atlas::Atlas,
    /// Any replica proposes a timestamp, and an electorate confirms it.
    Accord = "accord" => accord::Accord,
}

impl Protocol {
    /// The five that Shiozaki and Nakamura compare.
    pub const PAPER: [Self; 5] =
        [Self::MultiPaxos, Self::Mencius, Self::FastPaxos, Self::Domino, Self::EPaxos];

    /// Whether a deployment must name a leader.
    pub fn has_leader(self) -> bool {
        self.facts().has_leader
    }

    /// Whether its latency depends on `p_slow`.
    pub fn has_slow_path(self) -> bool {
        self.slow_path_origin().is_some()
    }

    /// Whether any replica takes a request and forwards it, so that [`Entry`] matters.
    pub(crate) fn forwards(self) -> bool {
        self.facts().entry_rule == EntryRule::Forwarded
    }

    /// The replica that takes a client's request, if clients are routed by `entry`.
    pub(crate) fn entry_point(self, entry: Entry) -> EntryPoint {
        match (self.facts().entry_rule, entry) {
            (EntryRule::Fixed(point), _) => point,
            (EntryRule::Forwarded, Entry::Leader) => EntryPoint::Leader,
            (EntryRule::Forwarded, Entry::Nearest) => EntryPoint::Nearest,
            (EntryRule::Forwarded, Entry::Any) => EntryPoint::Any,
        }
    }

    /// Whose `p_slow` applies to a write. `None` without a slow path.
    pub(crate) fn slow_path_origin(self) -> Option<Origin> {
        self.facts().slow_path_origin
    }

    /// Whether clients send each write to every replica, so that it is their writes that race.
    pub(crate) fn clients_write_to_all(self) -> bool {
        self.collisions().is_some() && self.slow_path_origin() == Some(Origin::Client)
    }

    /// Whether the protocol is sound under weights, other commit rules and several rounds.
    pub(crate) fn takes_any_rule(self) -> bool {
        self.facts().takes_any_rule
    }

    /// What the protocol asks of a fast set. `None` if it takes none.
    pub(crate) fn fast_set_rule(self) -> Option<FastSetRule> {
        self.facts().fast_set
    }

    /// Whether the operator sets how many failures the protocol survives.
    pub(crate) fn sets_faults(self) -> bool {
        self.facts().sets_faults
    }

    /// Whether its formula has been compared with an implementation, in any deployment.
    pub(crate) fn has_been_run(self) -> bool {
        self.facts().evidence != Evidence::Simulation
    }

    /// Whether its usual execution delay comes from measurements.
    pub(crate) fn has_known_execution_delay(self) -> bool {
        self.facts().evidence == Evidence::Runs
    }

    /// Sorts the protocols that are quickest to search first.
    pub(crate) fn search_effort(self) -> SearchEffort {
        self.facts().search_effort
    }
}
