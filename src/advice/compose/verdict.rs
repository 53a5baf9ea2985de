//! Chooses the answer to "should I change anything?".

use crate::report::{
    Current, DataState, Fault, LargerChange, LeaderSource, Pause, Phase, Problem, Purpose,
    Recommendation, Report, Verdict,
};

/// `of_clients` is a pause for want of observed clients, and `of_evidence` one for want of evidence
/// or because the model does not fit.
pub(super) fn verdict(
    report: &Report,
    of_clients: Option<Pause>,
    of_evidence: Option<Pause>,
) -> Verdict {
    if problem(report, Fault::QuorumLost).is_some() {
        return Verdict::QuorumLost;
    }
    if let Some(regression) = problem(report, Fault::ChangeMadeThingsWorse) {
        return Verdict::Problem(regression.summary.clone());
    }
    match (report.state, &report.current) {
        (DataState::WarmingUp, _) => Verdict::WarmingUp,
        (DataState::Stale, _) => Verdict::Stale,
        (DataState::Ok, None) => {
            let way_out = report.in_phase(Phase::Firing).next();
            Verdict::NoClientServed { way_out: way_out.map(|way_out| way_out.summary.clone()) }
        }
        (DataState::Ok, Some(current)) => {
            let verdict = advice(report, current, of_clients.or(of_evidence));
            let starved = problem(report, Fault::ReplicaStarved)
                .filter(|_| !matches!(verdict, Verdict::Problem(_)));
            let paused = of_evidence
                .filter(|&pause| !matches!(verdict, Verdict::Paused(said) if said == pause));
            let starved = starved.map(|starved| starved.summary.clone());
            Verdict::Qualified { verdict: verdict.into(), starved, paused }
        }
    }
}

fn problem(report: &Report, fault: Fault) -> Option<&Problem> {
    report.problems.iter().find(|problem| problem.alert == fault)
}

fn advice(report: &Report, current: &Current, pause: Option<Pause>) -> Verdict {
    let mut firing = report.in_phase(Phase::Firing);
    let needs_attention = |problem: &&Problem| problem.firing && problem.alert.is_of_the_cluster();
    if let Some(least_disruptive) = firing.next() {
        // A more disruptive kind fires only if it gains clearly more.
        let larger =
            firing.next_back().map(|&Recommendation { kind, gain_ms, survives_less, .. }| {
                LargerChange { kind, gain_ms, survives_less }
            });
        Verdict::Change { summary: least_disruptive.summary.clone(), larger }
    } else if let Some(&Recommendation { kind, purpose, survives_less, .. }) =
        report.in_phase(Phase::Pending).next()
    {
        match purpose {
            Purpose::Speed => Verdict::Pending { kind, survives_less },
            Purpose::Health => Verdict::PendingForHealth,
        }
    } else if let Some(starved) = problem(report, Fault::ReplicaStarved) {
        Verdict::Problem(starved.summary.clone())
    } else if let Some(pause) = pause {
        Verdict::Paused(pause)
    } else if let Some(paused) = report.in_phase(Phase::Paused).next() {
        Verdict::OptionPaused(paused.reason.clone())
    } else if current.leader_source.is_some_and(LeaderSource::unclear) {
        Verdict::LeaderUnclear
    } else if let Some(problem) = report.problems.iter().find(needs_attention) {
        Verdict::NeedsAttention(problem.summary.clone())
    } else if let Some(unread) =
        problem(report, Fault::LogUnreadable).filter(|problem| problem.firing)
    {
        Verdict::LogUnreadable(unread.summary.clone())
    } else if let Some(unproven) = report.in_phase(Phase::Quiet).find(|each| each.lacks_evidence) {
        Verdict::Unmeasured(unproven.layout.protocol)
    } else {
        Verdict::NothingBetter
    }
}
