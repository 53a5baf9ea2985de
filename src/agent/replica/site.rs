//! Folds a group's members at one site into one reading.

use super::member::{Member, Said};
use crate::measure::record::{Fitness, Members, Reading, Requests, Timed, Unread};

/// The members' latest status, as one reading. The site leads if any member does, and is down or
/// unfit only if all are.
pub fn said(members: &[Member]) -> Reading {
    let heard = || members.iter().filter_map(|member| member.said.as_ref());
    let voting = || members.iter().filter(|member| speaks_for_site(member, members));
    let voters = || voting().filter_map(|member| member.said.as_ref());

    // Scrapes are not simultaneous, so a member trails only if it lacks what another had long ago.
    let overdue = voting().filter_map(|member| member.applied_earlier[0]).max();
    let keeps_up =
        |said: &Said| said.fitness.applied.is_none_or(|applied| Some(applied) >= overdue);
    let fittest = voters().min_by_key(|said| (!works(said), !keeps_up(said)));
    let named = heard().find(|said| said.leader == Some(true)).or(fittest);

    let counts = count(members);
    let all_learners = (counts.learners == members.len()).then_some(true);
    let learner = if counts.voters > 0 { Some(false) } else { all_learners };
    let down = members.iter().all(is_down);
    let unread = members.iter().find_map(|member| member.unread.as_ref());
    let any_heard = heard().next().is_some();
    Reading {
        leader: heard().filter_map(|said| said.leader).max(),
        member_id: named.and_then(|said| said.id.clone()),
        member_name: named.and_then(|said| said.name.clone()),
        values: named.map(|said| said.values.clone()).unwrap_or_default(),
        unfit: fittest.and_then(|said| said.unfit.clone()),
        view: named.and_then(|said| said.view.clone()),
        lists_groups: members
            .iter()
            .all(|one| one.said.as_ref().is_some_and(|said| said.lists_groups)),
        fitness: Fitness {
            has_leader: voters().filter_map(|said| said.fitness.has_leader).max(),
            learner: learner.filter(|_| any_heard),
            applied: voters().filter_map(|said| said.fitness.applied).max(),
            synchronous: heard().filter_map(|said| said.fitness.synchronous).max(),
        },
        members: (members.len() > 1 && any_heard).then_some(counts),
        unread: unread.map(|unread| Unread { why: unread.why.clone(), down }),
        ..Reading::default()
    }
}

/// The reading for one record, with all that was counted since the last. `None` if nothing is new.
/// A failed scrape is reported until the next scrape, which may be several flushes away.
pub fn take(members: &mut [Member]) -> Option<Reading> {
    let mut reading = said(members);
    if members.iter().all(|member| member.counted.is_none()) {
        let is_vacant = members.iter().all(|member| !member.has_worked());
        let vacant = members.iter().find_map(|member| member.vacant.clone()).filter(|_| is_vacant);
        let news = Reading { unread: reading.unread, vacant, ..Reading::default() };
        return (news != Reading::default()).then_some(news);
    }
    for index in 0..members.len() {
        let Some(counted) = members[index].counted.take() else { continue };
        reading.outcomes += counted.outcomes;
        Requests::add(&mut reading.requests, counted.requests);
        reading.timed += counted.timed.unwrap_or_default();
        let synced = counted.synced.filter(|synced| synced.writes > 0.0);
        if let Some(synced) = synced.filter(|_| disk_matters(members, index)) {
            reading.add_synced(index, rounded(synced));
        }
    }
    reading.timed = rounded(reading.timed);
    Some(reading)
}

/// Whether a member's disk time is reported. No write waits for a learner's disk, so that disk must
/// not pass for a voter's at the same site.
pub fn disk_matters(members: &[Member], index: usize) -> bool {
    speaks_for_site(&members[index], members)
}

/// A learner represents its site only if all members there are learners.
fn speaks_for_site(member: &Member, members: &[Member]) -> bool {
    !is_learner(member) || members.iter().all(is_learner)
}

fn count(members: &[Member]) -> Members {
    let number = |is: &dyn Fn(&Member) -> bool| members.iter().filter(|member| is(member)).count();
    let is_out =
        |member: &Member| is_down(member) || member.said.as_ref().is_some_and(|said| !works(said));
    let any_works = members.iter().any(|member| member.said.as_ref().is_some_and(works));
    Members {
        voters: number(&|member| member.learner == Some(false)),
        learners: number(&is_learner),
        absent: number(&|member| any_works && is_out(member) && !is_learner(member)),
    }
}

fn works(said: &Said) -> bool {
    said.fitness.has_leader != Some(false)
}

fn is_learner(member: &Member) -> bool {
    member.learner == Some(true)
}

fn is_down(member: &Member) -> bool {
    member.unread.as_ref().is_some_and(|unread| unread.down)
}

/// To the microsecond, which keeps a record of many groups short.
fn rounded(timed: Timed) -> Timed {
    Timed { seconds: (timed.seconds * 1e6).round() / 1e6, ..timed }
}
