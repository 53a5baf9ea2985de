//! The order in which to get from today's replicas to others, with a quorum all the way.

#[cfg(test)]
mod tests;

use std::collections::HashSet;

use crate::advice::state::ClusterState;
use crate::model::{Deployment, Latency, Role, SiteId, Slot, without};
use crate::report::NoSafeSteps;

/// How many sets of members one attempt looks at. That is all of them for 14 additions and removals.
const MOST_STATES: usize = 1 << 14;

/// In order, so that equal sets are equal lists.
type Slots = Vec<Slot>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    Add(Slot),
    Remove(Slot),
    /// Remove a member that is down.
    RemoveDead(Slot),
    /// Give a member another role.
    Make(Slot, Role),
    Lead(SiteId),
    /// Have the leader wait for this standby, before any that was chosen earlier.
    Synchronize(SiteId),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Step {
    pub action: Action,
    /// If today's placement survives the loss of any region, and the members after this step do
    /// not: a site in a region that they cannot lose.
    pub exposed_to: Option<SiteId>,
    /// Whether the quorums before and after it need not meet, as can happen under some rules.
    pub needs_joint_quorum: bool,
}

/// Every state on the way has a quorum of working members, even while a new one catches up. If
/// today's placement survives the loss of any region, so does each of them, where some order
/// allows it.
pub fn steps(state: &ClusterState, to: &Deployment) -> Result<Vec<Step>, NoSafeSteps> {
    let change = Transition::new(state, to);
    let today = members_of(&state.today);
    if state.quorum_lost || !change.commits(&today, &state.down_beside_working()) {
        return Err(NoSafeSteps::NoQuorum);
    }
    let joining = without(&change.goal, &today).into_iter().map(|slot| slot.site);
    if joining.chain(to.leader).any(|site| state.is_down(site)) {
        return Err(NoSafeSteps::TargetIsDown);
    }
    // Adding beside a dead member would raise the quorum and not the votes.
    let mut leaving = without(&state.today.slots(), &change.goal);
    let mut dead: Vec<Slot> = leaving.extract_if(.., |slot| state.is_down(slot.site)).collect();
    dead.extend(without(&state.down_beside_working(), &change.down));
    let members = without(&today, &dead);

    let attempt = |regions| change.order_from(&members, regions, &mut HashSet::new());
    let keeping_regions = change.survives_today.then(|| attempt(Regions::Required)).flatten();
    let order = keeping_regions.or_else(|| attempt(Regions::Preferred));
    let order = order.ok_or(NoSafeSteps::NoOrder)?;
    let steps = change.with_leader_moves(dead.into_iter().map(Action::RemoveDead).chain(order));
    Ok(if state.rule().commit.named_standbys() > 0 { change.with_standbys(steps) } else { steps })
}

/// Whether the states on the way must survive the loss of any region.
#[derive(Clone, Copy, PartialEq)]
enum Regions {
    Required,
    Preferred,
}

/// What stays the same while the members change.
struct Transition<'a> {
    state: &'a ClusterState<'a>,
    to: &'a Deployment,
    goal: Slots,
    /// Members that are down beside a working one, and stay.
    down: Vec<Slot>,
    /// `None` if any member may be the leader.
    old_leader: Option<SiteId>,
    /// A member that stays, and can lead if the old leader leaves before the new one has joined.
    interim_leader: Option<SiteId>,
    /// Whether today's placement survives the loss of any region.
    survives_today: bool,
}

impl<'a> Transition<'a> {
    fn new(state: &'a ClusterState<'a>, to: &'a Deployment) -> Self {
        let ClusterState { today, trusted, .. } = state;
        let can_take_over = |site: &SiteId| {
            to.possible_leaders().contains(site) && !state.is_down(*site) && state.may_lead(*site)
        };
        let to_new_leader = |site: SiteId| {
            to.leader.and_then(|leader| trusted.trip(site, leader)).unwrap_or(Latency::NEVER)
        };
        let interim_leaders = today.possible_leaders().into_iter().filter(can_take_over);
        let mut leaving = without(&today.slots(), &to.slots());
        leaving.retain(|slot| !state.is_down(slot.site));
        let mut change = Self {
            state,
            to,
            goal: members_of(to),
            down: without(&state.down_beside_working(), &leaving),
            old_leader: today.leader.filter(|_| state.leader_is_known()),
            interim_leader: interim_leaders
                .min_by(|&a, &b| to_new_leader(a).total_cmp(&to_new_leader(b))),
            survives_today: false,
        };
        change.survives_today = change.exposed_to(&members_of(today)).is_none();
        change
    }

    fn deployment(&self, members: &[Slot], down: &[Slot]) -> Deployment {
        self.state.with_member_states(self.to.clone().with_slots(members).with_down(down))
    }

    /// Whether the members, without those that are `down`, are enough to commit.
    fn commits(&self, members: &[Slot], down: &[Slot]) -> bool {
        self.state.scenario.roster(&self.deployment(members, down)).commits(|_| true)
    }

    /// A member whose region takes the quorum with it.
    fn exposed_to(&self, members: &Slots) -> Option<SiteId> {
        let scenario = &self.state.scenario;
        let roster = scenario.roster(&self.deployment(members, &self.down));
        let region = |site: SiteId| scenario.matrix.region_id(site);
        let survives =
            |lost: SiteId| roster.stays_available(|member| region(member.site) != region(lost));
        members.iter().map(|slot| slot.site).find(|&site| !survives(site))
    }

    /// Additions, removals and changes of role that lead from `members` to the goal, found depth first.
    fn order_from(
        &self,
        members: &Slots,
        regions: Regions,
        seen: &mut HashSet<Slots>,
    ) -> Option<Vec<Action>> {
        if *members == self.goal {
            return Some(Vec::new());
        }
        if seen.len() >= MOST_STATES || !seen.insert(members.clone()) {
            return None;
        }
        let mut exposing = Vec::new();
        let mut allowed = Vec::new();
        for action in self.possible_actions(members) {
            let next = after(members, action);
            if !self.is_safe(action, &next) {
                continue;
            }
            if self.survives_today && next != self.goal && self.exposed_to(&next).is_some() {
                exposing.push(action);
            } else {
                allowed.push(action);
            }
        }
        if regions == Regions::Preferred {
            allowed.extend(exposing);
        }
        allowed.into_iter().find_map(|action| {
            let mut order = self.order_from(&after(members, action), regions, seen)?;
            order.insert(0, action);
            Some(order)
        })
    }

    /// Best first: additions and removals take turns, and the leader has to move only once.
    fn possible_actions(&self, members: &Slots) -> Vec<Action> {
        let mut joining = without(&self.goal, members);
        joining.sort_by_key(|slot| Some(slot.site) != self.to.leader);
        let mut leaving = without(members, &self.goal);
        leaving.sort_by_key(|slot| Some(slot.site) == self.old_leader);

        let mut additions = Vec::new();
        let mut removals = Vec::new();
        for new in joining {
            match leaving.iter().position(|old| old.site == new.site) {
                Some(old) if new.role.leads() || !leaving[old].role.votes() => {
                    additions.push(Action::Make(leaving.remove(old), new.role));
                }
                Some(old) => removals.push(Action::Make(leaving.remove(old), new.role)),
                None => additions.push(Action::Add(new)),
            }
        }
        removals.extend(leaving.into_iter().map(Action::Remove));
        if replicas(members) > self.state.today.replicas.len().max(replicas(&self.goal)) {
            [removals, additions].concat()
        } else {
            [additions, removals].concat()
        }
    }

    /// `next` has the members after the action.
    fn is_safe(&self, action: Action, next: &Slots) -> bool {
        match action {
            // A new member counts towards the size of a quorum before it can vote. Under any other
            // rule it catches up first, and is counted only then.
            Action::Add(new) if self.state.scenario.settings.replication.is_plain_majority() => {
                self.commits(next, &[&self.down[..], &[new]].concat())
            }
            Action::Add(_) => self.commits(next, &self.down),
            Action::Remove(_) | Action::Make(..) => {
                let strands_leader = self.to.leader.is_some()
                    && unseats(action, self.old_leader, next)
                    && self.successor(next).is_none();
                // Going below both today's size and the goal's is worth it only to keep a region.
                let shrinks =
                    replicas(next) < self.state.today.replicas.len().min(replicas(&self.goal));
                let weakens = shrinks && (!self.survives_today || self.exposed_to(next).is_some());
                self.commits(next, &self.down) && !strands_leader && !weakens
            }
            Action::RemoveDead(_) | Action::Lead(_) | Action::Synchronize(_) => true,
        }
    }

    /// Which of these members takes over from a leader that is about to leave.
    fn successor(&self, members: &Slots) -> Option<SiteId> {
        let leader = self.to.leader?;
        if members.contains(&Slot::voter(leader)) { Some(leader) } else { self.interim_leader }
    }

    /// Whether the quorums of two sets of members meet, if they differ by one at most.
    fn quorums_meet(&self, before: &Slots, after: &Slots) -> bool {
        let scenario = &self.state.scenario;
        let [before, after] = [before, after].map(|members| self.deployment(members, &[]).replicas);
        let changed = [without(&before, &after), without(&after, &before)].concat();
        let rule = &scenario.settings.replication;
        if changed.is_empty() || rule.is_plain_majority() || !rule.commit.elects_by_vote() {
            return true;
        }
        let smaller = if before.len() < after.len() { before } else { after };
        let roster = |sites: &[SiteId]| {
            scenario.roster(&Deployment::new(self.to.protocol, sites.to_vec(), None))
        };
        roster(&smaller).quorums_intersect(&roster(&[&smaller[..], &changed].concat()))
    }

    /// Moves the leader before it is removed, or else last.
    fn with_leader_moves(&self, order: impl Iterator<Item = Action>) -> Vec<Step> {
        let step = |action, members: &Slots| Step {
            action,
            exposed_to: self.exposed_to(members).filter(|_| self.survives_today),
            needs_joint_quorum: false,
        };
        let mut members = members_of(&self.state.today);
        let mut leader = self.old_leader;
        let mut steps = Vec::new();
        for action in order {
            if unseats(action, leader, &after(&members, action))
                && let Some(successor) = self.successor(&members)
            {
                steps.push(step(Action::Lead(successor), &members));
                leader = Some(successor);
            }
            let next = after(&members, action);
            let needs_joint_quorum = !self.quorums_meet(&members, &next);
            members = next;
            steps.push(Step { needs_joint_quorum, ..step(action, &members) });
        }
        if let Some(new) = self.to.leader.filter(|&new| Some(new) != leader) {
            steps.push(step(Action::Lead(new), &members));
        }
        steps
    }

    /// Makes each new leader a synchronous standby first, since no other may take over, and chooses
    /// the lasting ones last.
    fn with_standbys(&self, others: Vec<Step>) -> Vec<Step> {
        let step = |action| Step { action, exposed_to: None, needs_joint_quorum: false };
        let mut known = self.state.today.synchronous();
        let mut steps = Vec::new();
        for other in others {
            if let Action::Lead(site) = other.action {
                steps.extend((!known.contains(&site)).then(|| step(Action::Synchronize(site))));
            }
            if !matches!(other.action, Action::Add(_)) {
                known.clear();
            }
            steps.push(other);
        }
        if self.to.synchronous() != known {
            steps.extend(
                self.to.synchronous().into_iter().map(|site| step(Action::Synchronize(site))),
            );
        }
        steps
    }
}

fn members_of(deployment: &Deployment) -> Slots {
    let mut members = deployment.slots();
    members.sort();
    members
}

fn replicas(members: &Slots) -> usize {
    members.iter().filter(|slot| slot.role.votes()).count()
}

/// Whether the action takes the last voter from the leader's site. An unknown leader may be anywhere.
fn unseats(action: Action, leader: Option<SiteId>, next: &Slots) -> bool {
    let (Action::Remove(old) | Action::Make(old, _)) = action else { return false };
    old.role.leads() && !next.contains(&old) && leader.is_none_or(|leader| leader == old.site)
}

fn after(members: &Slots, action: Action) -> Slots {
    let mut members = match action {
        Action::Add(new) => [&members[..], &[new]].concat(),
        Action::Remove(old) | Action::RemoveDead(old) => without(members, &[old]),
        Action::Make(old, role) => [without(members, &[old]), vec![Slot { role, ..old }]].concat(),
        Action::Lead(_) | Action::Synchronize(_) => members.clone(),
    };
    members.sort();
    members
}
