//! Plain enumeration: of every placement, and of every way to share out today's roles.

use std::ops::RangeInclusive;

use super::ranking::Ranking;
use super::stop::Stop;
use crate::model::{Post, Role, SiteId};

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
    let mut named = rules.posts_at(constraints.witnesses.named());
    voters.each(&mut named, 0, sites, &mut |posts| {
        witnesses.each(posts, 0, sites, &mut |posts| {
            learners.each(posts, 0, sites, &mut |posts| ranking.offer(posts));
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
    /// Visits `posts`, which end with `chosen` of this role, and each way to add more from `rest`.
    fn each(
        &self,
        posts: &mut Vec<Post>,
        chosen: usize,
        rest: &[SiteId],
        visit: &mut dyn FnMut(&mut Vec<Post>),
    ) {
        if self.counts.contains(&chosen) {
            visit(posts);
        }
        let before = posts.len();
        for (i, &site) in rest.iter().enumerate() {
            for here in 1..=self.per_site.min(self.counts.end() - chosen) {
                if !self.stop.due() {
                    posts.push(Post { site, role: self.role });
                    self.each(posts, chosen + here, &rest[i + 1..], visit);
                }
            }
            posts.truncate(before);
        }
    }
}

/// Keeps today's number of witnesses. Learners may be promoted, as far as the size may grow.
pub(super) fn offer_other_roles(ranking: &Ranking, stop: &Stop) {
    change_roles(ranking, &mut ranking.rules.today.clone(), 0, 0, stop);
}

/// `changed` of the `posts` before `first` have another role already.
fn change_roles(ranking: &Ranking, posts: &mut [Post], first: usize, changed: usize, stop: &Stop) {
    let rules = ranking.rules;
    let placed = rules.deployment(posts);
    let has_as_many_witnesses =
        placed.witnesses.len() == rules.search.constraints.witnesses.count();
    if has_as_many_witnesses
        && rules.upheaval_of(posts).new_posts > 0
        && rules.admits_replicas(&placed)
    {
        ranking.rank(&placed);
    }
    if changed == MOST_ROLE_CHANGES || stop.due() {
        return;
    }
    for index in first..posts.len() {
        let old = posts[index].role;
        for role in Role::ALL.into_iter().filter(|&role| role != old) {
            posts[index].role = role;
            change_roles(ranking, posts, index + 1, changed + 1, stop);
        }
        posts[index].role = old;
    }
}
