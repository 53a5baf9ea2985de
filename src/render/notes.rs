//! The words for notes: what is worth knowing, and is no alert.

use std::fmt::{self, Display, Formatter};

use super::layouts::fast_set_noun;
use super::reasons::{all_unfit, links, percent};
use crate::formats::names;
use crate::measure::readings::clients::UnseenReason;
use crate::model::{CheckedAgainst, Entry, Protocol, RaisedElection};
use crate::report::{Lines, Note, RoundTrips, Tail, TightTimeout, VitalRegions};
use crate::util::clock;

impl Lines for Note {
    fn lines(&self) -> Vec<String> {
        vec![self.to_string()]
    }
}

impl Display for Note {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(&sentence(self))
    }
}

fn sentence(note: &Note) -> String {
    let protocols = |all: &[Protocol]| names::list(all.iter().map(|protocol| protocol.name()));
    match note {
        Note::MetricsUnread { site, why } => {
            format!("The agent at {site} cannot read its replica's metrics at {why}.")
        }
        Note::LogLinesMissed { site, why } => {
            format!("The agent at {site} may have missed lines of {why}.")
        }
        Note::CgroupUnread { site, why } => {
            format!("The agent at {site} cannot tell if its replica is starved of CPU: {why}.")
        }
        Note::WritesUnplaced(share) => format!(
            "{} of the logged writes name no known site, so the forecast spreads them over the \
             clients by weight. A group named client in the key rule would place them.",
            percent(*share)
        ),
        Note::WritesLoggedTwice => {
            "Several replicas log the same writes, and each is counted once.".into()
        }
        Note::WritesBursty(times) => format!(
            "Writes come in bursts of {times:.1} times their mean rate, and the forecast takes all \
             sites to burst together."
        ),
        Note::OtherWriteRatio { counted, assumed } => format!(
            "Writes are {counted:.2} of the requests that the replicas count, and advice assumes \
             {assumed}. If reads matter too, set workload.write_ratio."
        ),
        Note::UnsafeFastQuorum(why) => format!("Today's cluster can lose committed writes: {why}."),
        Note::Asynchronous => {
            "Replication is asynchronous, so a failover can lose acknowledged writes.".into()
        }
        Note::RaisedElection(RaisedElection { needed, total }) => format!(
            "This rule is safe only if an election waits for {needed} of the {total} votes. A system \
             that elects by a majority can lose acknowledged writes."
        ),
        Note::VitalRegions(vital) => vital_regions(vital),
        Note::ClientShares { shares, unmapped, seconds } => {
            let each = shares.iter().map(|(site, share)| format!("{site} {}", percent(*share)));
            let sites =
                if shares.is_empty() { "none at any site".into() } else { names::list(each) };
            let (span, unmapped) = (clock::span(*seconds), percent(*unmapped));
            format!(
                "Clients observed over {span}: {sites}. {unmapped} of all traffic maps to no site."
            )
        }
        Note::ClientRouting { entry, site, explains, fits } => {
            let place = match (site, entry) {
                (Some(site), _) => format!("the replica at {site}"),
                (None, Entry::Leader) => "the leader".into(),
                (None, Entry::Nearest) => "the nearest replica".into(),
                (None, Entry::Any) => "every replica in turn".into(),
            };
            let share = percent(*explains);
            match fits {
                true => format!(
                    "Clients enter at {place}, which explains {share} of their recent traffic."
                ),
                false => format!(
                    "Clients enter by no one rule. The figures have them enter at {place}, which explains \
                     only {share} of their recent traffic, and no change of routing is advised."
                ),
            }
        }
        Note::ClientsUnobserved { site, why, counts_as_before } => {
            let why = match why {
                UnseenReason::NotReported => {
                    "its agent reports no traffic; if that lasts, check that it runs this release and this configuration"
                }
                UnseenReason::NothingListens => {
                    "nothing listens on replica.client_ports in its agent's network namespace"
                }
                UnseenReason::Refused(why) => why,
            };
            let meanwhile = if *counts_as_before { " They count as they last were." } else { "" };
            format!("The clients of the replica at {site} cannot be observed: {why}.{meanwhile}")
        }
        Note::ClientsUnserved(sites) => format!(
            "Clients at {} reach no quorum, and are left out of every mean.",
            names::list(sites)
        ),
        Note::ClientsLastKnown(sites) => format!(
            "Clients at {} cannot be measured, and count with their last known round trips.",
            names::list(sites)
        ),
        Note::ClientsNeverMeasured(sites) => format!(
            "Clients at {} were never measured, and are left out of every mean. If they have gone, \
             take them out of workload.clients.",
            names::list(sites)
        ),
        Note::TimeoutTooTight(tight) => too_tight(tight),
        Note::BeyondSupport { rule, trips: RoundTrips { link: [a, b], mean, p99, .. } } => {
            let limits = [("a mean", rule.max_mean_ms), ("a p99", rule.max_p99_ms)].into_iter();
            let limits = names::list(
                limits.filter_map(|(what, ms)| Some(format!("{what} under {} ms", ms?))),
            );
            format!(
                "This system's makers ask for round trips with {limits}. {a}–{b} has a mean of \
                 {mean:.0} and a p99 of {p99:.0}."
            )
        }
        Note::UnfitCandidate { site, reasons } => {
            format!("No replica is proposed at {site}: it {}.", all_unfit(reasons))
        }
        Note::UnfitMember(site) => {
            format!("{site} is unfit to lead or to take a new replica; the status page says why.")
        }
        Note::StuckProbers(links) => format!(
            "Probes {} get no answer. Those the other way do, so the fault is taken to be the prober's.",
            names::list(links.iter().map(|[from, to]| format!("from {from} to {to}")))
        ),
        Note::LossyLinks(lossy) => format!("Lossy links rule some options out: {}.", links(lossy)),
        Note::OverLatencyCap => "Today's deployment exceeds a latency cap in [advice].".into(),
        Note::NoPlacement { protocols: all, why, unfit } => {
            let left_out = (!unfit.is_empty())
                .then(|| format!(" The search leaves out {}, as unfit.", names::list(unfit)));
            format!("For {}, {why}.{}", protocols(all), left_out.unwrap_or_default())
        }
        Note::FullSites(sites) => format!(
            "No leader is proposed at {}: with the advice for other groups, \
             advice.max_leaders_per_site is reached there.",
            names::list(sites)
        ),
        Note::LeaderOutsideFastSet(layout) => format!(
            "The leader, {}, is not in the {}, so the fast path is taken to wait for both. If the \
             set has changed, update cluster.fast_set.",
            layout.leader.as_deref().unwrap_or_default(),
            fast_set_noun(layout)
        ),
        Note::CheckedAgainst { protocol, against } => checked(*protocol, *against),
        Note::ExecutionDelayUnknown { protocols: all, assumed } => format!(
            "The execution delay of {} is unknown, and is taken as {} ms. If you know it, set \
             model.execution_delay_ms.",
            protocols(all),
            assumed.ms()
        ),
        Note::PSlowGuessed(p_slow) => format!("Its p_slow of {p_slow:.2} is a guess."),
    }
}

/// A sentence on what a deployment's formula has been checked against.
pub fn checked(protocol: Protocol, against: CheckedAgainst) -> String {
    match against {
        CheckedAgainst::Implementation => {
            format!("{protocol}'s formula has been checked against a running implementation.")
        }
        CheckedAgainst::Simulation if protocol.has_been_run() => format!(
            "For a deployment like this, {protocol}'s formula has been checked only against a \
             simulation, and not against a running implementation."
        ),
        CheckedAgainst::Simulation => format!(
            "{protocol}'s formula has been checked only against a simulation, and not against a \
             running implementation."
        ),
        CheckedAgainst::Nothing => format!(
            "For a deployment like this, {protocol}'s formula has not been checked at all: the \
             simulation has no witnesses, shared sites or disk time."
        ),
    }
}

pub fn vital_regions(vital: &VitalRegions) -> String {
    let VitalRegions { held, replicas: all, .. } = *vital;
    let regions = names::list(&vital.names);
    if !vital.elects_by_vote {
        return format!(
            "No standby can take over by itself if region {regions} is lost, since none elsewhere \
             is sure to hold every write. Have writes wait for a standby in another region."
        );
    }
    let which = match vital.names.len() {
        1 => format!("region {regions}, which holds {held} of its {all} replicas"),
        _ => format!("either of the regions {regions}"),
    };
    let fix = match vital.regions {
        1 => "It needs replicas in three regions to survive the loss of one.",
        2 => "It needs a replica in a third region to survive that.",
        _ if held == 1 => {
            "Spread the votes and the replicas that can lead more evenly to survive that."
        }
        _ => "Spread the replicas more evenly to survive that.",
    };
    format!("Today's cluster loses its quorum with {which}. {fix}")
}

fn too_tight(tight: &TightTimeout) -> String {
    let TightTimeout { rule, worst, .. } = tight;
    let link = worst.link.join("–");
    let why = if tight.for_the_tail {
        format!(
            "the round trip {link} has a p99 of {:.0}, and it should span two of those",
            worst.p99
        )
    } else {
        format!(
            "the round trip {link} is {:.0}, and it should span {} of those",
            worst.typical, rule.round_trips
        )
    };
    let today = humantime::format_duration(tight.timeout);
    format!("The election time-out of {today} is too tight: {why}. {}", fix(tight))
}

fn fix(tight: &TightTimeout) -> String {
    let timeout = tight.rule.unit.saturating_mul(tight.units);
    if timeout > tight.rule.longest {
        let longest = humantime::format_duration(tight.rule.longest);
        return format!("It can be {longest} at most, so the replicas must be closer together.");
    }
    let timeout_ms = timeout.as_millis();
    let heartbeat_ms = timeout_ms / u128::from(tight.rule.round_trips.max(1));
    let values = [
        ("{timeout_ms}", timeout_ms),
        ("{timeout_s}", timeout_ms.div_ceil(1000)),
        ("{heartbeat_ms}", heartbeat_ms),
        ("{units}", tight.units.into()),
    ];
    let fill = |text: String, (name, value): (&str, u128)| text.replace(name, &value.to_string());
    values.into_iter().fold(tight.rule.fix.clone(), fill)
}

/// What makes a p99, and how far to trust it.
pub fn tail_sentences(tail: &Tail) -> Vec<String> {
    let mut sentences = Vec::new();
    if let (Some([a, b]), Some(adds_ms)) = (&tail.link, tail.link_adds_ms) {
        sentences.push(format!(
            "The link {a}–{b} makes the tail: its jitter and loss add {adds_ms:.1} ms to p99."
        ));
    }
    if let Some(probes) = tail.probes.filter(|_| tail.too_few_probes) {
        sentences.push(format!(
            "There are too few probes for a p99: one link has {probes}, and it takes 100."
        ));
    }
    if tail.too_coarse {
        sentences.push(
            "The measurements are too coarse for a tail: they are means or wide buckets, so the real \
             p99 may be higher."
                .into(),
        );
    }
    sentences
}
