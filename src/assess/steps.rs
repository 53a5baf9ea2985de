//! The order in which to get from today's replicas to others, with a quorum all the way.

#[cfg(test)]
mod tests;

use std::collections::HashSet;

use super::situation::Situation;
use crate::model::{Deployment, Latency, Member, Role, SiteId, Slot, without};

/// How many sets of members one attempt looks at. That is all of them for 14 additions and removals.
const MOST_STATES: usize = 1 << 14;

/// In order, so that equal sets are equal lists.
type Members = Vec<Slot>;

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
        let today = members_of(&self.today);
        if self.quorum_lost || !change.commits(&today, &self.today.absent) {
            return Err(NoSafeSteps::NoQuorum);
        }
        let joining = without(&change.goal, &today).into_iter().map(|slot| slot.site);
        if joining.chain(to.leader).any(|site| self.is_out(site)) {
            return Err(NoSafeSteps::TargetIsDown);
        }
        // Adding beside a dead member would raise the quorum and not the votes.
        let mut leaving = without(&self.today.slots(), &change.goal);
        let mut dead: Vec<Slot> = leaving.extract_if(.., |slot| self.is_out(slot.site)).collect();
        dead.extend(without(&self.today.absent, &change.absent));
        let members = without(&today, &dead);

        let attempt = |regions| change.order_from(&members, regions, &mut HashSet::new());
        let keeping_regions = change.survives_today.then(|| attempt(Regions::Required)).flatten();
        let order = keeping_regions.or_else(|| attempt(Regions::Preferred));
        let order = order.ok_or(NoSafeSteps::NoOrder)?;
        let steps = change.with_leader_moves(dead.into_iter().map(Action::RemoveDead).chain(order));
        Ok(if self.named_standbys() > 0 { change.with_standbys(steps) } else { steps })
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
    /// Members that are down beside a working one, and stay.
    absent: Vec<Slot>,
    /// `None` if any member may be the leader.
    old_leader: Option<SiteId>,
    /// A member that stays, and can lead if the old leader leaves before the new one has joined.
    caretaker: Option<SiteId>,
    /// Whether today's placement survives the loss of any region.
    survives_today: bool,
}

impl<'a> Change<'a> {
    fn new(situation: &'a Situation<'a>, to: &'a Deployment) -> Self {
        let Situation { today, trusted, .. } = situation;
        let constraints = situation.constraints();
        let can_take_over = |site: &SiteId| {
            to.possible_leaders().contains(site)
                && !situation.is_out(*site)
                && constraints.may_lead(*site)
        };
        let to_new_leader = |site: SiteId| {
            to.leader.and_then(|leader| trusted.trip(site, leader)).unwrap_or(Latency::NEVER)
        };
        let caretakers = today.possible_leaders().into_iter().filter(can_take_over);
        let mut leaving = without(&today.slots(), &to.slots());
        leaving.retain(|slot| !situation.is_out(slot.site));
        let mut change = Self {
            situation,
            to,
            goal: members_of(to),
            absent: without(&today.absent, &leaving),
            old_leader: today.leader.filter(|_| situation.leader_is_known()),
            caretaker: caretakers.min_by(|&a, &b| to_new_leader(a).total_cmp(&to_new_leader(b))),
            survives_today: false,
        };
        change.survives_today = change.exposed_to(&members_of(today)).is_none();
        change
    }

    fn state(&self, members: &[Slot], absent: &[Slot]) -> Deployment {
        Deployment { absent: absent.to_vec(), ..self.to.clone().with_slots(members) }
    }

    fn works(&self, member: &Member) -> bool {
        !self.situation.is_out(member.site)
    }

    /// Whether the members that work and are not `absent` are enough to commit.
    fn commits(&self, members: &[Slot], absent: &[Slot]) -> bool {
        self.situation
            .scenario
            .roster(&self.state(members, absent))
            .commits(|member| self.works(member))
    }

    /// A member whose region takes the quorum with it.
    fn exposed_to(&self, members: &Members) -> Option<SiteId> {
        let scenario = &self.situation.scenario;
        let roster = scenario.roster(&self.state(members, &self.absent));
        let region = |site: SiteId| scenario.matrix.region_id(site);
        let survives = |lost: SiteId| {
            roster.carry_on(|member| self.works(member) && region(member.site) != region(lost))
        };
        members.iter().map(|slot| slot.site).find(|&site| !survives(site))
    }

    /// Additions, removals and changes of role that lead from `members` to the goal, found depth first.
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
        if replicas(members) > self.situation.today.replicas.len().max(replicas(&self.goal)) {
            [removals, additions].concat()
        } else {
            [additions, removals].concat()
        }
    }

    /// `next` has the members after the action.
    fn is_safe(&self, action: Action, next: &Members) -> bool {
        match action {
            // A new member counts towards the size of a quorum before it can vote. Under any other
            // rule it catches up first, and is counted only then.
            Action::Add(new)
                if self.situation.scenario.settings.replication.is_plain_majority() =>
            {
                self.commits(next, &[&self.absent[..], &[new]].concat())
            }
            Action::Add(_) => self.commits(next, &self.absent),
            Action::Remove(_) | Action::Make(..) => {
                let strands_leader = self.to.leader.is_some()
                    && unseats(action, self.old_leader, next)
                    && self.successor(next).is_none();
                // Going below both today's size and the goal's is worth it only to keep a region.
                let shrinks =
                    replicas(next) < self.situation.today.replicas.len().min(replicas(&self.goal));
                let weakens = shrinks && (!self.survives_today || self.exposed_to(next).is_some());
                self.commits(next, &self.absent) && !strands_leader && !weakens
            }
            Action::RemoveDead(_) | Action::Lead(_) | Action::Synchronize(_) => true,
        }
    }

    /// Which of these members takes over from a leader that is about to leave.
    fn successor(&self, members: &Members) -> Option<SiteId> {
        let leader = self.to.leader?;
        if members.contains(&Slot::voter(leader)) { Some(leader) } else { self.caretaker }
    }

    /// Whether the quorums of two sets of members meet, if they differ by one at most.
    fn quorums_meet(&self, before: &Members, after: &Members) -> bool {
        let scenario = &self.situation.scenario;
        let [before, after] = [before, after].map(|members| self.state(members, &[]).replicas);
        let changed = [without(&before, &after), without(&after, &before)].concat();
        let rule = &scenario.settings.replication;
        if changed.is_empty() || rule.is_plain_majority() || !rule.commit.elects_by_vote() {
            return true;
        }
        let smaller = if before.len() < after.len() { before } else { after };
        let roster = |sites: &[SiteId]| {
            scenario.roster(&Deployment::new(self.to.protocol, sites.to_vec(), None))
        };
        roster(&smaller).meets(&roster(&[&smaller[..], &changed].concat()))
    }

    /// Moves the leader before it is removed, or else last.
    fn with_leader_moves(&self, order: impl Iterator<Item = Action>) -> Vec<Step> {
        let step = |action, members: &Members| Step {
            action,
            exposed_to: self.exposed_to(members).filter(|_| self.survives_today),
            needs_joint_quorum: false,
        };
        let mut members = members_of(&self.situation.today);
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
        let mut known = &self.situation.today.synchronous[..];
        let mut steps = Vec::new();
        for other in others {
            if let Action::Lead(site) = other.action {
                steps.extend((!known.contains(&site)).then(|| step(Action::Synchronize(site))));
            }
            if !matches!(other.action, Action::Add(_)) {
                known = &[];
            }
            steps.push(other);
        }
        if self.to.synchronous != known {
            steps.extend(self.to.synchronous.iter().map(|&site| step(Action::Synchronize(site))));
        }
        steps
    }
}

fn members_of(deployment: &Deployment) -> Members {
    let mut members = deployment.slots();
    members.sort();
    members
}

fn replicas(members: &Members) -> usize {
    members.iter().filter(|slot| slot.role.votes()).count()
}

/// Whether the action takes the last voter from the leader's site. An unknown leader may be anywhere.
fn unseats(action: Action, leader: Option<SiteId>, next: &Members) -> bool {
    let (Action::Remove(old) | Action::Make(old, _)) = action else { return false };
    old.role.leads() && !next.contains(&old) && leader.is_none_or(|leader| leader == old.site)
}

fn after(members: &Members, action: Action) -> Members {
    let mut members = match action {
        Action::Add(new) => [&members[..], &[new]].concat(),
        Action::Remove(old) | Action::RemoveDead(old) => without(members, &[old]),
        Action::Make(old, role) => [without(members, &[old]), vec![Slot { role, ..old }]].concat(),
        Action::Lead(_) | Action::Synchronize(_) => members.clone(),
    };
    members.sort();
    members
}
