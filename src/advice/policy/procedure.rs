//! The steps of a change as a report has them, with a system's own steps and commands filled in.

use super::steps::steps;
use super::steps::{Action, Step};
use crate::advice::state::ClusterState;
use crate::cluster::Kind;
use crate::model::{Deployment, Role, SiteId, Slot, without};
use crate::report::{Instruction, MemberAction, MemberStep, NoSafeSteps};
use crate::systems::{Contact, Playbook, TemplateContext, fill_steps};

/// The changes of members and leader that lead to `to`.
pub fn instructions(
    state: &ClusterState,
    to: &Deployment,
    playbook: &Playbook,
) -> Result<Instruction, NoSafeSteps> {
    let mut procedure = Procedure::new(state, playbook);
    let describe = |Step { action, exposed_to, needs_joint_quorum }| {
        let (site, described) = procedure.describe(action);
        let own = procedure.steps(action);
        procedure.advance(action);
        let region = |site: SiteId| state.network.matrix.sites()[site].region_name().to_owned();
        let (site, exposed_to) = (state.name(site), exposed_to.map(region));
        MemberStep { site, action: described, own, needs_joint_quorum, exposed_to }
    };
    let steps = steps(state, to)?.into_iter().map(describe).collect();
    let fast_set = to.has_other_fast_set_than(&state.today).then(|| state.change(Kind::Role, to));
    Ok(Instruction::Steps { steps, fast_set: fast_set.map(Box::new) })
}

/// The command that moves today's leader to `target`. None does it alone where standbys are named.
pub fn command_to(
    state: &ClusterState,
    playbook: &Playbook,
    target: Option<SiteId>,
) -> Option<String> {
    let is_one_step = state.rule().commit.named_standbys() == 0;
    Procedure::new(state, playbook).command_to(target.filter(|_| is_one_step)?)
}

/// Keeps track of who leads and who votes, from one step to the next.
struct Procedure<'a> {
    state: &'a ClusterState<'a>,
    playbook: &'a Playbook,
    leader: Option<SiteId>,
    voters: Vec<SiteId>,
}

impl<'a> Procedure<'a> {
    fn new(state: &'a ClusterState<'a>, playbook: &'a Playbook) -> Self {
        let today = &state.today;
        Self { state, playbook, leader: today.leader, voters: today.replicas.clone() }
    }

    /// The command that moves the leader to `target`.
    fn command_to(&self, target: SiteId) -> Option<String> {
        self.with_context(target, |context| context.move_leader_command())
    }

    fn describe(&self, action: Action) -> (SiteId, MemberAction) {
        match action {
            Action::Add(Slot { site, role }) => {
                let counts_at_once = self.state.rule().is_plain_majority() || !role.votes();
                (site, MemberAction::Add { role, counts_at_once })
            }
            Action::Remove(slot) => {
                let is_shared = self.state.today.sites_of(|member| member.slot() == slot).len() > 1;
                (slot.site, MemberAction::Remove { role: slot.role, is_shared })
            }
            Action::RemoveDead(Slot { site, role }) => (site, MemberAction::RemoveDead(role)),
            Action::Make(Slot { site, role: from }, to) => {
                (site, MemberAction::ChangeRole { from, to })
            }
            Action::Synchronize(site) => (site, MemberAction::Synchronize),
            Action::Lead(site) => (site, MemberAction::Lead { command: self.command_to(site) }),
        }
    }

    /// The system's own steps for an action, if it has any.
    fn steps(&self, action: Action) -> Option<Vec<String>> {
        let moves = &self.playbook.moves;
        let (templates, target) = match action {
            Action::Lead(site) => (&moves.leader, site),
            Action::Add(Slot { site, role: Role::Voter }) => (&moves.add, site),
            Action::Remove(Slot { site, role: Role::Voter }) => (&moves.remove, site),
            Action::Make(Slot { site, role: Role::Learner }, Role::Voter) => (&moves.promote, site),
            Action::Make(Slot { site, role: Role::Voter }, Role::Learner) => (&moves.demote, site),
            Action::Synchronize(site) => (&moves.standby, site),
            _ => return None,
        };
        self.with_context(target, |context| {
            fill_steps(templates.as_ref()?, moves.plan.as_ref(), context)
        })
    }

    fn advance(&mut self, action: Action) {
        let (gone, come) = match action {
            Action::Lead(site) => return self.leader = Some(site),
            Action::Synchronize(_) => return,
            Action::Add(slot) => (None, Some(slot)),
            Action::Remove(slot) | Action::RemoveDead(slot) => (Some(slot), None),
            Action::Make(slot, role) => (Some(slot), Some(Slot { role, ..slot })),
        };
        let voter = |slot: Option<Slot>| Some(slot.filter(|slot| slot.role.votes())?.site);
        self.voters = without(&self.voters, voter(gone).as_slice());
        self.voters.extend(voter(come));
    }

    fn with_context<T>(&self, target: SiteId, fill: impl FnOnce(TemplateContext) -> T) -> T {
        let named: Vec<SiteId> = self.leader.into_iter().chain([target]).collect();
        let others = without(&self.voters, &named).into_iter().map(|site| self.contact(site));
        fill(TemplateContext {
            leader: self.leader.map(|site| self.contact(site)).as_ref(),
            target: Some(&self.contact(target)),
            others: &others.collect::<Vec<_>>(),
            other: None,
            stream: self.playbook.stream.as_deref(),
        })
    }

    /// A member that is yet to join has no id, whatever ran at its site before.
    fn contact(&self, site: SiteId) -> Contact {
        let Self { state, playbook, .. } = self;
        let known = playbook.contacts.iter().find(|contact| contact.site == site).cloned();
        let mut contact = known.unwrap_or_else(|| {
            let values =
                playbook.contacts.first().map(|any| any.values.clone()).unwrap_or_default();
            Contact { site, name: state.name(site), values, ..Contact::default() }
        });
        if state.today.sites().contains(&site) {
            let said = &state.readings.sites[site];
            contact.member_id.clone_from(&said.member_id);
            contact.member_name.clone_from(&said.member_name);
            for (name, value) in &mut contact.values {
                *value = said.values.get(name).cloned();
            }
        }
        contact
    }
}
