//! The words for how a cluster stands: the verdict, its problems, and what came of a change.

use std::fmt::{self, Display, Formatter};

use super::counted;
use super::notes::vital_regions;
use super::reasons::{all_unfit, links};
use crate::cluster::{Kind, Layout};
use crate::formats::names;
use crate::measure::readings::LatencyScope;
use crate::model::Entry;
use crate::report::{
    Ending, Episode, LayoutChange, Measured, Pause, Symptom, Unfit, Verdict, WayBack,
};

impl Display for Verdict {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::QuorumLost => f.write_str("The cluster has lost its quorum."),
            Self::Problem(problem) => problem.fmt(f),
            Self::WarmingUp => f.write_str("Warming up: there is not enough data for advice yet."),
            Self::Stale => f.write_str("The data is stale: there is no advice until it is back."),
            Self::NoClientServed { way_out: None } => f.write_str("No client can reach a quorum."),
            Self::NoClientServed { way_out: Some(way_out) } => {
                write!(f, "No client can reach a quorum. {way_out}")
            }
            Self::NoAdvice(why) => write!(f, "There is no advice: {why}."),
            Self::EvaluationFailed => f.write_str(
                "There is no advice: a bug in quorumscope stopped this group's evaluation. \
                 Please report it, with the controller's log.",
            ),
            Self::Change { summary, larger: None } => summary.fmt(f),
            Self::Change { summary, larger: Some(larger) } => {
                let (kind, gain_ms) = (larger.kind.name(), larger.gain_ms);
                let drawback =
                    if larger.survives_less { ", and survive fewer failures" } else { "" };
                write!(f, "{summary} A {kind} change would gain {gain_ms:.1} ms{drawback}.")
            }
            Self::Pending { kind, survives_less } => {
                let looks =
                    if *survives_less { "faster, but survives fewer failures" } else { "better" };
                let kind = kind.name();
                write!(f, "Change nothing yet: a {kind} change looks {looks}, and must hold first.")
            }
            Self::PendingForHealth => {
                f.write_str("The leader is not healthy. If that lasts, moving it will be advised.")
            }
            Self::Paused(why) => write!(f, "Change nothing for now. Advice is paused: {why}."),
            Self::OptionPaused(reason) => write!(f, "Change nothing for now. {reason}"),
            Self::LeaderUnclear => f.write_str("Change nothing for now: it is unclear who leads."),
            Self::NeedsAttention(problem) => {
                write!(f, "No change is advised, but the cluster needs attention. {problem}")
            }
            Self::LogUnreadable(problem) => write!(f, "Change nothing for now. {problem}"),
            Self::Unmeasured(protocol) => write!(
                f,
                "Change nothing: whether {protocol} would be faster depends on a p_slow that has not \
                 been measured."
            ),
            Self::NothingBetter => {
                f.write_str("Change nothing: no option is better by enough to be worth it.")
            }
            Self::Qualified { verdict, starved, paused } => {
                verdict.fmt(f)?;
                starved.iter().try_for_each(|starved| write!(f, " {starved}"))?;
                paused.iter().try_for_each(|why| write!(f, " Other advice is paused: {why}."))
            }
            &Self::Fleet { groups, advised, quorum_lost, pending, without_data } => {
                let all = counted(groups, "group");
                match advised {
                    0 if without_data == groups => {
                        return write!(f, "There is no data for advice on {all}.");
                    }
                    0 => write!(f, "No change is advised in {all}.")?,
                    _ => write!(f, "A change is advised for {advised} of {all}.")?,
                }
                let counts = [
                    ("Quorum is lost in", quorum_lost),
                    ("A change must hold first in", pending),
                    ("Data is missing for", without_data),
                ];
                let mut some = counts.into_iter().filter(|&(_, count)| count > 0);
                some.try_for_each(|(what, count)| write!(f, " {what} {count}."))
            }
        }
    }
}

impl Display for Symptom {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::QuorumLost { replicas, is_majority } => {
                let quorum = if *is_majority { "majority" } else { "quorum" };
                write!(f, "No {quorum} of {} can reach each other.", names::list(replicas))
            }
            Self::SiteUnreachable { site, holds_replica: true } => {
                write!(f, "No peer reaches {site}, which holds a replica.")
            }
            Self::SiteUnreachable { site, .. } => write!(f, "No peer reaches {site}."),
            Self::AgentSilent { site, is_reached: true } => {
                write!(f, "No measurements come from {site}, though peers still reach its host.")
            }
            Self::AgentSilent { site, .. } => write!(f, "No measurements come from {site}."),
            Self::SomeReplicasStopped { site, count } => write!(
                f,
                "Of the replicas at {site}, {count} stopped or lost sight of the leader, and will \
                 count as down."
            ),
            Self::ReplicaStopped { site } => write!(
                f,
                "The replica at {site} has stopped serving its metrics, and counts as down."
            ),
            Self::ReplicaUnfit { site, reasons } => {
                write!(f, "The replica at {site} is unfit to lead: it {}.", all_unfit(reasons))
            }
            Self::ReplicaStarved { site, how } => write!(
                f,
                "The replica at {site} {}. It is unfit to lead, and clients may wait far longer than \
                 the model says. Give it more CPU.",
                Unfit::Starved(*how)
            ),
            Self::ReplicaUnreadable { site, why } => {
                write!(f, "The agent at {site} cannot read its replica at {why}.")
            }
            Self::MembersAtNoSite(members) => write!(
                f,
                "The leader lists a member that is at no known site: {}. Add its site to [sites], or \
                 its address or name to a site's aliases, and reload.",
                names::list(members)
            ),
            Self::MembersImpossible(mistake) => write!(
                f,
                "The members that the leader lists do not fit the configuration: {mistake}."
            ),
            Self::QuorumInOneRegion(vital) => f.write_str(&vital_regions(vital)),
            Self::LinkDown(cut) => {
                write!(f, "Every probe is lost on {}, though both ends are up.", links(cut))
            }
            Self::SeveralLeaders(sites) => write!(f, "{} each claim to lead.", names::list(sites)),
            Self::NoLeader => f.write_str("No replica claims to lead."),
            Self::Regression(episode) => f.write_str(&regression(episode)),
            Self::ModelDoesNotFit { wrong_unit: true } => {
                write!(f, "Recommendations are held back: {}.", Pause::WrongUnit)
            }
            Self::ModelDoesNotFit { .. } => f.write_str(
                "Observed latency is far from the prediction, so recommendations are held back.",
            ),
            Self::LogUnreadable { site, why } => {
                write!(f, "The agent at {site} cannot read its replica's log: {why}.")
            }
            Self::MeasurementsMissing { links: missing, were_measured: true } => {
                write!(f, "Replies have stopped arriving for {}.", links(missing))
            }
            Self::MeasurementsMissing { links: missing, .. } => {
                write!(f, "Waiting for enough replies on {}.", links(missing))
            }
        }
    }
}

/// What came of a recommendation, in a few words for a table.
pub fn outcome(episode: &Episode) -> String {
    let word = episode.ending.map_or("firing", Ending::name);
    let Some((predicted, achieved)) = episode.predicted_gain_ms.zip(episode.achieved_gain_ms)
    else {
        return word.into();
    };
    let is_observed = episode.is_measured_at_clients();
    let how = if is_observed { "observed" } else { "modelled" };
    let mut outcome = format!("{word}: {achieved:.1} ms {how}, {predicted:.1} ms predicted");
    if let Some(measured) = episode.measured.filter(|_| !is_observed) {
        let Measured { gain_ms, predicted_gain_ms, .. } = measured;
        outcome += &format!("; {} {gain_ms:.1} ms measured", place(measured));
        outcome.extend(predicted_gain_ms.map(|ms| format!(", {ms:.1} ms predicted")));
    }
    match &episode.way_back {
        Some(way_back) => format!("MADE THINGS WORSE. {outcome}. {way_back}"),
        None => outcome,
    }
}

fn place(measured: Measured) -> &'static str {
    match measured.at {
        LatencyScope::Server => "at the replicas, without the clients' leg,",
        LatencyScope::Client => "in the mean of the clients that report,",
    }
}

/// The summary of the alert about a change that did harm.
pub fn regression(episode: &Episode) -> String {
    let change = episode.change_to(&episode.to);
    let modelled_or_observed = episode.achieved_gain_ms.filter(|&gain| gain < 0.0);
    let loss = match (modelled_or_observed, episode.measured) {
        (Some(gain), _) if episode.is_measured_at_clients() => {
            format!("clients measure {:.1} ms more", -gain)
        }
        (Some(gain), _) => format!("by the model it is {:.1} ms slower", -gain),
        (None, Some(measured)) => {
            format!("{} it measures {:.1} ms more", place(measured), -measured.gain_ms)
        }
        (None, None) => "it is slower".into(),
    };
    let way_back = episode.way_back.clone().unwrap_or_default();
    format!("The change \"{change}\" made things worse: {loss}. {way_back}")
}

impl Display for WayBack {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let LayoutChange { kind, from, to, .. } = &self.change;
        let mut steps = Vec::new();
        if *kind != Kind::Routing {
            let routed_alike =
                Layout { entry: to.entry, entry_site: to.entry_site.clone(), ..from.clone() };
            let back = LayoutChange {
                from: to.clone(),
                to: routed_alike,
                writes_only: false,
                ..self.change
            };
            steps.push(back.to_string());
        }
        match (&from.entry_site, from.entry) {
            _ if *kind == Kind::Protocol || from.has_routing_of(to) => {}
            (Some(site), _) => steps.push(format!("Send clients to {site} again")),
            (None, Entry::Nearest) => {
                steps.push("Send clients to the nearest replica again".into())
            }
            (None, Entry::Any | Entry::Leader) => {
                steps.push("Give clients every replica again".into())
            }
        }
        let command = self.command.as_ref().filter(|_| *kind == Kind::Leader);
        let command = command.map(|command| format!(": {command}"));
        write!(f, "The way back: {}{}", steps.join(". "), command.unwrap_or_else(|| ".".into()))
    }
}
