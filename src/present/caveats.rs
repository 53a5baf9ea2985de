//! What to know before acting on a recommendation.

use super::{clients, evidence, fast_sets, shapes, switch, tails, timeouts, words};
use crate::assess::{
    Assessment, BreakEven, Change, Choice, Client, GainConfidence, Options, Purpose,
};
use crate::cluster::Kind;
use crate::formats::names;
use crate::measure::slow_path::estimate::Source;
use crate::model::Protocol;
use crate::report::{Percentiles, Recommendation, SingleMove};

/// A smaller change to one client is no change.
const NOTICEABLE_MS: f64 = 0.5;
const ONLY_WRITES_MOVE: &str = "Only writes move: the figure assumes that reads stay at the nearest \
    replica. If reads would follow, set workload.reads = \"entry\".";

pub fn add(recommendation: &mut Recommendation, change: &Change, assessment: &Assessment) {
    recommendation.caveats.push(winners_and_losers(&recommendation.clients));
    recommendation.caveats.extend(change.proof.caveat());
    let situation = assessment.situation;
    if let Some((today, then)) = assessment.today.figures.zip(change.choice.figures) {
        recommendation.caveats.push(tails::comparison(today, then));
    }
    recommendation.caveats.extend(tails::sentences(&situation.tail(&change.choice.deployment)));
    if !recommendation.kind.is_in_place() {
        recommendation.caveats.extend(timeouts::warnings(situation, &change.choice.deployment));
    }
    recommendation.caveats.extend(clients::caveats(situation, &change.choice.deployment));
    let survives_today = situation.survival_when_whole(&situation.today);
    let survives_then = situation.survival_when_whole(&change.choice.deployment);
    if !survives_then.covers(survives_today) {
        recommendation.caveats.push(format!(
            "It tolerates less: it {}. Today's deployment {}.",
            shapes::survives(survives_then),
            shapes::survives(survives_today)
        ));
    } else if recommendation.kind == Kind::Protocol {
        recommendation.caveats.push(shapes::survival(survives_then));
    }
    add_fast_set(recommendation, change, assessment);
    let reroutes = recommendation.kind == Kind::Routing || change.with_routing;
    if reroutes && situation.routes_writes_only() {
        recommendation.caveats.push(ONLY_WRITES_MOVE.into());
    }
    if change.purpose == Purpose::Health && !situation.unserved.is_empty() {
        let clients = words::sites(situation, &situation.unserved);
        recommendation.caveats.push(format!(
            "Clients at {clients} reach no quorum today, so they count in the new figure and not in today's."
        ));
    }
    if !change.choice.within_caps {
        recommendation.caveats.push(
            "It exceeds a latency cap in [advice], by no more than today's deployment does.".into(),
        );
    }
    recommendation.caveats.extend(more_with_routing(recommendation.kind, change, assessment));
    match recommendation.kind {
        Kind::Routing | Kind::Leader | Kind::Role => {}
        Kind::Placement => add_single_move(recommendation, &change.choice, assessment),
        Kind::Protocol => {
            let to = &change.choice.deployment;
            recommendation.assumptions = situation.assumptions(to);
            let each = recommendation.assumptions.iter();
            let assumptions = each.map(|assumption| switch::assumption(assumption, to.protocol));
            // They qualify who is faster and slower, so they come straight after that.
            recommendation.caveats.splice(1..1, assumptions);
            recommendation.caveats.push(evidence::checked(situation, to));
            recommendation.caveats.extend(evidence::unknown_execution(situation, &[to.protocol]));
            add_slow_paths(recommendation, &change.choice, assessment);
        }
    }
}

/// A fast path is quick by counting on few members, so its figure comes with the one without them.
fn add_fast_set(recommendation: &mut Recommendation, change: &Change, assessment: &Assessment) {
    let Assessment { situation, options, .. } = assessment;
    let to = &change.choice.deployment;
    if recommendation.kind == Kind::Protocol || !to.fast_set.is_empty() {
        recommendation.member_down = situation.member_down(to);
        let down = recommendation.member_down.as_ref();
        recommendation.caveats.extend(down.map(|down| fast_sets::member_down(situation, to, down)));
    }
    let in_place = options.get(&Kind::Role).and_then(Options::best).filter(|role| {
        situation.is_fast_set_change(&role.choice.deployment)
            && assessment.gain(&role.choice).ms() >= NOTICEABLE_MS
    });
    if let Some(role) = in_place.filter(|_| recommendation.kind == Kind::Placement) {
        let today = situation.layout(&situation.today);
        recommendation.caveats.push(format!(
            "{} of the gain needs no replica moved: {}.",
            assessment.gain(&role.choice).min(assessment.gain(&change.choice)),
            words::change(Kind::Role, &today, &role.layout, false)
        ));
    }
}

/// The largest first.
fn winners_and_losers(clients: &[Client]) -> String {
    let side = |sign: f64| {
        let mut side: Vec<&Client> =
            clients.iter().filter(|client| client.gain_ms * sign >= NOTICEABLE_MS).collect();
        side.sort_by(|a, b| b.gain_ms.abs().total_cmp(&a.gain_ms.abs()));
        let each =
            side.iter().map(|client| format!("{} ({:.0} ms)", client.site, client.gain_ms.abs()));
        if side.is_empty() { "no client".into() } else { names::list(each) }
    };
    format!("Faster for {}. Slower for {}.", side(1.0), side(-1.0))
}

fn add_single_move(recommendation: &mut Recommendation, to: &Choice, assessment: &Assessment) {
    let Some(found) = assessment.single_move() else { return };
    let situation = assessment.situation;
    let today_ms = assessment.today.expected().ms();
    let figures =
        situation.scenario_for(&found.best().deployment).figures(&found.best().deployment).ok();
    let single = SingleMove {
        layout: situation.layout(&found.best().deployment),
        latency_ms: figures.map_or(found.best().latency, |figures| figures.mean).ms(),
        percentiles: Percentiles::of(figures),
        gain_ms: today_ms - found.best().latency.ms(),
        proof: found.proof(),
    };
    if to.deployment.moves_from(&situation.today) > 1
        && !found.best().deployment.same_replicas(&to.deployment)
    {
        let action = words::change(
            Kind::Placement,
            &situation.layout(&situation.today),
            &single.layout,
            false,
        );
        let gain =
            words::gain(situation.scenario.settings.objective, today_ms, found.best().latency.ms());
        let caveat = format!("The best single move: {action}: {gain}{}.", single.proof.aside());
        recommendation.caveats.push(caveat);
    }
    recommendation.single_move = Some(single);
}

fn add_slow_paths(recommendation: &mut Recommendation, to: &Choice, assessment: &Assessment) {
    let Assessment { situation, options, .. } = assessment;
    let caveats = &mut recommendation.caveats;
    let placements = options[&Kind::Placement].all.iter();
    if let Some(bound) = placements.filter_map(|option| option.proof.lower_bound_ms).next() {
        let running = situation.today.protocol;
        caveats.push(format!(
            "The search for {running} ran out of time, so a placement of {running} may exist that \
             is as fast as {bound:.1} ms."
        ));
    }
    let rival = &options[&Kind::Protocol].baseline;
    let mut uncertain = vec![&to.deployment, &rival.deployment];
    uncertain.retain(|deployment| deployment.protocol.has_slow_path());
    for deployment in &uncertain {
        caveats.push(switch::p_slow(situation, deployment));
    }
    if uncertain
        .iter()
        .any(|deployment| situation.ratios(deployment).all.source == Source::Forecast)
    {
        caveats.extend(switch::on_writes(situation));
    }
    recommendation.break_even =
        situation.break_even(to, rival).or_else(|| situation.break_even(rival, to));
    match recommendation.break_even {
        Some(point) => caveats.push(break_even(point, to.deployment.protocol)),
        None if uncertain.is_empty() => {}
        None => caveats.push("No value of p_slow changes which is faster.".into()),
    }
}

fn break_even(point: BreakEven, to: Protocol) -> String {
    let side = if point.protocol == to { "under" } else { "over" };
    format!("The switch wins while {}'s p_slow is {side} {:.2}.", point.protocol, point.p_slow)
}

/// Says what new routing would add to a change that is worth making by itself.
fn more_with_routing(kind: Kind, change: &Change, assessment: &Assessment) -> Option<String> {
    let options = assessment.options[&kind].all.iter();
    let mut routed =
        options.filter(|option| option.with_routing && option.confidence == GainConfidence::Strong);
    let same = routed.find(|option| {
        option.layout.leader == change.layout.leader
            && option.layout.replicas == change.layout.replicas
    })?;
    let adds_enough = change.choice.expected() - same.choice.expected() >= change.threshold;
    adds_enough.then(|| {
        format!(
            "Sending clients straight to the leader as well would make it {}.",
            same.choice.expected()
        )
    })
}
