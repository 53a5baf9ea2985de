//! A system's own steps and commands, filled in for the members of the moment.

use crate::assess::{Action, Situation};
use crate::model::{Role, SiteId, Slot, without};
use crate::systems::{Contact, Playbook, TemplateContext, fill_steps};

/// Keeps track of who leads and who votes, from one step to the next.
pub struct Procedure<'a> {
    situation: &'a Situation<'a>,
    playbook: &'a Playbook,
    leader: Option<SiteId>,
    voters: Vec<SiteId>,
}

impl<'a> Procedure<'a> {
    pub fn new(situation: &'a Situation<'a>, playbook: &'a Playbook) -> Self {
        let today = &situation.today;
        Self { situation, playbook, leader: today.leader, voters: today.replicas.clone() }
    }

    /// The command that moves the leader to `target`.
    pub fn command_to(&self, target: SiteId) -> Option<String> {
        self.with_cast(target, |cast| cast.move_leader_command())
    }

    /// The system's own steps for an action, if it has any.
    pub fn steps(&self, action: Action) -> Option<Vec<String>> {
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
        self.with_cast(target, |cast| fill_steps(templates.as_ref()?, moves.plan.as_ref(), cast))
    }

    pub fn advance(&mut self, action: Action) {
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

    fn with_cast<T>(&self, target: SiteId, fill: impl FnOnce(TemplateContext) -> T) -> T {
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
        let Self { situation, playbook, .. } = self;
        let known = playbook.contacts.iter().find(|contact| contact.site == site).cloned();
        let mut contact = known.unwrap_or_else(|| {
            let values =
                playbook.contacts.first().map(|any| any.values.clone()).unwrap_or_default();
            Contact { site, name: situation.name(site).into(), values, ..Contact::default() }
        });
        if situation.today.sites().contains(&site) {
            let said = &situation.readings.sites[site];
            contact.member_id.clone_from(&said.member_id);
            contact.member_name.clone_from(&said.member_name);
            for (name, value) in &mut contact.values {
                *value = said.values.get(name).cloned();
            }
        }
        contact
    }
}
