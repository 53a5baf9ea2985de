//! The answer to "should I change anything?".

use crate::assess::{Fault, LeaderSource, Purpose, State};
use crate::report::{Current, Phase, Report};

pub fn verdict(report: &Report) -> String {
    if report.problems.iter().any(|problem| problem.alert == Fault::QuorumLost) {
        return "The cluster has lost its quorum.".into();
    }
    if let Some(regret) =
        report.problems.iter().find(|problem| problem.alert == Fault::ChangeMadeThingsWorse)
    {
        return regret.summary.clone();
    }
    match (report.state, &report.current) {
        (State::WarmingUp, _) => "Warming up: there is not enough data for advice yet.".into(),
        (State::Stale, _) => "The data is stale: there is no advice until it is back.".into(),
        (State::Ok, None) => {
            let way_out = report.recommendations.iter().find(|each| each.phase == Phase::Firing);
            let summary = way_out.map(|way_out| format!(" {}", way_out.summary));
            format!("No client can reach a quorum.{}", summary.unwrap_or_default())
        }
        (State::Ok, Some(current)) => with_warnings(report, advice(report, current)),
    }
}

/// Adds what puts the advice in doubt, unless it says that already.
fn with_warnings(report: &Report, mut advice: String) -> String {
    let starved = report.problems.iter().find(|problem| problem.alert == Fault::ReplicaStarved);
    if let Some(starved) = starved.filter(|problem| !advice.contains(&problem.summary)) {
        advice += &format!(" {}", starved.summary);
    }
    if let Some(why) = report.paused.as_ref().filter(|why| !advice.contains(*why)) {
        advice += &format!(" Other advice is paused: {why}.");
    }
    advice
}

fn advice(report: &Report, current: &Current) -> String {
    let all_in =
        |phase: Phase| report.recommendations.iter().filter(move |each| each.phase == phase);
    let mut firing = all_in(Phase::Firing);
    let problem = |fault: Fault| report.problems.iter().find(|problem| problem.alert == fault);
    let clients_paused = report.observed_clients.as_ref().and_then(|seen| seen.paused.as_ref());
    if let Some(cheapest) = firing.next() {
        // A dearer kind fires only if it gains clearly more.
        let Some(dearest) = firing.next_back() else { return cheapest.summary.clone() };
        let kind = dearest.kind.name();
        let cost = if dearest.survives_less { ", and survive fewer failures" } else { "" };
        format!("{} A {kind} change would gain {:.1} ms{cost}.", cheapest.summary, dearest.gain_ms)
    } else if let Some(pending) = all_in(Phase::Pending).next() {
        let kind = pending.kind.name();
        match pending.purpose {
            Purpose::Speed if pending.survives_less => format!(
                "Change nothing yet: a {kind} change looks faster, but survives fewer failures, and \
                 must hold first."
            ),
            Purpose::Speed => {
                format!("Change nothing yet: a {kind} change looks better, and must hold first.")
            }
            Purpose::Health => {
                "The leader is not healthy. If that lasts, moving it will be advised.".into()
            }
        }
    } else if let Some(starved) = problem(Fault::ReplicaStarved) {
        starved.summary.clone()
    } else if let Some(why) = clients_paused.or(report.paused.as_ref()) {
        format!("Change nothing for now. Advice is paused: {why}.")
    } else if let Some(paused) = all_in(Phase::Paused).next() {
        format!("Change nothing for now. {}", paused.reason)
    } else if current.leader_source.is_some_and(LeaderSource::unclear) {
        "Change nothing for now: it is unclear who leads.".into()
    } else if let Some(problem) =
        report.problems.iter().find(|problem| problem.firing && problem.alert.is_of_the_cluster())
    {
        format!("No change is advised, but the cluster needs attention. {}", problem.summary)
    } else if let Some(unread) = problem(Fault::LogUnreadable).filter(|problem| problem.firing) {
        format!("Change nothing for now. {}", unread.summary)
    } else if let Some(unproven) = all_in(Phase::Quiet).find(|each| each.lacks_evidence) {
        let protocol = unproven.layout.protocol;
        format!(
            "Change nothing: whether {protocol} would be faster depends on a p_slow that has not been measured."
        )
    } else {
        "Change nothing: no option is better by enough to be worth it.".into()
    }
}
