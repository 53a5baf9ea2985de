//! Roles, commit rules and what they survive.

use crate::cluster::Layout;
use crate::formats::names;
use crate::model::{
    Commit, Deployment, Replication, Role, RttMatrix, Survival, Tolerance, without,
};

/// A sentence.
pub fn survival(survival: Survival) -> String {
    format!("It {}.", survives(survival))
}

/// To follow a deployment's name. Elections get a word only where they differ.
pub fn survives(Survival { commits, elections }: Survival) -> String {
    if commits == elections {
        format!("survives {}", losses(commits))
    } else {
        format!("survives {} in commits, and {} in elections", losses(commits), losses(elections))
    }
}

/// A clause on what a change gives up, to follow its gain.
pub fn given_up(today: Survival, then: Survival) -> String {
    format!("tolerates less: it {}, where today's deployment {}", survives(then), survives(today))
}

fn losses(tolerance: Tolerance) -> String {
    let Tolerance { members, sites, regions } = tolerance;
    let count =
        |count: usize, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
    let members_lost = count(members, "member");
    match (members, sites, regions) {
        (0, _, _) => "no failure".into(),
        (_, 0, _) => format!("the loss of any {members_lost}, but not of every site"),
        (_, _, 0) => {
            format!(
                "the loss of any {members_lost} or {}, but not of every region",
                count(sites, "site")
            )
        }
        _ => format!(
            "the loss of any {members_lost}, {} or {}",
            count(sites, "site"),
            count(regions, "region")
        ),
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
    let counted = if weights.is_empty() { "replicas" } else { "votes" };
    let mut sentence = match rule.commit {
        Commit::Majority => format!("A write waits for a majority of the {counted}"),
        Commit::All => "A write waits for every replica".into(),
        Commit::Regions => {
            format!("A write waits for a majority of the {counted} in a majority of the regions")
        }
        Commit::Any(count) => {
            format!("A write waits for any {count} of the {counted}, the leader's included")
        }
        Commit::Standbys { count: 0, .. } => "A write waits for no standby".into(),
        Commit::Standbys { count, named } => {
            let plural = if count == 1 { "" } else { "s" };
            match named {
                true => format!("A write waits for {count} chosen standby{plural}"),
                false => format!("A write waits for the first {count} standby{plural} to answer"),
            }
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

/// A warning, if a failover could miss a commit.
pub fn raised_election(rule: &Replication, deployment: &Deployment) -> Option<String> {
    if rule.commit == Commit::ASYNCHRONOUS {
        return Some(
            "Replication is asynchronous, so a failover can lose acknowledged writes.".into(),
        );
    }
    let election = rule.raised_election(&deployment.replicas)?;
    Some(format!(
        "This rule is safe only if an election waits for {} of the {} votes. A system that elects by \
         a majority can lose acknowledged writes.",
        election.needed, election.total
    ))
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
