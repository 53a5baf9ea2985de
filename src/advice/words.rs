//! A recommendation in plain words.

use crate::model::{Deployment, Protocol, SiteId};

use super::report::{BreakEven, Client, Fault, Phase, Report, State};
use super::situation::Situation;
use super::{Kind, Layout, LeaderSource};
use crate::config::{Config, url_host};
use crate::input::names;
use crate::slow_path::estimate::{Estimate, Source};

/// A smaller change to one client is no change.
const NOTICEABLE_MS: f64 = 0.5;

/// The change as an instruction, such as `Move the leader from tokyo to london`.
pub fn change(kind: Kind, from: &Layout, to: &Layout) -> String {
    let leader = |layout: &Layout| layout.leader.clone().unwrap_or_default();
    match kind {
        Kind::Routing => format!("Send clients straight to the leader, {}", leader(to)),
        Kind::Leader => format!("Move the leader from {} to {}", leader(from), leader(to)),
        Kind::Placement => {
            let (added, removed) = (only_in(to, from), only_in(from, to));
            let action = match (added.is_empty(), removed.is_empty()) {
                (false, false) => {
                    format!("Replace {} with {}", names::list(removed), names::list(added))
                }
                (false, true) => format!("Add {}", names::list(added)),
                (true, _) => format!("Remove {}", names::list(removed)),
            };
            if from.leader == to.leader {
                action
            } else {
                format!("{action}, and lead from {}", leader(to))
            }
        }
        Kind::Protocol => format!("Switch from {} to {to}", from.protocol),
    }
}

fn only_in<'a>(layout: &'a Layout, other: &Layout) -> Vec<&'a String> {
    layout.replicas.iter().filter(|site| !other.replicas.contains(site)).collect()
}

pub fn keep(kind: Kind, today: &Layout) -> String {
    match (kind, &today.leader) {
        (Kind::Routing, _) => "Keep the routing.".into(),
        (Kind::Leader, Some(leader)) => format!("Keep {leader} as the leader."),
        (Kind::Leader, None) => format!("{} has no leader to move.", today.protocol),
        (Kind::Placement, _) => "Keep the replicas where they are.".into(),
        (Kind::Protocol, _) => format!("Keep {}.", today.protocol),
    }
}

pub fn gain(from_ms: f64, to_ms: f64) -> String {
    let (size, way) = ((from_ms - to_ms).abs(), if to_ms <= from_ms { "faster" } else { "slower" });
    format!(
        "{from_ms:.1} → {to_ms:.1} ms, {size:.1} ms ({:.0} %) {way}",
        100.0 * size / from_ms.max(1e-9)
    )
}

/// Who gains and who loses, the largest first.
pub fn clients(clients: &[Client]) -> String {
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

/// Each new replica catches up before an old one leaves, so the quorum never shrinks below today's
/// or the goal's. A dead one leaves first: adding beside it would raise the quorum and not the votes.
pub fn steps(
    config: &Config,
    situation: &Situation,
    kind: Kind,
    to: &Deployment,
    command: Option<&str>,
) -> Vec<String> {
    let today = &situation.today;
    let name = |site: SiteId| situation.name(site);
    let lead = to.leader.filter(|&site| Some(site) != today.leader).map(|site| match command {
        Some(command) => format!("Move the leader to {}: {command}", name(site)),
        None => format!("Move the leader to {}.", name(site)),
    });
    let mut steps: Vec<String> = Vec::new();
    match kind {
        Kind::Routing => {
            steps.push("Point clients at the leader, and have them follow it when it moves.".into())
        }
        Kind::Leader => steps.extend(lead),
        Kind::Placement => {
            let mut leaving: Vec<SiteId> =
                today.replicas.iter().copied().filter(|site| !to.replicas.contains(site)).collect();
            let remove = |site: SiteId| format!("Remove the replica at {}.", name(site));
            let add = |site: SiteId| {
                format!("Add a replica at {}, and wait until it has caught up.", name(site))
            };
            steps.extend(
                leaving
                    .extract_if(.., |site| situation.is_out(*site))
                    .map(|site| format!("Remove the replica at {}, which is down.", name(site))),
            );
            let gaps = steps.len();
            let old_leader = leaving.extract_if(.., |site| Some(*site) == today.leader).next();
            let mut leaving = leaving.into_iter();
            for (i, &site) in
                to.replicas.iter().filter(|site| !today.replicas.contains(site)).enumerate()
            {
                steps.push(add(site));
                if i >= gaps {
                    steps.extend(leaving.next().map(remove));
                }
            }
            steps.extend(lead);
            steps.extend(leaving.chain(old_leader).map(remove));
        }
        Kind::Protocol => steps.extend([
            format!("Start a second cluster: {}.", Layout::of(to, &situation.trusted)),
            "Copy the data, and check its latency under a share of real traffic.".into(),
            "Move the clients over, then retire the old cluster.".into(),
        ]),
    }
    if kind != Kind::Leader || !config.discovers_leader() {
        steps.push("Update [cluster] in quorumscope's configuration, and reload it.".into());
    }
    steps
}

/// The user's own command for moving the leader, with every value quoted for a shell. `None` if
/// it needs a value that is not known.
pub fn move_leader_command(
    config: &Config,
    situation: &Situation,
    to: &Deployment,
) -> Option<String> {
    let (leader, target) = (situation.today.leader?, to.leader?);
    let value = |name: &str| {
        let (role, part) = name.split_once('_').unwrap_or((name, "name"));
        let id =
            [("leader", leader), ("target", target)].into_iter().find(|known| known.0 == role)?.1;
        let site = &config.sites[id];
        let host = url_host(&site.address);
        Some(match part {
            "name" => Some(config.name(id).to_owned()),
            "address" => Some(site.address.clone()),
            "url" => site.replica.client_url.as_ref().map(|url| url.replace("{address}", &host)),
            "id" => {
                situation.snapshot.sites[id].member_id.clone().filter(|id| !id.starts_with('-'))
            }
            _ => return None,
        })
    };
    let mut pieces = config.sites[leader].replica.move_leader_command.as_ref()?.split('{');
    let mut command = pieces.next()?.to_owned();
    for piece in pieces {
        match piece.split_once('}').and_then(|(name, rest)| Some((value(name)?, rest))) {
            Some((value, rest)) => command.extend([&*shlex::try_quote(&value?).ok()?, rest]),
            None => command.extend(["{", piece]),
        }
    }
    Some(command)
}

pub fn p_slow(protocol: Protocol, estimate: Estimate) -> String {
    let Estimate { p_slow, low, high, .. } = estimate;
    let source = match estimate.source {
        Source::Measured => "measured in its logs",
        Source::Inferred => "inferred from load",
        Source::Forecast => "forecast from the keys written",
        Source::Prior => "the configured prior alone: nothing has been measured",
    };
    format!("{protocol}'s p_slow is taken as {p_slow:.2} ({low:.2}–{high:.2}), {source}.")
}

pub fn break_even(point: BreakEven, to: Protocol) -> String {
    let side = if point.protocol == to { "under" } else { "over" };
    format!("The switch wins while {}'s p_slow is {side} {:.2}.", point.protocol, point.p_slow)
}

pub fn verdict(report: &Report) -> String {
    let first = |phase: Phase| report.recommendations.iter().find(|option| option.phase == phase);
    match (report.state, &report.current) {
        _ if report.problems.iter().any(|problem| problem.alert == Fault::QuorumLost) => {
            "The cluster has lost its quorum.".into()
        }
        (State::WarmingUp, _) => "Warming up: there is not enough data for advice yet.".into(),
        (State::Stale, _) => "The data is stale: there is no advice until it is back.".into(),
        (State::Ok, None) => "No client can reach a quorum.".into(),
        (State::Ok, Some(_)) => {
            match (first(Phase::Firing), first(Phase::Pending), first(Phase::Paused)) {
                (Some(firing), ..) => {
                    // A dearer kind fires only if it gains clearly more.
                    let dearest = report.recommendations.iter().rfind(|option| {
                        option.phase == Phase::Firing && option.kind != firing.kind
                    });
                    let more = dearest.map(|option| {
                        format!(
                            " A {} change would gain {:.1} ms.",
                            option.kind.name(),
                            option.gain_ms
                        )
                    });
                    firing.summary.clone() + &more.unwrap_or_default()
                }
                (_, Some(pending), _) => format!(
                    "Change nothing yet: a {} change looks better, and must hold first.",
                    pending.kind.name()
                ),
                (.., Some(paused)) => format!("Change nothing for now. {}", paused.reason),
                _ if report
                    .current
                    .as_ref()
                    .and_then(|current| current.leader_source)
                    .is_some_and(LeaderSource::unclear) =>
                {
                    "Change nothing for now: it is unclear who leads.".into()
                }
                _ => "Change nothing: no option is better by enough to be worth it.".into(),
            }
        }
    }
}
