//! The order in which to get from today's replicas to others, with a quorum all the way.

#[cfg(test)]
mod tests;

use std::collections::{BTreeSet, HashSet};

use super::situation::Situation;
use crate::model::{Deployment, Latency, SiteId, name_key};

/// How many sets of members one attempt looks at. That is all of them for 14 additions and removals.
const MOST_STATES: usize = 1 << 14;

type Members = BTreeSet<SiteId>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    Add(SiteId),
    Remove(SiteId),
    /// Remove a replica that is down.
    RemoveDead(SiteId),
    Lead(SiteId),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Step {
    pub action: Action,
    /// If today's placement survives the loss of any region, and the members after this step do
    /// not: a site in a region that they cannot lose.
    pub exposed_to: Option<SiteId>,
}

/// Why a deployment cannot be reached one step at a time.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum NoSafeSteps {
    #[error("too few of today's replicas work to commit a change")]
    NoQuorum,
    #[error("it needs a site that is down")]
    TargetIsDown,
    #[error("too few replicas work to keep a quorum while the members change")]
    NoOrder,
}

impl Situation<'_> {
    /// Every state on the way has a quorum of working members, even while a new one catches up. If
    /// today's placement survives the loss of any region, so does each of them, where some order
    /// allows it.
    pub fn steps(&self, to: &Deployment) -> Result<Vec<Step>, NoSafeSteps> {
        let change = Change::new(self, to);
        let mut members: Members = self.today.replicas.iter().copied().collect();
        if self.quorum_lost || !change.has_quorum(&members, |_| false) {
            return Err(NoSafeSteps::NoQuorum);
        }
        if change.goal.difference(&members).chain(&to.leader).any(|&site| self.is_out(site)) {
            return Err(NoSafeSteps::TargetIsDown);
        }

        // Adding beside a dead member would raise the quorum and not the votes.
        let mut dead = self.today.replicas.clone();
        dead.retain(|site| self.is_out(*site) && !change.goal.contains(site));
        members.retain(|site| !dead.contains(site));
        let attempt = |regions| change.order_from(&members, regions, &mut HashSet::new());
        let keeping_regions = change.survives_today.then(|| attempt(Regions::Required)).flatten();
        let order = keeping_regions.or_else(|| attempt(Regions::Preferred));
        let order = order.ok_or(NoSafeSteps::NoOrder)?;
        Ok(change.with_leader_moves(dead.into_iter().map(Action::RemoveDead).chain(order)))
    }

    pub fn has_safe_steps(&self, to: &Deployment) -> bool {
        self.steps(to).is_ok()
    }
}

/// Whether the states on the way must survive the loss of any region.
#[derive(Clone, Copy, PartialEq)]
enum Regions {
    Required,
    Preferred,
}

/// What stays the same while the members change.
struct Change<'a> {
    situation: &'a Situation<'a>,
    to: &'a Deployment,
    goal: Members,
    /// `None` if any member may be the leader.
    old_leader: Option<SiteId>,
    /// A member that stays, and can lead if the old leader leaves before the new one has joined.
    caretaker: Option<SiteId>,
    /// By site.
    regions: Vec<String>,
    /// Whether today's placement survives the loss of any region.
    survives_today: bool,
}

impl<'a> Change<'a> {
    fn new(situation: &'a Situation<'a>, to: &'a Deployment) -> Self {
        let Situation { today, trusted, .. } = situation;
        let constraints = situation.constraints();
        let can_take_over = |site: &SiteId| {
            to.replicas.contains(site) && !situation.is_out(*site) && constraints.may_lead(*site)
        };
        let to_new_leader = |site: SiteId| {
            to.leader.and_then(|leader| trusted.trip(site, leader)).unwrap_or(Latency::NEVER)
        };
        let caretakers = today.replicas.iter().copied().filter(can_take_over);
        let mut change = Self {
            situation,
            to,
            goal: to.replicas.iter().copied().collect(),
            old_leader: today.leader.filter(|_| situation.leader_is_known()),
            caretaker: caretakers.min_by(|&a, &b| to_new_leader(a).total_cmp(&to_new_leader(b))),
            regions: trusted.sites().iter().map(|site| name_key(site.region_name())).collect(),
            survives_today: false,
        };
        change.survives_today =
            change.exposed_to(&today.replicas.iter().copied().collect()).is_none();
        change
    }

    /// Whether the members that work and are not `absent` are enough to commit.
    fn has_quorum(&self, members: &Members, absent: impl Fn(SiteId) -> bool) -> bool {
        let replicas = members.iter().copied().collect();
        let state = Deployment { replicas, ..self.situation.today.clone() };
        state.has_quorum(|member| !self.situation.is_out(member.site) && !absent(member.site))
    }

    /// A member whose region takes the quorum with it.
    fn exposed_to(&self, members: &Members) -> Option<SiteId> {
        let survives = |lost: SiteId| {
            self.has_quorum(members, |site| self.regions[site] == self.regions[lost])
        };
        members.iter().copied().find(|&site| !survives(site))
    }

    /// Additions and removals that lead from `members` to the goal, found depth first.
    fn order_from(
        &self,
        members: &Members,
        regions: Regions,
        seen: &mut HashSet<Members>,
    ) -> Option<Vec<Action>> {
        if *members == self.goal {
            return Some(Vec::new());
        }
        if seen.len() >= MOST_STATES || !seen.insert(members.clone()) {
            return None;
        }
        let mut exposing = Vec::new();
        let mut choices = Vec::new();
        for action in self.possible_actions(members) {
            let next = after(members, action);
            if !self.is_safe(action, &next) {
                continue;
            }
            if self.survives_today && next != self.goal && self.exposed_to(&next).is_some() {
                exposing.push(action);
            } else {
                choices.push(action);
            }
        }
        if regions == Regions::Preferred {
            choices.extend(exposing);
        }
        choices.into_iter().find_map(|action| {
            let mut order = self.order_from(&after(members, action), regions, seen)?;
            order.insert(0, action);
            Some(order)
        })
    }

    /// Best first: additions and removals take turns, and the leader has to move only once.
    fn possible_actions(&self, members: &Members) -> Vec<Action> {
        let mut joining: Vec<SiteId> = self.goal.difference(members).copied().collect();
        joining.sort_by_key(|&site| Some(site) != self.to.leader);
        let mut leaving: Vec<SiteId> = members.difference(&self.goal).copied().collect();
        leaving.sort_by_key(|&site| Some(site) == self.old_leader);
        let additions = joining.into_iter().map(Action::Add);
        let removals = leaving.into_iter().map(Action::Remove);
        if members.len() > self.situation.today.replicas.len().max(self.goal.len()) {
            removals.chain(additions).collect()
        } else {
            additions.chain(removals).collect()
        }
    }

    /// `next` has the members after the action.
    fn is_safe(&self, action: Action, next: &Members) -> bool {
        match action {
            // A new member counts towards the size of a quorum before it can vote.
            Action::Add(new) => self.has_quorum(next, |site| site == new),
            Action::Remove(old) => {
                let strands_leader = self.to.leader.is_some()
                    && self.old_leader.is_none_or(|leader| leader == old)
                    && self.successor(next).is_none();
                // Going below both today's size and the goal's is worth it only to keep a region.
                let shrinks = next.len() < self.situation.today.replicas.len().min(self.goal.len());
                let weakens = shrinks && (!self.survives_today || self.exposed_to(next).is_some());
                self.has_quorum(next, |_| false) && !strands_leader && !weakens
            }
            Action::RemoveDead(_) | Action::Lead(_) => true,
        }
    }

    /// Which of these members takes over from a leader that is about to leave.
    fn successor(&self, members: &Members) -> Option<SiteId> {
        let leader = self.to.leader?;
        if members.contains(&leader) { Some(leader) } else { self.caretaker }
    }

    /// Moves the leader before it is removed, or else last.
    fn with_leader_moves(&self, order: impl Iterator<Item = Action>) -> Vec<Step> {
        let step = |action, members: &Members| Step {
            action,
            exposed_to: self.exposed_to(members).filter(|_| self.survives_today),
        };
        let mut members: Members = self.situation.today.replicas.iter().copied().collect();
        let mut leader = self.old_leader;
        let mut steps = Vec::new();
        for action in order {
            if let Action::Remove(old) = action
                && leader.is_none_or(|leader| leader == old)
                && let Some(successor) = self.successor(&members)
            {
                steps.push(step(Action::Lead(successor), &members));
                leader = Some(successor);
            }
            members = after(&members, action);
            steps.push(step(action, &members));
        }
        if let Some(new) = self.to.leader.filter(|&new| Some(new) != leader) {
            steps.push(step(Action::Lead(new), &members));
        }
        steps
    }
}

fn after(members: &Members, action: Action) -> Members {
    let mut members = members.clone();
    match action {
        Action::Add(site) => {
            members.insert(site);
        }
        Action::Remove(site) | Action::RemoveDead(site) => {
            members.remove(&site);
        }
        Action::Lead(_) => {}
    }
    members
}
