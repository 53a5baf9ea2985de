//! Chooses what to know before acting on a recommendation.

use super::notes;
use crate::advice::options::{Assessment, Change, GainConfidence, KindOptions};
use crate::advice::policy::Policy;
use crate::advice::predict::details::{self, NOTICEABLE_MS};
use crate::advice::predict::timeouts::timeout_notes;
use crate::advice::predict::{Evaluator, Prediction};
use crate::advice::state::Ratios;
use crate::cluster::{Kind, is_fast_set_change};
use crate::measure::slow_path::estimate::PSlowSource;
use crate::model::Deployment;
use crate::report::{
    Caveat, ClientFigures, Gain, Note, Percentiles, Purpose, Recommendation, SingleMove,
};
use crate::search::Candidate;

const DAY_MS: f64 = 86_400_000.0;

/// Gives the recommendation its caveats, and the figures that they are about.
pub(super) fn add(recommendation: &mut Recommendation, change: &Change, assessment: &Assessment) {
    let Policy { state, evaluator, .. } = *assessment.policy;
    let (kind, to) = (recommendation.kind, &change.prediction.deployment);
    let mut caveats = vec![winners_and_losers(&recommendation.clients)];
    // Assumptions qualify who is faster and slower, so they come straight after that.
    for assumption in recommendation.assumptions.iter().cloned() {
        caveats.push(Caveat::Assumption { protocol: to.protocol, assumption });
    }
    caveats.push(Caveat::Proof(change.proof));
    let figures = assessment.today.figures.zip(change.prediction.figures);
    caveats.extend(figures.map(|(today, then)| Caveat::Figures { today, then }));
    caveats.push(Caveat::Tail(details::tail(evaluator, to)));
    if !kind.is_in_place() {
        caveats.extend(timeout_notes(state, to).into_iter().map(Caveat::Note));
    }
    caveats.extend(of_observed_clients(evaluator, to));
    let [today, then] = [&state.today, to].map(|each| evaluator.survival_when_whole(each));
    if !then.covers(today) {
        caveats.push(Caveat::ToleratesLess { today, then });
    } else if kind == Kind::Protocol {
        caveats.push(Caveat::Survives(then));
    }
    // A fast path is quick by counting on few members, so its figure comes with the one without them.
    if kind == Kind::Protocol || !to.fast_set().is_empty() {
        recommendation.member_down = details::member_down(evaluator, to);
        caveats.extend(recommendation.member_down.clone().map(|then| Caveat::MemberDown {
            layout: change.layout.clone().into(),
            then,
            today: details::member_down(evaluator, &state.today),
        }));
    }
    if kind == Kind::Placement {
        caveats.extend(gain_in_place(change, assessment));
    }
    if (kind == Kind::Routing || change.with_routing) && state.change(kind, to).writes_only {
        caveats.push(Caveat::OnlyWritesMove);
    }
    let unserved = state.unserved_clients();
    if change.purpose == Purpose::Health && !unserved.is_empty() {
        caveats.push(Caveat::ClientsWonBack(state.names(&unserved)));
    }
    caveats.extend((!change.within_caps).then_some(Caveat::OverLatencyCap));
    caveats.extend(better_with_routing(change, &assessment.options[&kind]));
    match kind {
        Kind::Routing | Kind::Leader | Kind::Role => {}
        Kind::Placement => caveats.extend(single_move(recommendation, to, assessment)),
        Kind::Protocol => {
            let against = change.prediction.checked;
            caveats.push(Caveat::Note(Note::CheckedAgainst { protocol: to.protocol, against }));
            caveats.extend(notes::unknown_execution(state, &[to.protocol]).map(Caveat::Note));
            caveats.extend(of_slow_paths(recommendation, &change.prediction, assessment));
        }
    }
    recommendation.caveats = caveats.into();
}

fn winners_and_losers(clients: &[ClientFigures]) -> Caveat {
    let side = |sign: f64| {
        let each = clients.iter().map(|client| (client.site.clone(), client.gain_ms * sign));
        let mut side: Vec<(String, f64)> = each.filter(|&(_, ms)| ms >= NOTICEABLE_MS).collect();
        side.sort_by(|(_, a), (_, b)| b.total_cmp(a));
        side
    };
    Caveat::WinnersAndLosers { faster: side(1.0), slower: side(-1.0) }
}

fn of_observed_clients(evaluator: &Evaluator, to: &Deployment) -> Vec<Caveat> {
    let Some(observed) = &evaluator.state.readings.clients else { return Vec::new() };
    let slower = details::slower_hours(evaluator, to);
    let mut caveats = Vec::from_iter((!slower.is_empty()).then_some(Caveat::SlowerHours(slower)));
    // Rounding must not make a whole day look short.
    if observed.flows.span_ms < 0.99 * DAY_MS {
        caveats.push(Caveat::ShortObservation(observed.flows.span_ms / 1e3));
    }
    let misfit = observed.routing.as_ref().filter(|measured| !measured.fits);
    caveats.extend(misfit.map(|measured| Caveat::Note(notes::routing(&evaluator.state, measured))));
    caveats
}

fn gain_in_place(placement: &Change, assessment: &Assessment) -> Option<Caveat> {
    let state = assessment.policy.state;
    let role = &assessment.options.get(&Kind::Role)?.best()?.prediction;
    let gain = assessment.gain(role);
    (is_fast_set_change(&state.today, &role.deployment) && gain.ms() >= NOTICEABLE_MS).then(|| {
        let gain = gain.min(assessment.gain(&placement.prediction));
        Caveat::GainInPlace { gain, change: state.change(Kind::Role, &role.deployment).into() }
    })
}

/// What new routing would add to a change that is worth making by itself.
fn better_with_routing(change: &Change, options: &KindOptions) -> Option<Caveat> {
    let same = options.all.iter().find(|option| {
        option.with_routing
            && option.confidence == GainConfidence::Strong
            && option.layout.leader == change.layout.leader
            && option.layout.replicas == change.layout.replicas
    })?;
    let routed = same.prediction.expected();
    (change.prediction.expected() - routed >= change.threshold)
        .then_some(Caveat::BetterWithRouting(routed))
}

fn single_move(
    recommendation: &mut Recommendation,
    to: &Deployment,
    assessment: &Assessment,
) -> Option<Caveat> {
    let Policy { state, evaluator, .. } = *assessment.policy;
    let found = assessment.single_move()?;
    let Candidate { deployment, latency } = found.best();
    let (from_ms, to_ms) = (assessment.today.expected().ms(), latency.ms());
    let figures = evaluator.figures(deployment).ok();
    recommendation.single_move = Some(SingleMove {
        layout: state.layout(deployment),
        latency_ms: figures.map_or(*latency, |figures| figures.mean).ms(),
        percentiles: Percentiles::of(figures),
        gain_ms: from_ms - to_ms,
        proof: found.proof(),
    });
    (to.moves_from(&state.today) > 1 && !deployment.same_replicas(to)).then(|| Caveat::SingleMove {
        change: state.change(Kind::Placement, deployment).into(),
        gain: Gain { objective: evaluator.objective(), from_ms, to_ms },
        proof: found.proof(),
    })
}

fn of_slow_paths(
    recommendation: &mut Recommendation,
    to: &Prediction,
    assessment: &Assessment,
) -> Vec<Caveat> {
    let Policy { state, evaluator, .. } = *assessment.policy;
    let mut placements = assessment.options[&Kind::Placement].all.iter();
    let unfinished = placements.find_map(|option| option.proof.lower_bound_ms);
    let mut caveats = Vec::from_iter(unfinished.map(|lower_bound_ms| {
        Caveat::RunningSearchUnfinished { protocol: state.today.protocol, lower_bound_ms }
    }));
    let rival = &assessment.options[&Kind::Protocol].baseline;
    let mut uncertain = vec![&to.deployment, &rival.deployment];
    uncertain.retain(|deployment| deployment.protocol.has_slow_path());
    let mut is_forecast = false;
    for deployment in &uncertain {
        let Ratios { all: estimate, is_a_guess, .. } = evaluator.p_slow().ratios(deployment);
        let has_forecast = evaluator.p_slow().forecast_p_slow(deployment).is_some();
        is_forecast |= estimate.source == PSlowSource::Forecast;
        caveats.push(Caveat::PSlow {
            protocol: deployment.protocol,
            estimate,
            is_a_guess,
            has_forecast,
        });
    }
    if is_forecast {
        caveats.extend(notes::on_writes(state.readings).into_iter().map(Caveat::Note));
    }
    let point = details::break_even(evaluator, to, rival)
        .or_else(|| details::break_even(evaluator, rival, to));
    recommendation.break_even = point;
    if point.is_some() || !uncertain.is_empty() {
        caveats.push(Caveat::BreakEven { to: to.deployment.protocol, point });
    }
    caveats
}
