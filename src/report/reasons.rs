//! Why something is advised, held back or ruled out, as codes with data.

use strum::{IntoStaticStr, VariantArray};

use crate::cluster::{Kind, Layout};
use crate::model::{CheckedAgainst, Latency, Protocol};
use crate::util::clock::Millis;

/// Why advice can neither fire nor resolve for now. A variant's name is its code, which programs
/// depend on.
#[derive(Clone, Copy, Debug, PartialEq, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "snake_case")]
pub enum Pause {
    /// A link that today's deployment needs is not measured.
    MeasurementsMissing,
    /// The leader lists members that the configuration has no place for.
    MembersUnknown,
    /// No replica has listed a group yet.
    NoGroups,
    NoQuorum,
    LeaderUnclear,
    /// The known leader is down, and none has been seen to follow it.
    LeaderDown,
    /// The leader's agent cannot tell whether it still leads.
    LeaderUnreadable,
    /// The leader waits for named standbys, and it is not known which.
    StandbysUnknown,
    LinkDown,
    ModelDoesNotFit,
    /// The model is off by about as much as one unit of time differs from another.
    WrongUnit,
    NoClientWeights,
    /// Clients are observed, and some replica's never were.
    ClientsUnobserved,
    TooLittleTraffic,
    /// Too much of the observed traffic comes from no site.
    ClientsUnmapped,
    /// Where clients enter is measured, and is not known yet.
    RoutingUnknown,
    RoutingFitsNoRule,
    /// Some clients' site is down, and their links were never measured.
    ClientsNeverSeen,
    /// The commits that p_slow was measured from have stopped.
    NoCommits,
    /// The writes that p_slow was forecast from have stopped.
    NoKeys,
    /// A replica is starved of CPU, which no other protocol would cure.
    ReplicaStarved,
    ReplicaSiteSilent,
    SearchStopped,
    /// Without the cheaper option to beat, a more disruptive one would win by default.
    CheaperOptionUnknown,
    /// The option that fires leans on a bad link.
    OptionImpaired,
    /// The option that fires cannot be judged.
    OptionUnknown,
}

impl Pause {
    pub fn code(self) -> &'static str {
        self.into()
    }
}

/// A link, by the names of its two sites.
pub type LinkName = [String; 2];

/// Why a site may neither lead nor be given a replica.
#[derive(Clone, Debug, PartialEq)]
pub enum Unfit {
    /// Its member is listed as a replica, and says that it has no vote.
    Learner,
    /// Its member says that it takes no part, in these words.
    Declared(String),
    /// The leader holds its member to be unhealthy or behind.
    Reported,
    /// Its member sees no leader, though there is one.
    CutOff,
    Starved(Starvation),
    Lags(Millis),
    /// So many times within its probation.
    Stalls(usize),
    Vanishes(usize),
    /// The share of probes that its links keep losing.
    Lossy(f64),
    /// Its links lost many probes in an outage that is over.
    JustBack,
}

/// How a replica is short of CPU, with the share of the time that it is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Starvation {
    Throttled(f64),
    Waiting(f64),
}

/// What is wrong with today's leader that another would put right, whatever the latency.
#[derive(Clone, Debug, PartialEq)]
#[rustfmt::skip]
pub enum LeaderFault {
    Unfit { leader: String, reason: Unfit },
    /// It has no link to the replicas or clients at these sites, which are up.
    CutFrom { leader: String, sites: Vec<String> },
}

/// Why a deployment may not be recommended, whatever its gain.
#[derive(Clone, Debug, PartialEq)]
#[rustfmt::skip]
pub enum Objection {
    /// It needs a link that is lossy or dead.
    BadLink(LinkName),
    Unfit { site: String, reasons: Vec<Unfit> },
    /// It needs the replica at this site, which is down.
    Down(String),
    MayNotLead(String),
    /// Its leader is not in the fast set, which must include the leader.
    OutsideFastSet(String),
    /// Its leader's site has no room for another group's leader.
    LeaderCap(String),
    /// It breaks a cap on latency, and by more than today's deployment does.
    LatencyCap,
    /// It survives fewer failures than today's deployment.
    LessTolerant,
    /// No order of steps keeps a quorum all the way there.
    NoSafeSteps,
    /// Its leader's quorum is farther away than the election time-out.
    TooFar,
    /// It is slower in the long run, as a link that it needs is flapping.
    FlappingLink,
    /// It was tried, and made things worse.
    Regressed,
    /// It breaks a constraint on where replicas may be, or on which protocols are compared.
    Constraint,
    LinkUnmeasured(LinkName),
    /// This site sends no measurements.
    SiteSilent(String),
    /// The replica at this site does not say what its role is, though it should.
    RoleUnknown(String),
    /// It is faster as things look, and slower if they are otherwise.
    SlowerIf(Uncertainty),
}

impl Objection {
    /// Whether the deployment is not known to be bad, and only cannot be judged.
    pub fn is_for_want_of_data(&self) -> bool {
        matches!(
            self,
            Self::LinkUnmeasured(_)
                | Self::SiteSilent(_)
                | Self::RoleUnknown(_)
                | Self::SlowerIf(_)
        )
    }
}

/// A way in which things may be other than they look.
#[derive(Clone, Debug, PartialEq)]
pub enum Uncertainty {
    /// The clients at these sites, which no probe reaches, have gone.
    ClientsGone(Vec<String>),
    /// The replicas at these sites seem to have stopped, and only cannot be read.
    ReplicasWork(Vec<String>),
    /// The replicas that lag or starve acknowledge nothing.
    LaggardsDown,
    /// The replicas at these sites, whose answers make no sense, acknowledge nothing.
    UnreadableDown(Vec<String>),
    /// Clients whose routing fits no rule go on entering where they do.
    ClientsStay,
}

/// Why the best option of a kind is in its phase.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reason {
    NothingBetter,
    NotWanted,
    UnderThreshold,
    /// It gains enough over today's deployment, and not over a less disruptive change.
    CheaperWillDo,
    /// It gains enough at the expected p_slow, and not at an unfavourable one.
    Unsure,
    /// It rests on the default prior, and would lose at another p_slow.
    LacksEvidence,
    /// It gains enough over the window, and that may be noise.
    Noisy,
    /// It gains too little for what it does to p99.
    TailWorse,
    /// The running protocol could have most of its gain.
    ReachableWithoutSwitch,
    /// With this much of the hold still to go.
    Holding(Millis),
    Held,
    GainGone,
    Paused(Pause),
    /// It fires, and cannot be judged now.
    Frozen(Pause),
    /// It fires, and a bug stopped the evaluation.
    EvaluationFailed,
}

/// A [`Reason`], with the figures behind it.
#[derive(Clone, Debug)]
pub struct Rationale {
    pub reason: Reason,
    pub kind: Kind,
    pub for_health: bool,
    pub margin: Latency,
    pub threshold: Latency,
    /// The latency of the less disruptive option that has to be beaten.
    pub baseline: Latency,
    /// The protocol of a switch, if its p_slow is only the default prior.
    pub guessed_new: Option<Protocol>,
    /// The running protocol, if its p_slow is only the default prior.
    pub guessed_running: Option<Protocol>,
    /// What the formula of a switch has been checked against, where that sets the threshold.
    pub checked: Option<CheckedAgainst>,
    /// Set where the option falls short of a threshold that its system raises for a leader move.
    pub costly_move: Option<CostlyMove>,
}

#[derive(Clone, Debug)]
pub struct CostlyMove {
    /// How many times the usual threshold it takes.
    pub factor: f64,
    /// In the words of the system's description.
    pub why: Option<String>,
}

impl Rationale {
    /// For a reason that needs no figures.
    pub fn new(kind: Kind, reason: Reason) -> Self {
        Self {
            reason,
            kind,
            for_health: false,
            margin: Latency::ZERO,
            threshold: Latency::ZERO,
            baseline: Latency::ZERO,
            guessed_new: None,
            guessed_running: None,
            checked: None,
            costly_move: None,
        }
    }
}

/// Why a change has become worth making.
#[derive(Clone, Debug)]
pub enum Cause {
    /// There was never a time without the gain to compare with.
    AlwaysBetter,
    /// Empty if no one change stands out.
    Changed(Vec<Trigger>),
    LeaderFault(LeaderFault),
}

/// One thing that differs from the last time without a gain.
#[derive(Clone, Debug)]
#[rustfmt::skip]
pub enum Trigger {
    LeaderMoved { from: String, to: String },
    Redeployed { was: Layout },
    SlowPath { protocol: Protocol, was: f64, is: f64 },
    Traffic { site: String, was: f64, is: f64 },
    Link { ends: LinkName, was: Latency, is: Latency },
    /// A link's typical round trip is as before, and its mean is not.
    Noise { ends: LinkName, was: Latency, is: Latency },
    ReplicaStopped(String),
    ReplicaBack(String),
}
