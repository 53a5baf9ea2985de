//! Plain enumeration: of every placement, and of every way to share out today's roles.

use std::ops::RangeInclusive;

use super::ranking::Ranking;
use super::stop::Stop;
use crate::model::{Role, SiteId, Slot};

/// The most members whose role one change may alter. That is two swaps.
const MOST_ROLE_CHANGES: usize = 4;

pub(super) fn offer_all(ranking: &Ranking, stop: &Stop) {
    let rules = ranking.rules;
    let constraints = &rules.search.constraints;
    let choose = |role: Role, counts: RangeInclusive<usize>| Choose {
        role,
        counts,
        per_site: if role.votes() { constraints.per_site } else { 1 },
        stop,
    };
    let exactly = |role: Role, count: usize| choose(role, count..=count);
    let [fewest, most] = [constraints.replicas.start(), constraints.replicas.end()]
        .map(|replicas| replicas - constraints.witnesses.count());
    let voters = choose(Role::Voter, fewest..=most);
    let witnesses = exactly(Role::Witness, constraints.witnesses.open());
    let learners = exactly(Role::Learner, constraints.learners.open());

    let sites = &rules.sites;
    let mut named = rules.slots_at(constraints.witnesses.named());
    voters.each(&mut named, 0, sites, &mut |slots| {
        witnesses.each(slots, 0, sites, &mut |slots| {
            learners.each(slots, 0, sites, &mut |slots| ranking.offer(slots));
        });
    });
}

/// The ways to place the members of one role.
struct Choose<'a> {
    role: Role,
    counts: RangeInclusive<usize>,
    per_site: usize,
    stop: &'a Stop<'a>,
}

impl Choose<'_> {
    /// Visits `slots`, which end with `chosen` of this role, and each way to add more from `rest`.
    fn each(
        &self,
        slots: &mut Vec<Slot>,
        chosen: usize,
        rest: &[SiteId],
        visit: &mut dyn FnMut(&mut Vec<Slot>),
    ) {
        if self.counts.contains(&chosen) {
            visit(slots);
        }
        let before = slots.len();
        for (i, &site) in rest.iter().enumerate() {
            for here in 1..=self.per_site.min(self.counts.end() - chosen) {
                if !self.stop.due() {
                    slots.push(Slot { site, role: self.role });
                    self.each(slots, chosen + here, &rest[i + 1..], visit);
                }
            }
            slots.truncate(before);
        }
    }
}

/// Keeps today's number of witnesses. Learners may be promoted, as far as the size may grow.
pub(super) fn offer_other_roles(ranking: &Ranking, stop: &Stop) {
    change_roles(ranking, &mut ranking.rules.today.clone(), 0, 0, stop);
}

/// `changed` of the `slots` before `first` have another role already.
fn change_roles(ranking: &Ranking, slots: &mut [Slot], first: usize, changed: usize, stop: &Stop) {
    let rules = ranking.rules;
    let placed = rules.deployment(slots);
    let has_as_many_witnesses =
        placed.witnesses().len() == rules.search.constraints.witnesses.count();
    if has_as_many_witnesses
        && rules.upheaval_of(slots).new_slots > 0
        && rules.admits_replicas(&placed)
    {
        ranking.rank(&placed);
    }
    if changed == MOST_ROLE_CHANGES || stop.due() {
        return;
    }
    for index in first..slots.len() {
        let old = slots[index].role;
        for role in Role::ALL.into_iter().filter(|&role| role != old) {
            slots[index].role = role;
            change_roles(ranking, slots, index + 1, changed + 1, stop);
        }
        slots[index].role = old;
    }
}
