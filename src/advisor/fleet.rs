//! Any number of groups on one network. Each has an advisor of its own.

use std::borrow::BorrowMut;
use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};

use super::evaluation::{Advisor, Context, Outcome};
use super::mesh_watch::MeshState;
use super::observations::Snapshot;
use super::seats::{LeaderQuota, LeaderRequest, advised_leaders};
use super::settings::GroupSettings;
use super::turns::{Budget, SearchScheduler};
use crate::assess::Searches;
use crate::measure::network::Network;
use crate::measure::readings::Readings;
use crate::measure::readings::clients::Looks;
use crate::present;
use crate::report::{Ending, Episode, FleetReport, GroupEpisode};
use crate::util::clock::{self, Millis, Moment};
use crate::watch::AlertState;

/// The default has no limit on the time that its groups' searches take together, as a replay must
/// not depend on the speed of the machine.
#[derive(Default)]
pub struct Fleet {
    pub mesh: MeshState,
    /// By the group's name.
    advisors: BTreeMap<Option<String>, Advisor>,
    turns: Option<SearchScheduler>,
    /// The last episodes of groups that have gone.
    orphans: Vec<GroupEpisode>,
}

/// The part of a snapshot that is not the network.
struct Said<'a> {
    readings: &'a mut [Readings],
    looks: &'a Looks,
}

impl Fleet {
    /// Takes up where an earlier process left off. `watches` are by the group's name.
    pub fn resume(
        mesh: MeshState,
        watches: BTreeMap<Option<String>, AlertState>,
        groups: &[GroupSettings],
        wall: Millis,
    ) -> Self {
        let holds: BTreeMap<_, _> = groups.iter().map(|group| (&group.name, group.hold)).collect();
        let resume = |(name, watch)| {
            let hold = holds.get(&name).copied().unwrap_or_default();
            (name, Advisor::resume(watch, hold, wall))
        };
        Self { mesh, advisors: watches.into_iter().map(resume).collect(), ..Self::default() }
    }

    /// What is kept of a group. `None` before it is resumed or evaluated.
    pub fn watch(&self, group: &Option<String>) -> Option<&AlertState> {
        self.advisors.get(group).map(|advisor| &advisor.watch)
    }

    /// The episodes that have changed since the last call, each as often as it has.
    pub fn take_episodes(&mut self) -> Vec<GroupEpisode> {
        let mut episodes = std::mem::take(&mut self.orphans);
        for (name, advisor) in &mut self.advisors {
            episodes.extend(advisor.watch.changed.drain(..).map(|episode| episode.of(name)));
        }
        episodes
    }

    /// How long the hold that is nearest its end has to go, if any is under way.
    pub fn next_hold_ends_in(&self, groups: &[GroupSettings]) -> Option<Millis> {
        let soonest = |group: &GroupSettings| {
            let cases = self.watch(&group.name)?.cases.values();
            Some(group.hold - cases.flat_map(|case| case.track.holds()).max()?)
        };
        groups.iter().filter_map(soonest).min()
    }

    /// Has every group search anew, in turns, and lets long searches rest after that.
    pub fn search_afresh(&mut self) {
        self.turns = Some(SearchScheduler::default());
        self.advisors.values_mut().for_each(Advisor::search_afresh);
    }

    /// Decides for each group, and puts it all into words. A snapshot that is only lent is left as
    /// it was decided on, with all that is remembered added to it.
    pub fn evaluate(
        &mut self,
        groups: &[GroupSettings],
        mut snapshot: impl BorrowMut<Snapshot>,
        now: Moment,
        cancel: &AtomicBool,
    ) -> FleetReport {
        let Snapshot { network, readings, looks } = snapshot.borrow_mut();
        self.mesh.step(network, groups, now);
        let mesh = present::fleet::mesh(network, readings, self.mesh.problems());
        let compose = |settings: &GroupSettings, outcome: Outcome, watch: &AlertState| {
            let cluster = &settings.cluster;
            match outcome {
                Outcome::Advised(advised) => present::compose(cluster, advised, watch, now.wall),
                Outcome::Paused(situation, why) => {
                    present::compose_without_advice(cluster, situation, why, watch, now.wall)
                }
            }
        };
        let composed =
            self.each_group(groups, network, Said { readings, looks }, now, Some(cancel), compose);

        let mut reports = Vec::new();
        for (settings, report) in groups.iter().zip(composed) {
            let watch = &mut self.advisors.entry(settings.name.clone()).or_default().watch;
            let mut report = report
                .unwrap_or_else(|| present::compose_failure(&settings.cluster, watch, now.wall));
            report.group = settings.name.clone();
            for (&kind, case) in &mut watch.cases {
                let mut shown = report.recommendations.iter();
                case.last_shown = shown.find(|shown| shown.kind == kind && shown.firing).cloned();
            }
            reports.push(report);
        }
        FleetReport { mesh, groups: reports }
    }

    /// Decides for each group, and lets `read` take what it needs of the outcome. The results are
    /// in the order of the groups, and `None` for one whose evaluation panicked.
    pub fn decide<T>(
        &mut self,
        groups: &[GroupSettings],
        Snapshot { mut network, mut readings, looks }: Snapshot,
        now: Moment,
        read: impl FnMut(&GroupSettings, Outcome, &AlertState) -> T,
    ) -> Vec<Option<T>> {
        self.mesh.step(&mut network, groups, now);
        self.each_group(
            groups,
            &network,
            Said { readings: &mut readings, looks: &looks },
            now,
            None,
            read,
        )
    }

    fn each_group<T>(
        &mut self,
        groups: &[GroupSettings],
        network: &Network,
        Said { readings, looks }: Said,
        now: Moment,
        cancel: Option<&AtomicBool>,
        mut read: impl FnMut(&GroupSettings, Outcome, &AlertState) -> T,
    ) -> Vec<Option<T>> {
        self.follow(groups, now);
        let is_cancelled = || cancel.is_some_and(|flag| flag.load(Ordering::Relaxed));
        let cap = groups.first().and_then(|group| group.max_leaders_per_site);
        let mut requests = Vec::new();
        for (settings, readings) in groups.iter().zip(readings.iter_mut()) {
            let advisor = self.advisors.entry(settings.name.clone()).or_default();
            let leader_request = contained(|| {
                advisor.recall(settings, readings, now);
                advisor.recall_clients(settings, network, looks, readings, now);
                cap.map(|_| advisor.leader_request(settings, network, readings))
            });
            requests.push(leader_request.flatten().unwrap_or_else(LeaderRequest::default));
        }
        let mut seats =
            LeaderQuota::new(cap.unwrap_or(usize::MAX), network.matrix.sites().len(), &requests);

        let searches = Searches::default();
        let mut results: Vec<Option<T>> = groups.iter().map(|_| None).collect();
        for index in seats.queue(&requests).into_iter().take_while(|_| !is_cancelled()) {
            let settings = &groups[index];
            let budget = match &mut self.turns {
                Some(turns) => turns.next(settings),
                None => Budget { time_limit: settings.time_limit, postponed: false },
            };
            let spent_before = searches.spent();
            let full = seats.full_for(index);
            let shared = Some(&searches).filter(|_| groups.len() > 1);
            let context = Context { network, now, cancel, shared, budget, full };
            let advisor = self.advisors.entry(settings.name.clone()).or_default();
            results[index] = contained(|| {
                let read = |outcome: Outcome, watch: &AlertState| read(settings, outcome, watch);
                advisor.decide(settings, &readings[index], context, read)
            });
            match &mut self.turns {
                Some(turns) if !budget.postponed => turns.spend(searches.spent() - spent_before),
                Some(turns) if advisor.lacks_an_answer() => turns.ask(settings),
                _ => {}
            }
            seats.take(index, &advised_leaders(&network.matrix, &advisor.watch, false));
        }
        results
    }

    /// Withdraws the advice for groups that have gone, and gives each new one an advisor.
    fn follow(&mut self, groups: &[GroupSettings], now: Moment) {
        let names: BTreeSet<_> = groups.iter().map(|group| &group.name).collect();
        for (name, advisor) in self.advisors.extract_if(.., |name, _| !names.contains(name)) {
            let AlertState { changed, cases, .. } = advisor.watch;
            let withdrawn =
                cases.into_values().filter_map(|case| case.episode).map(|open| Episode {
                    ended_at: Some(clock::date(now.wall).max(open.started_at)),
                    ending: Some(Ending::Withdrawn),
                    ..open
                });
            self.orphans.extend(changed.into_iter().chain(withdrawn).map(|each| each.of(&name)));
        }
        let Some(turns) = &mut self.turns else { return };
        turns.begin(groups, now.steady);
        for name in names {
            self.advisors.entry(name.clone()).or_default().allow_rests();
        }
    }
}

/// `None` if it panics, so that a bug which one group meets is that group's alone. A watch is plain
/// data, and the next evaluation carries on from whatever step it had reached.
fn contained<T>(work: impl FnOnce() -> T) -> Option<T> {
    catch_unwind(AssertUnwindSafe(work)).ok()
}
