//! What a group's local members report: roles and fitness, how long writes and syncs take, and
//! commit counters. Each member is tracked from scrape to scrape, and all are combined into one
//! reading for the site.

mod selectors;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use crate::config::Endpoint;
use crate::measure::record::{
    Fitness, MemberCounts, MembershipView, Reading, RequestCounts, Timed, Unread,
};
use crate::measure::slow_path::{CommitPath, Outcomes};
use crate::systems::ReplicaFacts;

pub use selectors::{MemberSample, Selectors};

/// What a member reported about itself at one scrape.
#[derive(Clone, Default)]
pub struct MemberStatus {
    pub leader: Option<bool>,
    pub id: Option<String>,
    pub name: Option<String>,
    pub values: BTreeMap<String, String>,
    pub fitness: Fitness,
    pub unfit: Option<String>,
    pub view: Option<MembershipView>,
    pub lists_groups: bool,
}

/// How far a member's counters have risen.
#[derive(Clone, Copy, Default)]
pub struct CounterDeltas {
    pub outcomes: Outcomes,
    pub timed: Option<Timed>,
    pub synced: Option<Timed>,
    pub requests: Option<RequestCounts>,
}

#[derive(Default)]
pub struct ScrapedMember {
    /// `None` if the member is not scraped.
    pub url: Option<Endpoint>,
    /// `None` before the first scrape, and after one that failed.
    pub(super) status: Option<MemberStatus>,
    pub(super) unread: Option<Unread>,
    /// Why no member is found, where none is expected and none has ever been read.
    pub vacant: Option<String>,
    /// Whether the member was a learner at its last successful scrape.
    pub(super) learner: Option<bool>,
    /// The applied index at each of the two scrapes before the last, the older first.
    pub(super) applied_earlier: [Option<u64>; 2],
    /// The increases since the last flush. `None` if no scrape has worked since then.
    pub(super) counted: Option<CounterDeltas>,
    was_ever_scraped: bool,
    /// The counters at the last scrape.
    last: Option<ReplicaCounters>,
}

/// A counter is `None` while the replica does not expose it.
#[derive(Default)]
struct ReplicaCounters {
    commits: Vec<f64>,
    /// The count and sum of latency, the count and sum of disk time, writes, and reads.
    totals: [Option<f64>; 6],
}

impl ScrapedMember {
    pub fn at(url: Option<Endpoint>) -> Self {
        Self { url, ..Self::default() }
    }

    /// Whether any scrape of this endpoint has succeeded.
    pub fn was_ever_scraped(&self) -> bool {
        self.was_ever_scraped
    }

    /// Applies one scrape, and returns how far it raised the counters.
    pub fn read(&mut self, sample: &MemberSample) -> CounterDeltas {
        let status = MemberStatus::of(&sample.facts);
        self.learner = status.fitness.learner;
        let before = self.status.replace(status).and_then(|before| before.fitness.applied);
        self.applied_earlier = [self.applied_earlier[1], before];
        (self.unread, self.vacant, self.was_ever_scraped) = (None, None, true);
        self.count(sample)
    }

    /// Records a failed scrape. `answered` is whether the replica responded at all.
    pub fn fail(&mut self, why: &str, answered: bool) {
        let down = self.was_ever_scraped && !answered;
        self.vacant = None;
        self.unread = Some(Unread { why: why.into(), down });
        (self.status, self.applied_earlier, self.last) = Default::default();
    }

    fn count(&mut self, MemberSample { facts, commits, unit }: &MemberSample) -> CounterDeltas {
        let before = self.last.take().unwrap_or_default();
        let ReplicaFacts { latency_count, latency_sum, disk_count, disk_sum, .. } = *facts;
        let totals = [latency_count, latency_sum, disk_count, disk_sum, facts.writes, facts.reads];
        let mut now = ReplicaCounters { commits: Vec::new(), totals };
        let mut outcomes = Outcomes::default();
        for (index, counter) in commits.iter().enumerate() {
            let before = before.commits.get(index).copied();
            // A series that has yet to appear starts from 0. One that has vanished keeps its value.
            let value = counter.value.or(before).unwrap_or(0.0).clamp(0.0, 1e15);
            outcomes.count(counter.path, increase(before, Some(value)).unwrap_or(0.0) as u64);
            now.commits.push(value);
        }
        if commits.iter().any(|counter| counter.is_all_writes) {
            outcomes.fast = outcomes.fast.saturating_sub(outcomes.all_slow());
            if facts.leads != Some(true) {
                outcomes = Outcomes::default();
            }
        }
        // Were the fast counter left off the page, every write would seem slow.
        let mut fast = commits.iter().filter(|counter| counter.path == CommitPath::Fast).peekable();
        if fast.peek().is_some() && fast.all(|counter| counter.value.is_none()) {
            outcomes = Outcomes::default();
        }
        // A summary that vanishes may come back from 0, so it takes two scrapes in a row to count.
        let timing = |count: Option<f64>, sum: Option<f64>| {
            Some(Timed { count: count?, seconds: sum? / unit.in_a_second() })
        };
        let [latency_count, latency_sum, disk_count, disk_sum, writes, reads] =
            std::array::from_fn(|index| increase(before.totals[index], totals[index]));
        let (timed, synced) = (timing(latency_count, latency_sum), timing(disk_count, disk_sum));
        let requests = writes.map(|writes| RequestCounts { writes, reads });
        self.last = Some(now);

        let total = self.counted.get_or_insert_default();
        total.outcomes += outcomes;
        *total.timed.get_or_insert_default() += timed.unwrap_or_default();
        *total.synced.get_or_insert_default() += synced.unwrap_or_default();
        RequestCounts::add(&mut total.requests, requests);
        CounterDeltas { outcomes, timed, synced, requests }
    }

    /// Call this when a reload may have named other counters.
    pub fn forget_counters(&mut self) {
        self.last = None;
    }
}

/// A counter that falls has restarted, and how far it had come is unknown.
fn increase(before: Option<f64>, now: Option<f64>) -> Option<f64> {
    Some(now? - before?).filter(|more| (0.0..1e9).contains(more))
}

impl MemberStatus {
    /// An unfit member reads as one that sees no leader, which older controllers understand.
    fn of(facts: &ReplicaFacts) -> Self {
        let is_fit = facts.unfit.is_none();
        let leader = if is_fit { facts.leads } else { Some(false) };
        Self {
            leader,
            id: facts.id.clone(),
            name: facts.name.clone(),
            values: facts.values.clone(),
            fitness: Fitness {
                has_leader: if is_fit { facts.has_leader } else { Some(false) },
                learner: facts.learner,
                applied: facts.applied.and_then(Fitness::index),
                synchronous: facts.synchronous,
            },
            unfit: facts.unfit.clone(),
            view: facts.view().filter(|_| leader == Some(true)),
            lists_groups: is_fit && facts.groups.is_some(),
        }
    }
}

/// The members' latest status, as one reading. The site leads if any member does, and is down or
/// unfit only if all are.
pub fn status(members: &[ScrapedMember]) -> Reading {
    let statuses = || members.iter().filter_map(|member| member.status.as_ref());
    let voting = || members.iter().filter(|member| represents_site(member, members));
    let voters = || voting().filter_map(|member| member.status.as_ref());

    // Scrapes are not simultaneous, so a member trails only if it lacks what another had long ago.
    let overdue = voting().filter_map(|member| member.applied_earlier[0]).max();
    let keeps_up = |status: &MemberStatus| {
        status.fitness.applied.is_none_or(|applied| Some(applied) >= overdue)
    };
    let fittest = voters().min_by_key(|status| (!has_leader(status), !keeps_up(status)));
    let named = statuses().find(|status| status.leader == Some(true)).or(fittest);

    let counts = count_members(members);
    let all_learners = (counts.learners == members.len()).then_some(true);
    let learner = if counts.voters > 0 { Some(false) } else { all_learners };
    let down = members.iter().all(is_down);
    let unread = members.iter().find_map(|member| member.unread.as_ref());
    let any_status = statuses().next().is_some();
    Reading {
        leader: statuses().filter_map(|status| status.leader).max(),
        member_id: named.and_then(|status| status.id.clone()),
        member_name: named.and_then(|status| status.name.clone()),
        values: named.map(|status| status.values.clone()).unwrap_or_default(),
        unfit: fittest.and_then(|status| status.unfit.clone()),
        view: named.and_then(|status| status.view.clone()),
        lists_groups: members
            .iter()
            .all(|one| one.status.as_ref().is_some_and(|status| status.lists_groups)),
        fitness: Fitness {
            has_leader: voters().filter_map(|status| status.fitness.has_leader).max(),
            learner: learner.filter(|_| any_status),
            applied: voters().filter_map(|status| status.fitness.applied).max(),
            synchronous: statuses().filter_map(|status| status.fitness.synchronous).max(),
        },
        members: (members.len() > 1 && any_status).then_some(counts),
        unread: unread.map(|unread| Unread { why: unread.why.clone(), down }),
        ..Reading::default()
    }
}

/// The reading for one record, with all that was counted since the last. `None` if nothing is new.
/// A failed scrape is reported until the next scrape, which may be several flushes away.
pub fn take_reading(members: &mut [ScrapedMember]) -> Option<Reading> {
    let mut reading = status(members);
    if members.iter().all(|member| member.counted.is_none()) {
        let is_vacant = members.iter().all(|member| !member.was_ever_scraped());
        let vacant = members.iter().find_map(|member| member.vacant.clone()).filter(|_| is_vacant);
        let news = Reading { unread: reading.unread, vacant, ..Reading::default() };
        return (news != Reading::default()).then_some(news);
    }
    for index in 0..members.len() {
        let Some(counted) = members[index].counted.take() else { continue };
        reading.outcomes += counted.outcomes;
        RequestCounts::add(&mut reading.requests, counted.requests);
        reading.timed += counted.timed.unwrap_or_default();
        let synced = counted.synced.filter(|synced| synced.count > 0.0);
        if let Some(synced) = synced.filter(|_| reports_disk_time(members, index)) {
            reading.add_synced(index, rounded(synced));
        }
    }
    reading.timed = rounded(reading.timed);
    Some(reading)
}

/// Whether a member's disk time is reported. No write waits for a learner's disk, so that disk must
/// not pass for a voter's at the same site.
pub fn reports_disk_time(members: &[ScrapedMember], index: usize) -> bool {
    represents_site(&members[index], members)
}

/// A learner represents its site only if all members there are learners.
fn represents_site(member: &ScrapedMember, members: &[ScrapedMember]) -> bool {
    !is_learner(member) || members.iter().all(is_learner)
}

fn count_members(members: &[ScrapedMember]) -> MemberCounts {
    let number =
        |is: &dyn Fn(&ScrapedMember) -> bool| members.iter().filter(|member| is(member)).count();
    let is_out = |member: &ScrapedMember| {
        is_down(member) || member.status.as_ref().is_some_and(|status| !has_leader(status))
    };
    let any_works = members.iter().any(|member| member.status.as_ref().is_some_and(has_leader));
    MemberCounts {
        voters: number(&|member| member.learner == Some(false)),
        learners: number(&is_learner),
        absent: number(&|member| any_works && is_out(member) && !is_learner(member)),
    }
}

fn has_leader(status: &MemberStatus) -> bool {
    status.fitness.has_leader != Some(false)
}

fn is_learner(member: &ScrapedMember) -> bool {
    member.learner == Some(true)
}

fn is_down(member: &ScrapedMember) -> bool {
    member.unread.as_ref().is_some_and(|unread| unread.down)
}

/// To the microsecond, which keeps a record of many groups short.
fn rounded(timed: Timed) -> Timed {
    Timed { seconds: (timed.seconds * 1e6).round() / 1e6, ..timed }
}
