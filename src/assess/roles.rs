//! Changes of role: the same members where they are, so that no new host is needed.

use super::situation::Situation;
use crate::model::Deployment;
use crate::search::{Constraints, RolePlacement, Search};

impl Situation<'_> {
    /// The fastest, under today's routing. There is none while it is unclear which member is down.
    pub(super) fn best_roles(&self) -> Option<Deployment> {
        let today = &self.today;
        if !today.has_roles() || !today.absent.is_empty() {
            return None;
        }
        let mut scenario = self.scenario_for(today).into_owned();
        scenario.matrix = self.trusted.clone();
        let constraints = self.within_leader_cap(self.constraints_on_roles(today));
        let search = Search::new(&scenario, today.protocol).constraints(constraints).today(today);
        let search = match today.entry_site() {
            Some(site) => search.entry_site(site),
            None => search.entry(today.entry),
        };
        Some(search.best_roles()?.deployment)
    }

    /// Any member may become a learner or a witness.
    pub(super) fn constraints_on_roles(&self, to: &Deployment) -> Constraints {
        let mut constraints = self.eased_constraints();
        constraints.witnesses = RolePlacement::Anywhere(self.today.witnesses.len());
        constraints.learners = RolePlacement::At(to.learners.clone());
        constraints
    }
}
