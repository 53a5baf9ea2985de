//! The order in which to get from today's replicas to others.

use super::situation::Situation;
use crate::model::{Deployment, SiteId};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    Add(SiteId),
    Remove(SiteId),
    /// Remove a replica that is down.
    RemoveDead(SiteId),
    Lead(SiteId),
}

impl Situation<'_> {
    /// Each new replica catches up before an old one leaves, so the quorum never shrinks below
    /// today's or the goal's. A dead one leaves first: adding beside it would raise the quorum and
    /// not the votes.
    pub fn steps(&self, to: &Deployment) -> Vec<Step> {
        let today = &self.today;
        let mut leaving = today.replicas.clone();
        leaving.retain(|site| !to.replicas.contains(site));
        let dead = leaving.extract_if(.., |site| self.is_out(*site));
        let mut steps: Vec<Step> = dead.map(Step::RemoveDead).collect();
        let vacancies = steps.len();
        let old_leader = leaving.extract_if(.., |site| Some(*site) == today.leader).next();

        let mut leaving = leaving.into_iter();
        let joining = to.replicas.iter().filter(|site| !today.replicas.contains(site));
        for (joined, &site) in joining.enumerate() {
            steps.push(Step::Add(site));
            if joined >= vacancies {
                steps.extend(leaving.next().map(Step::Remove));
            }
        }
        steps.extend(to.leader.filter(|_| to.leader != today.leader).map(Step::Lead));
        steps.extend(leaving.chain(old_leader).map(Step::Remove));
        steps
    }
}
