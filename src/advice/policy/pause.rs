//! When the facts are no ground for advice.

use crate::advice::state::{ClientLinks, ClusterState};
use crate::cluster::{Kind, UnknownMembersReason};
use crate::report::Pause;

/// Why there is nothing to assess, if so. A cluster that serves no client is still assessed if
/// another leader could serve some.
pub fn of_everything(state: &ClusterState) -> Option<Pause> {
    match state.group.why_members_unknown() {
        Some(UnknownMembersReason::NoGroups) => return Some(Pause::NoGroups),
        Some(_) => return Some(Pause::MembersUnknown),
        None => {}
    }
    if !state.missing.is_empty() {
        return Some(Pause::MeasurementsMissing);
    }
    (state.scenario.latency(&state.today).is_err() && state.leader_fault().is_none())
        .then_some(Pause::NoQuorum)
}

/// Why observed clients are no ground for any advice, if they are not.
pub fn of_clients(state: &ClusterState) -> Option<Pause> {
    let clients = state.readings.clients.as_ref()?;
    if !clients.never_seen.is_empty() {
        Some(Pause::ClientsUnobserved)
    } else if !clients.has_enough_traffic() {
        Some(Pause::TooLittleTraffic)
    } else if clients.is_too_unmapped() {
        Some(Pause::ClientsUnmapped)
    } else {
        (clients.measures_routing && clients.routing.is_none()).then_some(Pause::RoutingUnknown)
    }
}

/// What pauses one kind of change, whatever the options are. A move for health needs no client's figures.
pub fn of_kind(state: &ClusterState, kind: Kind, for_health: bool) -> Option<Pause> {
    // The search would route around a replica that is silent, and not slow.
    let has_silent_replica = state.today.replicas.iter().any(|&site| state.network.is_silent(site));
    let is_about_standbys = kind == Kind::Role && state.rule().commit.named_standbys() > 0;
    let is_about_fast_set = kind == Kind::Role && state.today.protocol.fast_set_rule().is_some();
    if state.leader_is_unclear() {
        Some(Pause::LeaderUnclear)
    } else if for_health {
        None
    } else if state.today.leader.is_some_and(|leader| state.unreadable().contains(&leader)) {
        Some(Pause::LeaderUnreadable)
    } else if !state.unserved_clients().is_empty()
        || (!kind.is_in_place() && !state.partitions().is_empty())
    {
        Some(Pause::LinkDown)
    } else if state.readings.lacks_weights {
        Some(Pause::NoClientWeights)
    } else if let Some(pause) = of_clients(state) {
        Some(pause)
    } else if kind == Kind::Routing && state.routing_is_a_guess() {
        Some(Pause::RoutingFitsNoRule)
    } else if !state.clients_with(ClientLinks::NeverMeasured).is_empty() {
        Some(Pause::ClientsNeverSeen)
    } else if kind == Kind::Protocol && !state.starved().is_empty() {
        Some(Pause::ReplicaStarved)
    } else if kind.is_in_place() {
        (!state.leader_is_known()).then_some(Pause::LeaderDown)
    } else if (is_about_standbys || is_about_fast_set) && !state.leader_is_known() {
        Some(Pause::LeaderDown)
    } else if is_about_standbys && state.today.synchronous().is_empty() {
        Some(Pause::StandbysUnknown)
    } else {
        has_silent_replica.then_some(Pause::ReplicaSiteSilent)
    }
}
