//! The words for why something is advised, paused or ruled out.

use std::fmt::{self, Display, Formatter};

use crate::cluster::Kind;
use crate::formats::names;
use crate::model::{CheckedAgainst, Protocol};
use crate::report::{
    Cause, CostlyMove, LeaderFault, LinkName, Objection, Pause, Rationale, Reason, Starvation,
    Trigger, Uncertainty, Unfit,
};
use crate::util::clock;

/// A clause, to follow a colon.
impl Display for Pause {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
        Self::MeasurementsMissing => "measurements are missing",
        Self::MembersUnknown => "the cluster has members that the configuration has no place for",
        Self::NoGroups => {
            "no replicated stream has been seen yet; if there are some, check replica.address"
        }
        Self::NoQuorum => "no client reaches a quorum",
        Self::LeaderUnclear => "it is unclear who leads",
        Self::LeaderDown => "the leader is down, and its successor is not known",
        Self::StandbysUnknown => "it is not known which standbys are synchronous",
        Self::LinkDown => "a link that the cluster needs is down",
        Self::ModelDoesNotFit => "observed latency is far from the prediction",
        Self::WrongUnit => {
            "observed latency is so far from the prediction that it must be in another unit; set replica.latency_unit to s, ms or us"
        }
        Self::LeaderUnreadable => "the leader's replica cannot be read",
        Self::NoClientWeights => "workload.clients_query shows no traffic",
        Self::ClientsUnobserved => {
            "some replica's clients have not been observed yet; the notes in the status say why"
        }
        Self::TooLittleTraffic => {
            "too little client traffic has been observed; wait for more, or give weights in \
             workload.clients"
        }
        Self::ClientsUnmapped => {
            "much of the client traffic maps to no site; add the clients' address ranges to \
             sites.NAME.networks"
        }
        Self::RoutingUnknown => {
            "it is not known yet where clients enter; wait for more traffic, or set cluster.entry"
        }
        Self::RoutingFitsNoRule => {
            "clients enter by no one rule; set cluster.entry to the rule that they should follow"
        }
        Self::ClientsNeverSeen => {
            "some clients are at a site that is down, and was never measured"
        }
        Self::NoCommits => {
            "no commits have been counted lately, so p_slow is not known; the logs or the writes have stopped"
        }
        Self::NoKeys => "some or all of the writes that p_slow is forecast from are missing",
        Self::ReplicaStarved => "a replica is starved of CPU, which no other protocol would cure",
        Self::ReplicaSiteSilent => "a replica's site sends no measurements",
        Self::SearchStopped => "the search found nothing in time",
        Self::CheaperOptionUnknown => "a cheaper option cannot be judged now",
        Self::OptionImpaired => "a link that it needs is lossy or down, or a site is unfit",
        Self::OptionUnknown => "measurements that it needs are missing",
    }
)
    }
}

/// To follow a sentence about a pause. Empty without one.
pub fn pause_code(code: &Option<String>) -> String {
    code.as_ref().map(|code| format!(" (pause code: {code})")).unwrap_or_default()
}

pub fn links(links: &[LinkName]) -> String {
    names::list(links.iter().map(|[a, b]| format!("{a}–{b}")))
}

pub fn percent(share: f64) -> String {
    format!("{:.0} %", share * 100.0)
}

/// What a site does, to follow its name or "it".
impl Display for Unfit {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Declared(ref words) => f.write_str(words),
            Self::Reported => f.write_str("is unhealthy or behind, by the leader's account"),
            Self::Learner => f.write_str("is a learner, and has no vote"),
            Self::CutOff => f.write_str("sees no leader, so it is cut off from its peers"),
            Self::Starved(Starvation::Throttled(share)) => {
                write!(f, "is starved of CPU, being throttled {} of the time", percent(share))
            }
            Self::Starved(Starvation::Waiting(share)) => {
                write!(f, "is starved of CPU, being under pressure {} of the time", percent(share))
            }
            Self::Lags(behind) => write!(
                f,
                "is at least {} behind in the log",
                clock::span((behind as f64 / 1e3).max(1.0))
            ),
            Self::Stalls(times) => {
                write!(f, "has stalled past the election time-out {times} times lately")
            }
            Self::Vanishes(times) => write!(f, "has dropped off the network {times} times lately"),
            Self::Lossy(ratio) => write!(f, "loses {} of probes on its links", percent(ratio)),
            Self::JustBack => f.write_str("is only just back from an outage"),
        }
    }
}

/// All that is wrong with a site, to follow its name or "it".
pub fn all_unfit(reasons: &[Unfit]) -> String {
    let worth_saying =
        reasons.iter().filter(|&reason| reasons.len() == 1 || *reason != Unfit::JustBack);
    names::list(worth_saying.map(Unfit::to_string))
}

impl Display for LeaderFault {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unfit { leader, reason } => write!(f, "{leader} {reason}"),
            Self::CutFrom { leader, sites } => {
                write!(f, "{leader} cannot reach {}", names::list(sites))
            }
        }
    }
}

/// A clause, to follow a colon.
impl Display for Objection {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::BadLink([a, b]) => write!(f, "the link {a}–{b} is lossy or down"),
            Self::Unfit { site, reasons } => write!(f, "{site} {}", all_unfit(reasons)),
            Self::Down(site) => write!(f, "the replica at {site} is down"),
            Self::MayNotLead(site) => {
                write!(f, "{site} may not lead, by advice.leaders or advice.exclude")
            }
            Self::OutsideFastSet(site) => {
                write!(f, "{site} is not in cluster.fast_set, which must include the leader")
            }
            Self::LeaderCap(site) => write!(
                f,
                "{site} is at advice.max_leaders_per_site, counting the advice for other groups"
            ),
            Self::LatencyCap => f.write_str("it breaks a latency cap in [advice]"),
            Self::LessTolerant => f.write_str(
                "it survives fewer failures than today's; see advice.allow_less_tolerance",
            ),
            Self::NoSafeSteps => f.write_str("no order of steps keeps a quorum on the way there"),
            Self::TooFar => {
                f.write_str("its leader would not hear from a quorum within the election time-out")
            }
            Self::FlappingLink => {
                f.write_str("a link that it needs keeps having bad spells, which outweigh its gain")
            }
            Self::Regressed => f.write_str("it made things worse when it last ran"),
            Self::Constraint => f.write_str("it breaks a constraint in [advice]"),
            Self::LinkUnmeasured([a, b]) => write!(f, "the link {a}–{b} is not measured"),
            Self::SiteSilent(site) => write!(f, "{site} sends no measurements"),
            Self::RoleUnknown(site) => write!(f, "the replica at {site} does not report its role"),
            Self::SlowerIf(Uncertainty::ClientsGone(sites)) => {
                write!(f, "it is slower if the clients at {} have gone", names::list(sites))
            }
            Self::SlowerIf(Uncertainty::ReplicasWork(sites)) => write!(
                f,
                "it is slower if the replica at {} works, and only cannot be read",
                names::list(sites)
            ),
            Self::SlowerIf(Uncertainty::UnreadableDown(sites)) => write!(
                f,
                "it is slower if the replica at {}, which cannot be read, is down",
                names::list(sites)
            ),
            Self::SlowerIf(Uncertainty::LaggardsDown) => {
                f.write_str("it is slower without the replicas that lag or starve")
            }
            Self::SlowerIf(Uncertainty::ClientsStay) => {
                f.write_str("it gains nothing if clients go on entering where they do")
            }
        }
    }
}

impl Display for Rationale {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(&main_reason(self))?;
        if let Some(sentence) = self.checked.and_then(wider_margin) {
            write!(f, " {sentence}")?;
        }
        if let Some(CostlyMove { factor, why }) = &self.costly_move {
            let why = why.as_deref().unwrap_or("Moving this system's leader is costly.");
            write!(f, " That is {factor} times the usual one. {why}")?;
        }
        Ok(())
    }
}

fn main_reason(rationale: &Rationale) -> String {
    let Rationale { reason, kind, for_health, margin, threshold, baseline, .. } = *rationale;
    match reason {
        Reason::NothingBetter => "Nothing of this kind is both faster and allowed.".into(),
        Reason::NotWanted => "For comparison only: this kind is not in advice.alert_on.".into(),
        Reason::UnderThreshold if kind == Kind::Protocol => format!(
            "Its gain is under the threshold of {threshold}, which allows for the models' error \
             between protocols."
        ),
        Reason::Noisy => "Its gain may be noise: it does not show throughout the window.".into(),
        Reason::TailWorse => {
            format!(
                "It makes p99 clearly worse, so it must gain {threshold} in the mean, and does not."
            )
        }
        Reason::ReachableWithoutSwitch => {
            "Today's protocol could have most of this gain, with new routing, a \
            new leader or a new placement."
                .into()
        }
        Reason::Held if for_health => "The leader has stayed sick.".into(),
        Reason::UnderThreshold => format!("Its gain is under the threshold of {threshold}."),
        Reason::CheaperWillDo => format!(
            "It does not beat a cheaper change, at {baseline}, by the threshold of {threshold}."
        ),
        Reason::LacksEvidence => {
            let mut reason =
                "It rests on the default prior alone, and would lose at another p_slow.".to_owned();
            reason.extend(rationale.guessed_new.map(|new| what_to_measure(new, false)));
            reason.extend(rationale.guessed_running.map(|running| what_to_measure(running, true)));
            reason
        }
        Reason::Unsure => format!(
            "Its gain is not sure: at an unfavourable p_slow it is {margin}, and the threshold is \
             {threshold}."
        ),
        Reason::Holding(left) => {
            let what = if for_health { "the leader stays sick" } else { "its gain holds" };
            format!("It fires if {what} for another {}.", clock::span(left as f64 / 1e3))
        }
        Reason::Held => "Its gain has held.".into(),
        Reason::GainGone => {
            "Do not act on it now: its gain has gone. It resolves if that lasts.".into()
        }
        Reason::Paused(why) => format!("Advice is paused: {why}."),
        Reason::Frozen(why) => format!("Do not act on it now: {why}."),
        Reason::EvaluationFailed => {
            "Do not act on it now: the group could not be evaluated.".into()
        }
    }
}

/// A sentence, if a switch must allow for more than the models' usual error.
fn wider_margin(checked: CheckedAgainst) -> Option<String> {
    let how = match checked {
        CheckedAgainst::Implementation => return None,
        CheckedAgainst::Simulation => "has been checked only against a simulation",
        CheckedAgainst::Nothing => "has not been checked for such a deployment",
    };
    Some(format!(
        "Its formula {how}, so the threshold includes {} times advice.protocol_margin_ms.",
        checked.error_factor()
    ))
}

/// How to get evidence of a protocol's p_slow, to follow a sentence.
fn what_to_measure(protocol: Protocol, is_running: bool) -> String {
    let how = if is_running {
        "count its fast and slow commits with replica.rules"
    } else if protocol.collisions().is_some() {
        "log each write's key and capture it with replica.rules, or run `quorumscope forecast` on a trace"
    } else {
        "run it on a share of your traffic and count its commits with `quorumscope slow-path`"
    };
    format!(" To measure {protocol}'s, {how}. If you know it, set workload.p_slow.")
}

impl Display for Cause {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
Self::AlwaysBetter => f.write_str("It has been better for as long as it has been measured."),
Self::Changed(triggers) if triggers.is_empty() => f.write_str("No one change stands out: small shifts or new settings took it past the threshold."),
Self::Changed(triggers) => write!(f, "What changed: {}.", triggers.iter().map(clause).collect::<Vec<_>>().join("; ")),
Self::LeaderFault(fault) => write!(f, "The leader is not healthy: {fault}."),
}
    }
}

fn clause(trigger: &Trigger) -> String {
    match trigger {
        Trigger::LeaderMoved { from, to } => format!("the leader moved from {from} to {to}"),
        Trigger::Redeployed { was } => format!("the deployment was {was}"),
        Trigger::SlowPath { protocol, was, is } => {
            format!("{protocol}'s p_slow went from {was:.2} to {is:.2}")
        }
        Trigger::Traffic { site, was, is } => {
            format!("{site}'s share of requests went from {} to {}", percent(*was), percent(*is))
        }
        Trigger::Link { ends, was, .. } if !was.is_finite() => {
            format!("the link between {} came back", names::list(ends))
        }
        Trigger::Link { ends, is, .. } if !is.is_finite() => {
            format!("the link between {} went down", names::list(ends))
        }
        Trigger::Link { ends, was, is } => {
            format!("the round trip between {} went from {was:.0} to {is:.0}", names::list(ends))
        }
        Trigger::Noise { ends, was, is } => {
            format!(
                "jitter or loss took the mean round trip between {} from {was:.0} to {is:.0}",
                names::list(ends)
            )
        }
        Trigger::ReplicaStopped(site) => format!("the replica at {site} stopped"),
        Trigger::ReplicaBack(site) => format!("the replica at {site} came back"),
    }
}
