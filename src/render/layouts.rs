//! Deployments and changes in words: members, roles, commit rules and what they survive.

use super::counted;
use std::fmt::{self, Display, Formatter};

use crate::cluster::{Kind, Layout};
use crate::formats::names;
use crate::model::{Commit, Entry, Replication, Role, RttMatrix, Survival, Tolerance, without};
use crate::report::LayoutChange;

impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} on {}{}", self.protocol, names::list(&self.replicas), roles(self))?;
        if let Some(leader) = &self.leader {
            write!(f, ", led by {leader}")?;
        }
        for part in standbys(self).into_iter().chain(fast_set(self)) {
            write!(f, ", with {part}")?;
        }
        match (&self.entry_site, self.entry) {
            _ if !self.protocol.forwards() => Ok(()),
            (Some(site), _) => write!(f, ", entered at {site}"),
            (None, Entry::Nearest) => f.write_str(", entered at the nearest replica"),
            (None, Entry::Any) => f.write_str(", entered at any replica"),
            (None, Entry::Leader) => Ok(()),
        }
    }
}

impl Display for LayoutChange {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(&instruction(self))
    }
}

/// The change as an instruction, such as `Move the leader from tokyo to london`.
fn instruction(&LayoutChange { kind, ref from, ref to, writes_only }: &LayoutChange) -> String {
    let old_leader = from.leader.as_deref().unwrap_or_default();
    let new_leader = to.leader.as_deref().unwrap_or_default();
    let requests = if writes_only { "only writes" } else { "clients" };
    let standbys = standbys(to);
    let keeps_roles = role_change(from, to).is_empty();
    let mut change = match kind {
        Kind::Routing => return format!("Send {requests} straight to the leader, {new_leader}"),
        Kind::Protocol => return format!("Switch from {} to {to}", from.protocol),
        Kind::Leader => format!("Move the leader from {old_leader} to {new_leader}"),
        Kind::Role if keeps_roles && let Some(change) = fast_set_change(from, to) => {
            return match old_leader == new_leader {
                true => change,
                false => format!("{change}, and lead from {new_leader}"),
            };
        }
        Kind::Role if keeps_roles && let Some(standbys) = &standbys => {
            return format!("Use {standbys}, in place of {}", names::list(&from.synchronous));
        }
        Kind::Role if old_leader == new_leader => role_change(from, to),
        Kind::Role => format!("{}, and lead from {new_leader}", role_change(from, to)),
        Kind::Placement if old_leader == new_leader => replacement(from, to),
        Kind::Placement => format!("{}, and lead from {new_leader}", replacement(from, to)),
    };
    change.extend(standbys.map(|standbys| format!(", with {standbys}")));
    let fast_set = fast_set_afterwards(from, to).filter(|_| kind != Kind::Leader);
    change.extend(fast_set.map(|fast_set| format!(", with {fast_set}")));
    if from.has_routing_of(to) {
        change
    } else {
        format!("{change}, and send {requests} straight to the leader")
    }
}

fn replacement(from: &Layout, to: &Layout) -> String {
    let only_in =
        |layout: &Layout, other: &Layout| names::list(without(&members(layout), &members(other)));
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
        (Kind::Role, _) if let Some(set) = standbys(today).or(fast_set(today)) => {
            format!("Keep {set}.")
        }
        (Kind::Role, _) => "Keep the members in their roles.".into(),
        (Kind::Placement, _) => "Keep the replicas where they are.".into(),
        (Kind::Protocol, _) => format!("Keep {}.", today.protocol),
    }
}

/// The protocol's own word for its fast set.
pub fn fast_set_noun(layout: &Layout) -> &'static str {
    layout.protocol.fast_set_rule().map_or("fast set", |rule| rule.name)
}

/// To follow `with`: the set after a change of members. `None` if there is none before or after.
fn fast_set_afterwards(from: &Layout, to: &Layout) -> Option<String> {
    fast_set(to)
        .or_else(|| (!from.fast_set.is_empty()).then(|| format!("no {}", fast_set_noun(to))))
}

/// The change of set alone, as an instruction. `None` if it stays.
pub fn fast_set_change(from: &Layout, to: &Layout) -> Option<String> {
    let old = names::list(&from.fast_set);
    (from.fast_set != to.fast_set).then(|| match fast_set(to) {
        Some(new) if old.is_empty() => format!("Use {new}"),
        Some(new) => format!("Use {new}, in place of {old}"),
        None => format!("Drop the {} of {old}, so that any fast quorum will do", fast_set_noun(to)),
    })
}

/// A sentence.
pub fn survival(survival: Survival) -> String {
    format!("It {}.", survives(survival))
}

/// To follow a deployment's name.
pub fn survives(survival: Survival) -> String {
    format!("survives {}", what_is_survived(survival))
}

/// To follow `survives`. Elections get a word only where they differ.
pub fn what_is_survived(Survival { commits, elections }: Survival) -> String {
    if commits == elections {
        losses(commits)
    } else {
        format!("{} in commits, and {} in elections", losses(commits), losses(elections))
    }
}

/// A clause on what a change gives up, to follow its gain.
pub fn given_up(today: Survival, then: Survival) -> String {
    format!("tolerates less: it {}, where today's deployment {}", survives(then), survives(today))
}

fn losses(tolerance: Tolerance) -> String {
    let Tolerance { members, sites, regions } = tolerance;
    let [any, site, region] =
        [counted(members, "member"), counted(sites, "site"), counted(regions, "region")];
    match (members, sites, regions) {
        (0, _, _) => "no failure".into(),
        (_, 0, _) => format!("the loss of any {any}, but not of every site"),
        (_, _, 0) => format!("the loss of any {any} or {site}, but not of every region"),
        _ => format!("the loss of any {any}, {site} or {region}"),
    }
}

/// A sentence, unless a write takes one round to a majority of equals.
pub fn rule(rule: &Replication, matrix: &RttMatrix) -> Option<String> {
    if rule.is_plain_majority() {
        return None;
    }
    let weighted = rule.votes.keys().filter(|&&site| rule.votes_at(site) != 1);
    let weights = names::list(
        weighted.map(|&site| format!("{} at {}", rule.votes_at(site), matrix.name(site))),
    );
    let units = if weights.is_empty() { "replicas" } else { "votes" };
    let mut sentence = match rule.commit {
        Commit::Majority => format!("A write waits for a majority of the {units}"),
        Commit::All => "A write waits for every replica".into(),
        Commit::Regions => {
            format!("A write waits for a majority of the {units} in a majority of the regions")
        }
        Commit::Any(count) => {
            format!("A write waits for any {count} of the {units}, the leader's included")
        }
        Commit::Standbys { count: 0, .. } => "A write waits for no standby".into(),
        Commit::Standbys { count, named: true } => {
            format!("A write waits for {}", counted(count, "chosen standby"))
        }
        Commit::Standbys { count, named: false } => {
            format!("A write waits for the first {} to answer", counted(count, "standby"))
        }
    };
    if rule.rounds > 1 {
        sentence += &format!(", {} times over", rule.rounds);
    }
    if !weights.is_empty() {
        sentence += &format!(". A replica has one vote, but {weights}");
    }
    Some(sentence + ".")
}

/// Such as `, with a witness at c and a learner at d`. Empty if all are voters.
pub fn roles(layout: &Layout) -> String {
    let each = [Role::Witness, Role::Learner].into_iter();
    let parts = names::list(each.filter_map(|role| some_at(role, &layout.sites_with(role))));
    if parts.is_empty() { parts } else { format!(", with {parts}") }
}

/// Such as `b as the synchronous standby`, unless none is named.
pub fn standbys(layout: &Layout) -> Option<String> {
    let plural = if layout.synchronous.len() == 1 { "" } else { "s" };
    let sites = names::list(&layout.synchronous);
    (!sites.is_empty()).then(|| format!("{sites} as the synchronous standby{plural}"))
}

/// Such as `a and b as the fixed majority`, unless it has no fast set.
pub fn fast_set(layout: &Layout) -> Option<String> {
    let rule = layout.protocol.fast_set_rule().filter(|_| !layout.fast_set.is_empty())?;
    Some(format!("{} as the {}", names::list(&layout.fast_set), rule.name))
}

/// Each member's site, with its role unless it is a voter.
pub fn members(layout: &Layout) -> Vec<String> {
    let each = [Role::Voter, Role::Witness, Role::Learner].into_iter();
    each.flat_map(|role| labelled(role, layout.sites_with(role))).collect()
}

/// The changes of role between two layouts of the same members, as an instruction.
pub fn role_change(from: &Layout, to: &Layout) -> String {
    let mut clauses = Vec::new();
    for role in [Role::Voter, Role::Witness, Role::Learner] {
        for site in without(&to.sites_with(role), &from.sites_with(role)) {
            let gave_up =
                |old: &Role| without(&from.sites_with(*old), &to.sites_with(*old)).contains(&site);
            let old = Role::ALL.into_iter().find(gave_up).unwrap_or_default();
            clauses.push(make(&site, old, role));
        }
    }
    let first = clauses.first().cloned().unwrap_or_default();
    let rest = clauses.iter().skip(1).map(|clause| clause[..1].to_lowercase() + &clause[1..]);
    names::list([first].into_iter().chain(rest))
}

/// One change of role, as an instruction.
pub fn make(site: &str, from: Role, to: Role) -> String {
    match (from, to) {
        (Role::Learner, Role::Voter) => format!("Promote the learner at {site}"),
        _ => format!("Make the {} at {site} a {}", from.name(), to.name()),
    }
}

fn labelled(role: Role, sites: Vec<String>) -> impl Iterator<Item = String> {
    let label = move |site| if role.leads() { site } else { format!("{site} ({})", role.name()) };
    sites.into_iter().map(label)
}

fn some_at(role: Role, sites: &[String]) -> Option<String> {
    let plural = if role == Role::Witness { "es" } else { "s" };
    match sites {
        [] => None,
        [only] => Some(format!("a {} at {only}", role.name())),
        _ => Some(format!("{}{plural} at {}", role.name(), names::list(sites))),
    }
}
