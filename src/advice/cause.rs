//! What changed to make an option better.

use crate::model::{Deployment, Latency, Scenario, SiteId};

use super::{Kind, Layout};
use crate::input::names;

/// A smaller change in a ratio or a share is not worth a mention.
const SHARE_CHANGE: f64 = 0.05;
const LINKS_TRIED: usize = 20;
const LINKS_NAMED: usize = 3;

/// How things stood at one evaluation, with the running protocol's p_slow in the scenario.
pub struct Checkpoint {
    pub scenario: Scenario,
    pub today: Deployment,
    /// The names of the replicas that are stopped.
    pub stopped: Vec<String>,
}

/// `then` is from before `option` had a gain.
pub fn explain(then: Option<&Checkpoint>, now: &Checkpoint, option: &Deployment) -> String {
    let Some(then) = then else {
        return "It has been better for as long as it has been measured.".into();
    };
    let mut changes: Vec<String> =
        deployment(then, now).into_iter().chain(p_slow(then, now)).collect();
    if then.stopped == now.stopped {
        changes.extend(traffic(then, now).into_iter().chain(links(then, now, option)));
    } else {
        // In the model that moves clients and cuts links, but neither has happened.
        for (from, to, verb) in [(then, now, "stopped"), (now, then, "came back")] {
            let sites = to.stopped.iter().filter(|site| !from.stopped.contains(site));
            changes.extend(sites.map(|site| format!("the replica at {site} {verb}")));
        }
    }
    if changes.is_empty() {
        return "No one change stands out: small shifts or new settings took it past the threshold.".into();
    }
    format!("What changed: {}.", changes.join("; "))
}

fn deployment(then: &Checkpoint, now: &Checkpoint) -> Option<String> {
    let [was, is] = [then, now].map(|at| Layout::of(&at.today, &at.scenario.matrix));
    let only_leader = |was: Deployment| {
        !Kind::Placement.separates(&was, &now.today)
            && was.protocol == now.today.protocol
            && was.entry == now.today.entry
    };
    match was.leader.as_ref().zip(is.leader.as_ref()) {
        _ if was == is => None,
        Some((from, to)) if was.on(&now.scenario.matrix).is_some_and(only_leader) => {
            Some(format!("the leader moved from {from} to {to}"))
        }
        _ => Some(format!("the deployment was {was}")),
    }
}

fn p_slow(then: &Checkpoint, now: &Checkpoint) -> Option<String> {
    let protocol = now.today.protocol;
    let [was, is] = [then, now].map(|at| at.scenario.settings.tuning(protocol).p_slow);
    (protocol.has_slow_path() && (is - was).abs() >= SHARE_CHANGE)
        .then(|| format!("{protocol}'s p_slow went from {was:.2} to {is:.2}"))
}

fn traffic(then: &Checkpoint, now: &Checkpoint) -> Option<String> {
    let share = |at: &Checkpoint, name: &str| {
        let client =
            at.scenario.clients().iter().find(|client| at.scenario.matrix.name(client.0) == name);
        client.map_or(0.0, |client| client.1)
    };
    let shifts = now
        .scenario
        .matrix
        .sites()
        .iter()
        .map(|site| (&site.name, share(then, &site.name), share(now, &site.name)));
    let (name, was, is) = shifts.max_by(|a, b| (a.2 - a.1).total_cmp(&(b.2 - b.1)))?;
    (is - was >= SHARE_CHANGE).then(|| {
        format!("{name}'s share of requests went from {:.0} % to {:.0} %", was * 100.0, is * 100.0)
    })
}

/// The links that, set back to what they were, would take the most from the gain.
fn links(then: &Checkpoint, now: &Checkpoint, option: &Deployment) -> Vec<String> {
    let (old, matrix) = (&then.scenario.matrix, &now.scenario.matrix);
    let is_replica =
        |site: &SiteId| now.today.replicas.contains(site) || option.replicas.contains(site);
    let matters = |site: &SiteId| {
        is_replica(site) || now.scenario.clients().iter().any(|client| client.0 == *site)
    };
    let pairs = matrix
        .ids()
        .filter(is_replica)
        .flat_map(|a| matrix.ids().filter(matters).map(move |b| (a, b)));
    let change = |(a, b): (SiteId, SiteId)| {
        let was = old.trip(old.find(matrix.name(a))?, old.find(matrix.name(b))?)?;
        let is = matrix.trip(a, b)?;
        let size = (is - was).ms().abs();
        (size >= 1.0 + 0.02 * was.min(is).ms()).then_some((size, a, b, was, is))
    };
    let mut changed: Vec<_> =
        pairs.filter(|(a, b)| a < b || !is_replica(b)).filter_map(change).collect();
    changed.sort_by(|x, y| y.0.total_cmp(&x.0));
    changed.truncate(LINKS_TRIED);

    let gain = |scenario: &Scenario| {
        Some((scenario.latency(&now.today).ok()? - scenario.latency(option).ok()?).ms())
    };
    let whole = gain(&now.scenario).unwrap_or(0.0);
    let effect = |&(_, a, b, was, _): &(f64, SiteId, SiteId, Latency, Latency)| {
        let mut without = now.scenario.clone();
        without.matrix.set_rtt(a, b, was);
        without.matrix.set_rtt(b, a, was);
        whole - gain(&without).unwrap_or(0.0)
    };
    let mut ranked: Vec<_> = changed.into_iter().map(|link| (effect(&link), link)).collect();
    ranked.sort_by(|x, y| y.0.total_cmp(&x.0));
    // When several links stand in for each other, none has an effect alone.
    if ranked.first().is_some_and(|first| first.0 > 0.1 * whole) {
        ranked.retain(|link| link.0 > 0.1 * whole);
    }
    let word = |(_, (_, a, b, was, is)): (f64, (f64, SiteId, SiteId, Latency, Latency))| {
        let ends = names::list([matrix.name(a), matrix.name(b)]);
        match (was.is_finite(), is.is_finite()) {
            (true, true) => format!("the round trip between {ends} went from {was:.0} to {is:.0}"),
            (true, false) => format!("the link between {ends} went down"),
            (false, _) => format!("the link between {ends} came back"),
        }
    };
    ranked.into_iter().take(LINKS_NAMED).map(word).collect()
}
