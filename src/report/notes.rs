//! What is worth knowing beside the figures, and how to make a change, as codes with data.

use std::ops::Range;
use std::time::Duration;

use super::figures::{Assumption, BreakEven, MemberDown, Premise, Proof, Tail};
use super::reasons::{LinkName, Unfit};
use crate::cluster::{Kind, Layout, TimeoutRule};
use crate::measure::readings::clients::UnseenReason;
use crate::measure::slow_path::estimate::PSlowEstimate;
use crate::model::{
    CheckedAgainst, Entry, Figures, Latency, Objective, Protocol, RaisedElection, Role, Survival,
    UnsafeQuorum,
};
use crate::search::SearchError;

/// Something worth knowing that is no alert.
#[derive(Clone, Debug)]
#[rustfmt::skip]
pub enum Note {
    MetricsUnread { site: String, why: String },
    LogLinesMissed { site: String, why: String },
    CgroupUnread { site: String, why: String },
    /// This share of the logged writes names no known site.
    WritesUnplaced(f64),
    WritesLoggedTwice,
    /// Writes come in bursts of this many times their mean rate.
    WritesBursty(f64),
    /// The replicas count another share of writes than advice assumes.
    OtherWriteRatio { counted: f64, assumed: f64 },
    UnsafeFastQuorum(UnsafeQuorum),
    Asynchronous,
    /// A failover can miss a commit, unless an election waits for more than a majority.
    RaisedElection(RaisedElection),
    VitalRegions(VitalRegions),
    /// Each site's share of the observed traffic, largest first.
    ClientShares { shares: Vec<(String, f64)>, unmapped: f64, seconds: f64 },
    /// The rule that comes closest to where clients enter. A site overrides the rule.
    ClientRouting { entry: Entry, site: Option<String>, explains: f64, fits: bool },
    /// `counts_as_before` if the clients of this replica were observed earlier.
    ClientsUnobserved { site: String, why: UnseenReason, counts_as_before: bool },
    ClientsUnserved(Vec<String>),
    ClientsLastKnown(Vec<String>),
    ClientsNeverMeasured(Vec<String>),
    TimeoutTooTight(TightTimeout),
    /// A link is slower than the system's makers allow.
    BeyondSupport { rule: TimeoutRule, trips: RoundTrips },
    /// A site that holds no member is unfit to.
    UnfitCandidate { site: String, reasons: Vec<Unfit> },
    /// A what-if has a member at this unfit site.
    UnfitMember(String),
    /// Probes fail from the first site to the second, and not the other way.
    StuckProbers(Vec<LinkName>),
    LossyLinks(Vec<LinkName>),
    OverLatencyCap,
    NoPlacement { protocols: Vec<Protocol>, why: SearchError, unfit: Vec<String> },
    /// These sites have no room for another group's leader.
    FullSites(Vec<String>),
    LeaderOutsideFastSet(Layout),
    CheckedAgainst { protocol: Protocol, against: CheckedAgainst },
    /// Clients wait for execution, and nobody has measured how long these protocols take over it.
    ExecutionDelayUnknown { protocols: Vec<Protocol>, assumed: Latency },
    PSlowGuessed(f64),
}

/// The regions that hold so much of the vote that the rest cannot carry on without any one of them.
#[derive(Clone, Debug)]
pub struct VitalRegions {
    pub names: Vec<String>,
    /// The replicas in the first of them.
    pub held: usize,
    pub replicas: usize,
    /// How many regions hold a replica.
    pub regions: usize,
    pub elects_by_vote: bool,
}

/// The round trips of one link.
#[derive(Clone, Debug)]
pub struct RoundTrips {
    pub link: LinkName,
    pub typical: Latency,
    pub mean: Latency,
    pub p99: Latency,
}

/// An election time-out that is too short for a deployment.
#[derive(Clone, Debug)]
pub struct TightTimeout {
    pub timeout: Duration,
    pub rule: TimeoutRule,
    /// The link that needs the longest time-out.
    pub worst: RoundTrips,
    /// Whether that is for its tail, and not for its typical round trip.
    pub for_the_tail: bool,
    /// The least that would do, in the rule's units.
    pub units: u32,
}

/// Something to know before acting on a recommendation. Every group holds several, so large parts are
/// boxed.
#[derive(Clone, Debug)]
#[rustfmt::skip]
pub enum Caveat {
    Note(Note),
    /// The clients that gain and those that lose, with the milliseconds, largest first.
    WinnersAndLosers { faster: Vec<(String, f64)>, slower: Vec<(String, f64)> },
    Assumption { protocol: Protocol, assumption: Assumption },
    Proof(Proof),
    Figures { today: Figures, then: Figures },
    Tail(Tail),
    /// The hours, in UTC, in which the change is slower, and by how much in the mean.
    SlowerHours(Vec<(Range<u32>, Latency)>),
    /// The client weights rest on only so many seconds of traffic.
    ShortObservation(f64),
    ToleratesLess { today: Survival, then: Survival },
    Survives(Survival),
    MemberDown { layout: Box<Layout>, then: MemberDown, today: Option<MemberDown> },
    /// Another fast set alone would have this much of a placement's gain.
    GainInPlace { gain: Latency, change: Box<LayoutChange> },
    OnlyWritesMove,
    /// These clients reach no quorum today, so they count only in the new figure.
    ClientsWonBack(Vec<String>),
    OverLatencyCap,
    /// The latency if clients were sent to the leader as well.
    BetterWithRouting(Latency),
    SingleMove { change: Box<LayoutChange>, gain: Gain, proof: Proof },
    /// The search for the running protocol ran out of time, above this bound.
    RunningSearchUnfinished { protocol: Protocol, lower_bound_ms: f64 },
    /// `has_forecast` if what is remembered of p_slow has been moved with a forecast.
    PSlow { protocol: Protocol, estimate: PSlowEstimate, is_a_guess: bool, has_forecast: bool },
    /// `None` if no p_slow changes which is faster.
    BreakEven { to: Protocol, point: Option<BreakEven> },
    /// In the words of the system's description.
    System(String),
}

/// One deployment beside another.
#[derive(Clone, Debug)]
pub struct LayoutChange {
    pub kind: Kind,
    pub from: Layout,
    pub to: Layout,
    /// Whether any new routing is for writes alone.
    pub writes_only: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Gain {
    pub objective: Objective,
    pub from_ms: f64,
    pub to_ms: f64,
}

/// A part of the way to a deployment.
#[derive(Clone, Debug)]
#[rustfmt::skip]
pub enum Instruction {
    PointClientsAtLeader,
    /// The changes of members and leader, and around them any change of fast set.
    Steps { steps: Vec<MemberStep>, fast_set: Option<Box<LayoutChange>> },
    NotYet(NoSafeSteps),
    StartSecondCluster(Layout),
    UpdateConfiguration,
    /// The configuration is to have this fast set, or none.
    UpdateFastSet(Vec<String>),
    Reconfigure(Box<Reconfiguration>),
}

#[derive(Clone, Debug)]
pub struct MemberStep {
    pub site: String,
    pub action: MemberAction,
    /// The system's own steps for the action, if it has any.
    pub own: Option<Vec<String>>,
    /// Whether the quorums before and after the step need not meet, as can happen under some rules.
    pub needs_joint_quorum: bool,
    /// A region that today's members can lose, and those after the step cannot.
    pub exposed_to: Option<String>,
}

#[derive(Clone, Debug)]
#[rustfmt::skip]
pub enum MemberAction {
    /// `counts_at_once` unless writes can be made to wait for the member only once it has caught up.
    Add { role: Role, counts_at_once: bool },
    /// `is_shared` if another member there has the same role.
    Remove { role: Role, is_shared: bool },
    RemoveDead(Role),
    ChangeRole { from: Role, to: Role },
    Synchronize,
    Lead { command: Option<String> },
}

/// Why a deployment cannot be reached one step at a time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NoSafeSteps {
    NoQuorum,
    TargetIsDown,
    NoOrder,
}

/// What must change in quorumscope's own configuration after a switch of protocol.
#[derive(Clone, Debug)]
pub struct Reconfiguration {
    pub from: Layout,
    pub to: Layout,
    /// Whether the file names today's leader.
    pub names_leader: bool,
    /// Whether the file sets failures to survive, which the new protocol does not take.
    pub drops_faults: bool,
    /// What the gain depends on, so that the settings must match the new system.
    pub premises: Vec<Premise>,
    pub has_overhead: bool,
}
