//! What lies behind a deployment's latency: its clients, its failures, its tail and its dependence on
//! p_slow. These are expensive, so they are worked out only for what is reported.

use std::ops::Range;

use super::evaluator::{Evaluator, Prediction};
use crate::advice::state::{ClientLinks, ClusterState};
use crate::cluster::ClientWeight;
use crate::model::{ClientShare, Deployment, Latency, Member, Pair, SiteId};
use crate::report::picture::{Percentile, Picture, Side, WriteStep};
use crate::report::{
    BreakEven, ClientFigures, FailureRow, MemberDown, Percentiles, Resilience, Successor, Tail,
};
use crate::search::{self, Failure, FailureScope};
use crate::util::stats::bisect;

/// With fewer probes than this, a link's p99 is merely its worst.
const ENOUGH_FOR_P99: usize = 100;

/// Each client's figures, with its gain over `before` if that is given.
pub fn clients(
    evaluator: &Evaluator,
    deployment: &Deployment,
    before: Option<&Deployment>,
) -> Vec<ClientFigures> {
    let scenario = evaluator.scenario_for(deployment);
    let before = before.filter(|&before| before != deployment);
    let before = before.map(|before| (before, evaluator.scenario_for(before)));
    let last_known = evaluator.state.clients_with(ClientLinks::LastKnown);
    let client = |ClientShare { site, share }| {
        let figures = scenario.figures_at(deployment, site).ok()?;
        let earlier = match &before {
            Some((deployment, scenario)) => scenario.figures_at(deployment, site).ok()?,
            None => figures,
        };
        let objective = evaluator.objective();
        Some(ClientFigures {
            site: evaluator.state.name(site),
            share,
            latency_ms: figures.mean.ms(),
            percentiles: Percentiles::of(Some(figures)),
            last_known: last_known.contains(&site),
            gain_ms: (earlier.of(objective) - figures.of(objective)).ms(),
        })
    };
    scenario.client_shares().filter_map(client).collect()
}

/// What is left of a deployment after each failure.
pub struct Failures {
    pub rows: Vec<FailureRow>,
    pub resilience: Resilience,
}

pub fn failures(evaluator: &Evaluator, deployment: &Deployment) -> Failures {
    let state = &evaluator.state;
    let scenario = evaluator.scenario_for(deployment);
    let table = search::failures_led_by(&scenario, deployment, &|site| state.may_lead(site));
    let fast_set = deployment.fast_set();
    let awaited = if fast_set.is_empty() { &deployment.replicas } else { &fast_set };
    let of_one_site = table.iter().filter(|failure| {
        failure.scope == FailureScope::Site
            && failure.lost.iter().any(|site| awaited.contains(site))
    });
    let each: Option<Vec<Latency>> = of_one_site.map(|failure| failure.latency).collect();
    let one_down_ms = each.into_iter().flatten().reduce(Latency::max).map(Latency::ms);
    let row = |failure: Failure| {
        let successor = |(site, latency): (SiteId, Latency)| Successor {
            leader: state.name(site),
            latency_ms: latency.ms(),
        };
        let successors: Vec<Successor> = failure.successors.into_iter().map(successor).collect();
        FailureRow {
            lost: failure.name,
            scope: failure.scope,
            no_election: failure.no_election,
            latency_ms: failure.latency.map(Latency::ms),
            next_leader: successors.first().map(|next| next.leader.clone()),
            successors,
            no_clients: failure.no_clients,
            no_allowed_successor: failure.no_allowed_successor,
        }
    };
    Failures {
        rows: table.into_iter().map(row).collect(),
        resilience: Resilience { survives: evaluator.survival(deployment), one_down_ms },
    }
}

/// `None` if the fast path waits for no working member but the leader.
pub fn member_down(evaluator: &Evaluator, deployment: &Deployment) -> Option<MemberDown> {
    let scenario = evaluator.scenario_for(deployment);
    let (fast_set, leader) = (deployment.fast_set(), deployment.leading_member());
    let mut awaited = deployment.members().into_owned();
    awaited.retain(|&member| member.role.votes() && member.is_up() && Some(member) != leader);
    awaited.retain(|member| fast_set.is_empty() || fast_set.contains(&member.site));
    let without_it = |member: Member| {
        let latency = scenario.latency(&deployment.clone().with_down(&[member.slot()]));
        (member.site, latency.unwrap_or(Latency::NEVER))
    };
    let (site, latency) =
        awaited.into_iter().map(without_it).max_by(|(_, a), (_, b)| a.total_cmp(b))?;
    let latency_ms = latency.is_finite().then(|| latency.ms());
    Some(MemberDown { site: evaluator.state.name(site), latency_ms })
}

pub fn tail(evaluator: &Evaluator, deployment: &Deployment) -> Tail {
    let (state, mut tail) = (&evaluator.state, Tail::default());
    if let Some(link) = evaluator.scenario_for(deployment).tail_link(deployment) {
        tail.link = Some([link.a, link.b].map(|site| state.name(site)));
        tail.link_adds_ms = Some(link.excess.ms());
    }
    for peer in state.dependants(deployment) {
        for &replica in &deployment.replicas {
            let pair = Pair::new(peer, replica);
            let probes: usize = state.network.measured(pair).map(|link| link.probes).sum();
            if probes > 0 {
                tail.probes = Some(tail.probes.map_or(probes, |fewest| fewest.min(probes)));
            }
            tail.too_coarse |= state.network.measured(pair).any(|link| link.coarse);
        }
    }
    tail.too_few_probes = tail.probes.is_some_and(|probes| probes < ENOUGH_FOR_P99);
    tail
}

/// A deployment's latency at p_slow = 0, 0.1, … 1.
pub fn latency_by_p_slow(evaluator: &Evaluator, deployment: &Deployment) -> Vec<Option<Latency>> {
    if !deployment.protocol.has_slow_path() {
        return vec![evaluator.scenario.latency(deployment).ok(); 11];
    }
    let mut scenario = evaluator.scenario.clone();
    let at = |tenths: u8| {
        scenario.settings.set_p_slow(f64::from(tenths) / 10.0);
        scenario.latency(deployment).ok()
    };
    (0..=10).map(at).collect()
}

/// The p_slow at which `varied` is as fast as `fixed`, if there is one.
pub fn break_even(
    evaluator: &Evaluator,
    varied: &Prediction,
    fixed: &Prediction,
) -> Option<BreakEven> {
    let goal = *fixed.latency.as_ref().ok()?;
    let mut scenario = evaluator.scenario.clone();
    let mut wins = |p_slow: f64| {
        scenario.settings.set_p_slow(p_slow);
        scenario.objective_latency(&varied.deployment).is_ok_and(|latency| latency < goal)
    };
    if !wins(0.0) || wins(1.0) {
        return None;
    }
    let p_slow = (bisect(14, wins).end * 1e3).round() / 1e3;
    Some(BreakEven { protocol: varied.deployment.protocol, p_slow })
}

/// The hours, in UTC, in which a change would be slower for the observed clients of those hours, and
/// by how much in the mean.
pub fn slower_hours(evaluator: &Evaluator, to: &Deployment) -> Vec<(Range<u32>, Latency)> {
    let ClusterState { readings, today, .. } = &evaluator.state;
    let mut slower = Vec::new();
    for part in readings.clients.iter().flat_map(|clients| &clients.parts_of_day) {
        let loss =
            |ClientWeight { site, weight }| Some(weight * loss_ms(evaluator, today, to, site)?);
        let loss_ms: f64 = part.flows.weights().into_iter().filter_map(loss).sum();
        if loss_ms >= NOTICEABLE_MS {
            slower.push((part.hours.clone(), Latency::from_ms(loss_ms)));
        }
    }
    slower
}

/// Where the routing fits no rule, whether a change gains nothing for clients that go on
/// entering where they do.
pub fn gains_only_by_the_rule(evaluator: &Evaluator, to: &Deployment) -> bool {
    let ClusterState { readings, today, .. } = &evaluator.state;
    let routing = readings.clients.as_ref().and_then(|clients| clients.routing.as_ref());
    let Some(routing) = routing.filter(|routing| !routing.fits) else { return false };
    let losses = routing.flows.all.iter().filter_map(|flow| {
        let entry = flow.entry?;
        let entered = |deployment: &Deployment| deployment.clone().entering_at(entry);
        Some(flow.rate * loss_ms(evaluator, &entered(today), &entered(to), flow.client)?)
    });
    losses.sum::<f64>() >= 0.0
}

/// What a change adds to the mean latency of a site's clients, if it can be predicted.
fn loss_ms(
    evaluator: &Evaluator,
    from: &Deployment,
    to: &Deployment,
    client: SiteId,
) -> Option<f64> {
    let ms = |deployment: &Deployment| {
        Some(evaluator.scenario_for(deployment).figures_at(deployment, client).ok()?.mean.ms())
    };
    Some(ms(to)? - ms(from)?)
}

/// A smaller difference in latency is not worth a mention.
pub const NOTICEABLE_MS: f64 = 0.5;

/// A deployment to be pictured.
pub struct Panel<'a> {
    pub title: &'static str,
    pub deployment: &'a Deployment,
    pub clients: &'a [ClientFigures],
}

/// What the pictures need: one distribution and one write for each panel. `None` if one of the
/// deployments has no latency.
pub fn picture(evaluator: &Evaluator, panels: &[Panel]) -> Option<Picture> {
    let objective = evaluator.objective();
    let figure = |client: &ClientFigures| {
        client.percentiles.in_objective(objective, client.latency_ms).unwrap_or(client.latency_ms)
    };
    let (first, last) = (panels.first()?, panels.last()?);
    let gain = |client: &ClientFigures| {
        let after = last.clients.iter().find(|after| after.site == client.site);
        after.map_or(0.0, |after| client.share * (figure(client) - figure(after)))
    };
    // The writer is the client that adds most to the difference, whichever side that favours.
    let sign = first.clients.iter().map(gain).sum::<f64>().signum();
    let part = |client: &ClientFigures| client.share * figure(client);
    let writer = first.clients.iter().max_by(|a, b| {
        (sign * gain(a) + 0.0).total_cmp(&(sign * gain(b) + 0.0)).then(part(a).total_cmp(&part(b)))
    })?;
    let sides = panels.iter().map(|panel| side(evaluator, panel, &writer.site));
    Some(Picture {
        sites: evaluator.state.network.matrix.sites().to_vec(),
        objective,
        writer: writer.site.clone(),
        sides: sides.collect::<Option<_>>()?,
    })
}

fn side(evaluator: &Evaluator, panel: &Panel, writer: &str) -> Option<Side> {
    let scenario = evaluator.scenario_for(panel.deployment);
    let writer =
        scenario.client_shares().find(|client| evaluator.state.name(client.site) == writer)?;
    let trace = scenario.trace(panel.deployment, writer.site).ok()?;
    let distribution = scenario.distribution(panel.deployment).ok()?;
    let body = (1..50).map(|fiftieths| f64::from(fiftieths) / 50.0);
    let shares: Vec<f64> = body.chain([0.99, 0.995]).collect();
    let percentiles = shares.iter().zip(distribution.percentiles(&shares));
    let name = |site| evaluator.state.name(site);
    let percentiles = percentiles.map(|(&share, time)| Percentile { share, ms: time.ms() });
    let steps = trace.steps.iter();
    let write =
        steps.map(|s| WriteStep { from: name(s.from), to: s.to.map(name), ms: s.time.ms() });
    Some(Side {
        title: panel.title,
        layout: evaluator.state.layout(panel.deployment),
        figures: distribution.figures(),
        clients: panel.clients.to_vec(),
        percentiles: percentiles.collect(),
        write: write.collect(),
        write_share: trace.share,
    })
}
