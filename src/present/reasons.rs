//! Why a recommendation is in its phase.

use super::{evidence, switch};
use crate::assess::{Options, Pause};
use crate::cluster::Kind;
use crate::model::Latency;
use crate::util::clock;
use crate::watch::{Decision, Reason};

/// A clause, to follow a colon.
pub fn pause(pause: Pause) -> &'static str {
    match pause {
        Pause::MeasurementsMissing => "measurements are missing",
        Pause::MembersUnknown => "the cluster has members that the configuration has no place for",
        Pause::NoGroups => {
            "no replicated stream has been seen yet; if there are some, check replica.address"
        }
        Pause::NoQuorum => "no client reaches a quorum",
        Pause::LeaderUnclear => "it is unclear who leads",
        Pause::LeaderDown => "the leader is down, and its successor is not known",
        Pause::StandbysUnknown => "it is not known which standbys are synchronous",
        Pause::LinkDown => "a link that the cluster needs is down",
        Pause::ModelDoesNotFit => "observed latency is far from the prediction",
        Pause::WrongUnit => {
            "observed latency is so far from the prediction that it must be in another unit; set replica.latency_unit to s, ms or us"
        }
        Pause::LeaderUnreadable => "the leader's replica cannot be read",
        Pause::NoClientWeights => "workload.clients_query shows no traffic",
        Pause::ClientsUnobserved => {
            "some replica's clients have not been observed yet; the notes in the status say why"
        }
        Pause::TooLittleTraffic => {
            "too little client traffic has been observed; wait for more, or give weights in \
             workload.clients"
        }
        Pause::ClientsUnmapped => {
            "much of the client traffic maps to no site; add the clients' address ranges to \
             sites.NAME.networks"
        }
        Pause::RoutingUnknown => {
            "it is not known yet where clients enter; wait for more traffic, or set cluster.entry"
        }
        Pause::RoutingFitsNoRule => {
            "clients enter by no one rule; set cluster.entry to the rule that they should follow"
        }
        Pause::ClientsNeverSeen => {
            "some clients are at a site that is down, and was never measured"
        }
        Pause::NoCommits => {
            "no commits have been counted lately, so p_slow is not known; the logs or the writes have stopped"
        }
        Pause::NoKeys => "some or all of the writes that p_slow is forecast from are missing",
        Pause::ReplicaStarved => "a replica is starved of CPU, which no other protocol would cure",
        Pause::ReplicaSiteSilent => "a replica's site sends no measurements",
        Pause::SearchStopped => "the search found nothing in time",
        Pause::CheaperOptionUnknown => "a cheaper option cannot be judged now",
        Pause::OptionImpaired => "a link that it needs is lossy or down, or a site is unfit",
        Pause::OptionUnknown => "measurements that it needs are missing",
    }
}

pub fn reason(decision: &Decision, options: &Options) -> String {
    let is_weighed = !matches!(
        decision.reason,
        Reason::NothingBetter | Reason::NotWanted | Reason::LacksEvidence | Reason::Paused(_)
    );
    let switch = decision.option.filter(|_| is_weighed && options.kind == Kind::Protocol);
    let wider = switch.and_then(|switch| evidence::wider_margin(switch.choice.checked));
    let mut reason = main_reason(decision, options);
    reason.extend(wider.map(|sentence| format!(" {sentence}")));
    reason
}

fn main_reason(decision: &Decision, options: &Options) -> String {
    let margin = decision.option.map_or(Latency::ZERO, |option| option.margin);
    let threshold = decision.option.map_or(Latency::ZERO, |option| option.threshold);
    match decision.reason {
        Reason::NothingBetter => "Nothing of this kind is both faster and allowed.".into(),
        Reason::NotWanted => "For comparison only: this kind is not in advice.alert_on.".into(),
        Reason::UnderThreshold if options.kind == Kind::Protocol => format!(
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
        Reason::Holding(left) if options.for_health => {
            format!(
                "It fires if the leader stays sick for another {}.",
                clock::span(left as f64 / 1e3)
            )
        }
        Reason::Held if options.for_health => "The leader has stayed sick.".into(),
        Reason::UnderThreshold => format!("Its gain is under the threshold of {threshold}."),
        Reason::CheaperWillDo => format!(
            "It does not beat a cheaper change, at {}, by the threshold of {threshold}.",
            options.baseline.expected()
        ),
        Reason::LacksEvidence => {
            let mut reason =
                "It rests on the default prior alone, and would lose at another p_slow.".to_owned();
            let switch = decision.option.map(|option| (&option.choice, false));
            for (choice, is_running) in switch.into_iter().chain([(&options.baseline, true)]) {
                if choice.is_a_guess {
                    reason += &format!(
                        " {}",
                        switch::what_to_measure(choice.deployment.protocol, is_running)
                    );
                }
            }
            reason
        }
        Reason::Unsure => format!(
            "Its gain is not sure: at an unfavourable p_slow it is {margin}, and the threshold is \
             {threshold}."
        ),
        Reason::Holding(left) => {
            format!("It fires if its gain holds for another {}.", clock::span(left as f64 / 1e3))
        }
        Reason::Held => "Its gain has held.".into(),
        Reason::GainGone => {
            "Do not act on it now: its gain has gone. It resolves if that lasts.".into()
        }
        Reason::Paused(why) => format!("Advice is paused: {}.", pause(why)),
    }
}
