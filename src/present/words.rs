//! The phrases that the other sentences are made of.

use std::fmt;

use super::{fast_sets, shapes};
use crate::assess::{LeaderSource, Proof, Situation};
use crate::cluster::{Kind, Layout};
use crate::formats::names;
use crate::model::{Entry, Objective, Pair, SiteId, without};

impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} on {}{}", self.protocol, names::list(&self.replicas), shapes::roles(self))?;
        if let Some(leader) = &self.leader {
            write!(f, ", led by {leader}")?;
        }
        if let Some(standbys) = shapes::standbys(self) {
            write!(f, ", with {standbys}")?;
        }
        if let Some(fast_set) = shapes::fast_set(self) {
            write!(f, ", with {fast_set}")?;
        }
        if let Some(site) = self.entry_site.as_ref().filter(|_| self.protocol.forwards()) {
            return write!(f, ", entered at {site}");
        }
        match self.entry {
            Entry::Nearest if self.protocol.forwards() => {
                f.write_str(", entered at the nearest replica")
            }
            Entry::Any if self.protocol.forwards() => f.write_str(", entered at any replica"),
            _ => Ok(()),
        }
    }
}

pub fn sites(situation: &Situation, sites: &[SiteId]) -> String {
    names::list(sites.iter().map(|&site| situation.name(site)))
}

pub fn links(situation: &Situation, links: &[Pair]) -> String {
    let name = |&Pair { a, b }: &Pair| format!("{}–{}", situation.name(a), situation.name(b));
    names::list(links.iter().map(name))
}

/// The change as an instruction, such as `Move the leader from tokyo to london`. With
/// `writes_only`, new routing is for writes alone.
pub fn change(kind: Kind, from: &Layout, to: &Layout, writes_only: bool) -> String {
    let old_leader = from.leader.as_deref().unwrap_or_default();
    let new_leader = to.leader.as_deref().unwrap_or_default();
    let requests = if writes_only { "only writes" } else { "clients" };
    let standbys = shapes::standbys(to);
    let keeps_roles = shapes::role_change(from, to).is_empty();
    let mut change = match kind {
        Kind::Routing => return format!("Send {requests} straight to the leader, {new_leader}"),
        Kind::Protocol => return format!("Switch from {} to {to}", from.protocol),
        Kind::Leader => format!("Move the leader from {old_leader} to {new_leader}"),
        Kind::Role if keeps_roles && let Some(change) = fast_sets::change(from, to) => {
            return match old_leader == new_leader {
                true => change,
                false => format!("{change}, and lead from {new_leader}"),
            };
        }
        Kind::Role if keeps_roles && let Some(standbys) = &standbys => {
            return format!("Use {standbys}, in place of {}", names::list(&from.synchronous));
        }
        Kind::Role if old_leader == new_leader => shapes::role_change(from, to),
        Kind::Role => format!("{}, and lead from {new_leader}", shapes::role_change(from, to)),
        Kind::Placement if old_leader == new_leader => replacement(from, to),
        Kind::Placement => format!("{}, and lead from {new_leader}", replacement(from, to)),
    };
    change.extend(standbys.map(|standbys| format!(", with {standbys}")));
    let fast_set = fast_sets::afterwards(from, to).filter(|_| kind != Kind::Leader);
    change.extend(fast_set.map(|fast_set| format!(", with {fast_set}")));
    if from.has_routing_of(to) {
        change
    } else {
        format!("{change}, and send {requests} straight to the leader")
    }
}

fn replacement(from: &Layout, to: &Layout) -> String {
    let only_in = |layout: &Layout, other: &Layout| {
        names::list(without(&shapes::members(layout), &shapes::members(other)))
    };
    let added = only_in(to, from);
    let removed = only_in(from, to);
    if added.is_empty() {
        format!("Remove {removed}")
    } else if removed.is_empty() {
        format!("Add {added}")
    } else {
        format!("Replace {removed} with {added}")
    }
}

pub fn keep(kind: Kind, today: &Layout) -> String {
    match (kind, &today.leader) {
        (Kind::Routing, _) => "Keep the routing.".into(),
        (Kind::Leader, Some(leader)) => format!("Keep {leader} as the leader."),
        (Kind::Leader, None) => format!("{} has no leader to move.", today.protocol),
        (Kind::Role, _) if let Some(standbys) = shapes::standbys(today) => {
            format!("Keep {standbys}.")
        }
        (Kind::Role, _) if let Some(set) = shapes::fast_set(today) => format!("Keep {set}."),
        (Kind::Role, _) => "Keep the members in their roles.".into(),
        (Kind::Placement, _) => "Keep the replicas where they are.".into(),
        (Kind::Protocol, _) => format!("Keep {}.", today.protocol),
    }
}

/// The mean goes unnamed, as it is the usual objective.
pub fn gain(objective: Objective, from_ms: f64, to_ms: f64) -> String {
    let size = (from_ms - to_ms).abs();
    let percent = 100.0 * size / from_ms.max(1e-9);
    let way = if to_ms <= from_ms { "faster" } else { "slower" };
    let figure = if objective == Objective::Mean { String::new() } else { format!("{objective} ") };
    format!("{figure}{from_ms:.1} → {to_ms:.1} ms, {size:.1} ms ({percent:.0} %) {way}")
}

pub fn leader_source(source: LeaderSource) -> &'static str {
    match source {
        LeaderSource::Discovered => "leader discovered",
        LeaderSource::Configured => "leader as configured",
        LeaderSource::LastKnown => "leader as last known",
        LeaderSource::Assumed => "leader assumed, as the known one is down",
        LeaderSource::Conflict => "leader unsure: more than one claims it",
        LeaderSource::None => "leader unsure: none claims it",
    }
}

impl Proof {
    /// To follow other text, in brackets. Empty if the answer is proven best.
    pub fn aside(self) -> String {
        self.remark().map(|remark| format!(" ({remark})")).unwrap_or_default()
    }

    /// A sentence, if the answer is not proven best.
    pub fn caveat(self) -> Option<String> {
        if self == Self::NONE {
            return Some("The search has yet to have its turn: not proven best.".into());
        }
        self.remark().map(|remark| format!("The search ran out of time: {remark}."))
    }

    fn remark(self) -> Option<String> {
        self.lower_bound_ms.map(|bound| format!("not proven best; none is under {bound:.1} ms"))
    }
}
