//! Any number of groups on one network. Each has an advisor of its own.

use std::borrow::BorrowMut;
use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};

use serde::{Deserialize, Serialize};

use super::advisor::{Advisor, Evaluated, GroupContext};
use super::leader_quota::{LeaderQuota, advised_leaders};
use super::observations::Snapshot;
use super::scheduler::{Budget, SearchScheduler};
use super::settings::GroupSettings;
use crate::advice::alerting::{AlertState, Problems, Tick};
use crate::advice::compose;
use crate::advice::options::SharedSearches;
use crate::advice::state::findings;
use crate::cluster::GroupId;
use crate::measure::network::{Network, SiteHistory};
use crate::report::{Ending, Episode, FleetReport, GroupEpisode, Problem, Report};
use crate::util::clock::{self, Millis, Moment};

/// The default has no limit on the time that its groups' searches take together, as a replay must
/// not depend on the speed of the machine.
#[derive(Default)]
pub struct Fleet {
    pub mesh: MeshState,
    advisors: BTreeMap<GroupId, Advisor>,
    scheduler: Option<SearchScheduler>,
    /// The last episodes of groups that have gone.
    orphans: Vec<GroupEpisode>,
}

impl Fleet {
    /// Takes up where an earlier process left off.
    pub fn resume(
        mesh: MeshState,
        alert_states: BTreeMap<GroupId, AlertState>,
        groups: &[GroupSettings],
        wall: Millis,
    ) -> Self {
        let holds: BTreeMap<_, _> = groups.iter().map(|group| (&group.id, group.hold)).collect();
        let resume = |(id, alert_state)| {
            let hold = holds.get(&id).copied().unwrap_or_default();
            (id, Advisor::resume(alert_state, hold, wall))
        };
        Self { mesh, advisors: alert_states.into_iter().map(resume).collect(), ..Self::default() }
    }

    /// What is kept of a group. `None` before it is resumed or evaluated.
    pub fn alert_state(&self, group: &GroupId) -> Option<&AlertState> {
        self.advisors.get(group).map(|advisor| &advisor.alert_state)
    }

    /// The episodes that have changed since the last call, each as often as it has.
    pub fn take_episodes(&mut self) -> Vec<GroupEpisode> {
        let mut episodes = std::mem::take(&mut self.orphans);
        for (id, advisor) in &mut self.advisors {
            episodes.extend(advisor.alert_state.changed.drain(..).map(|episode| episode.of(id)));
        }
        episodes
    }

    /// How long each hold that is under way has to go.
    pub fn holds_left(&self, groups: &[GroupSettings]) -> impl Iterator<Item = Millis> {
        groups.iter().flat_map(|group| {
            let alerts =
                self.alert_state(&group.id).into_iter().flat_map(|kept| kept.alerts.values());
            alerts.flat_map(|alert| alert.machine.holds()).map(|held| group.hold - held)
        })
    }

    /// Has every group search anew, in turns, and has long searches cool down after that.
    pub fn search_afresh(&mut self) {
        self.scheduler = Some(SearchScheduler::default());
        self.advisors.values_mut().for_each(Advisor::search_afresh);
    }

    /// Decides for each group, and reports. A snapshot that is only lent is left as
    /// it was decided on, with all that is remembered added to it.
    pub fn evaluate(
        &mut self,
        groups: &[GroupSettings],
        mut snapshot: impl BorrowMut<Snapshot>,
        now: Moment,
        cancel: &AtomicBool,
    ) -> FleetReport {
        let snapshot = snapshot.borrow_mut();
        self.mesh.step(&mut snapshot.network, groups, now);
        let mesh = compose::mesh(&snapshot.network, &snapshot.readings, self.mesh.problems());
        let report = |settings: &GroupSettings, outcome: Evaluated, alerts: &AlertState| {
            let (cluster, wall) = (&settings.cluster, now.wall);
            match outcome {
                Evaluated::Advised(advised) => compose::advised(cluster, advised, alerts, wall),
                Evaluated::Paused(today, why) => compose::paused(cluster, today, why, alerts, wall),
            }
        };
        let composed = self.each_group(groups, snapshot, now, Some(cancel), report);

        let mut reports = Vec::new();
        for (settings, report) in groups.iter().zip(composed) {
            let kept = &mut self.advisors.entry(settings.id.clone()).or_default().alert_state;
            let failed = || compose::failed(&settings.cluster, kept, now.wall);
            let report = Report { group: settings.id.clone(), ..report.unwrap_or_else(failed) };
            for (&kind, alert) in &mut kept.alerts {
                let mut shown = report.recommendations.iter();
                alert.last_shown = shown.find(|shown| shown.kind == kind && shown.firing).cloned();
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
        mut snapshot: Snapshot,
        now: Moment,
        read: impl FnMut(&GroupSettings, Evaluated, &AlertState) -> T,
    ) -> Vec<Option<T>> {
        self.mesh.step(&mut snapshot.network, groups, now);
        self.each_group(groups, &mut snapshot, now, None, read)
    }

    fn each_group<T>(
        &mut self,
        groups: &[GroupSettings],
        Snapshot { network, readings, scrapes }: &mut Snapshot,
        now: Moment,
        cancel: Option<&AtomicBool>,
        mut read: impl FnMut(&GroupSettings, Evaluated, &AlertState) -> T,
    ) -> Vec<Option<T>> {
        self.follow(groups, now);
        let is_cancelled = || cancel.is_some_and(|flag| flag.load(Ordering::Relaxed));
        let cap = groups.first().and_then(|group| group.max_leaders_per_site);
        let mut requests = Vec::new();
        for (settings, readings) in groups.iter().zip(readings.iter_mut()) {
            let advisor = self.advisors.entry(settings.id.clone()).or_default();
            let request = contained(|| {
                advisor.recall(settings, network, scrapes, readings, now);
                cap.map(|_| advisor.leader_request(settings, network, readings))
            });
            requests.push(request.flatten().unwrap_or_default());
        }
        let mut quota =
            LeaderQuota::new(cap.unwrap_or(usize::MAX), network.matrix.sites().len(), &requests);

        let searches = SharedSearches::default();
        let mut results: Vec<Option<T>> = groups.iter().map(|_| None).collect();
        for index in quota.queue(&requests).into_iter().take_while(|_| !is_cancelled()) {
            let settings = &groups[index];
            let budget = match &mut self.scheduler {
                Some(scheduler) => scheduler.next(settings),
                None => Budget { time_limit: settings.time_limit, postponed: false },
            };
            let spent_before = searches.spent();
            let full = quota.full_for(index);
            let shared = Some(&searches).filter(|_| groups.len() > 1);
            let context = GroupContext { network, now, cancel, shared, budget, full };
            let advisor = self.advisors.entry(settings.id.clone()).or_default();
            let read = |outcome: Evaluated, alerts: &AlertState| read(settings, outcome, alerts);
            results[index] =
                contained(|| advisor.decide(settings, &readings[index], context, read));
            match &mut self.scheduler {
                Some(scheduler) if !budget.postponed => {
                    scheduler.spend(searches.spent() - spent_before)
                }
                Some(scheduler) if advisor.lacks_an_answer() => scheduler.ask(settings),
                _ => {}
            }
            quota.take(index, &advised_leaders(&network.matrix, &advisor.alert_state, false));
        }
        results
    }

    /// Withdraws the advice for groups that have gone, and gives each new one an advisor.
    fn follow(&mut self, groups: &[GroupSettings], now: Moment) {
        let ids: BTreeSet<_> = groups.iter().map(|group| &group.id).collect();
        for (id, advisor) in self.advisors.extract_if(.., |id, _| !ids.contains(id)) {
            let AlertState { changed, alerts, .. } = advisor.alert_state;
            let withdrawn =
                alerts.into_values().filter_map(|alert| alert.episode).map(|open| Episode {
                    ended_at: Some(clock::date(now.wall).max(open.started_at)),
                    ending: Some(Ending::Withdrawn),
                    ..open
                });
            self.orphans.extend(changed.into_iter().chain(withdrawn).map(|each| each.of(&id)));
        }
        let Some(scheduler) = &mut self.scheduler else { return };
        scheduler.begin(groups, now.steady);
        for id in ids {
            self.advisors.entry(id.clone()).or_default().use_cooldown();
        }
    }
}

/// `None` if it panics, so that a bug which one group meets is that group's alone. Alert state is plain
/// data, and the next evaluation carries on from whatever step it had reached.
fn contained<T>(work: impl FnOnce() -> T) -> Option<T> {
    catch_unwind(AssertUnwindSafe(work)).ok()
}

/// What carries over from one evaluation to the next, and belongs to no group.
///
/// It survives a restart as JSON, so fields may be added but not changed.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct MeshState {
    past: SiteHistory,
    problems: Problems,
    #[serde(skip)]
    last_evaluation: Option<Millis>,
}

impl MeshState {
    /// Gives the network all that is remembered of it, and follows its faults.
    pub fn step(&mut self, network: &mut Network, groups: &[GroupSettings], now: Moment) {
        let Some(first) = groups.first() else { return };
        let probation = groups.iter().map(|group| group.probation).fold(0, Millis::max);
        self.past.sync_with(network, now, probation);

        let elapsed = self.last_evaluation.replace(now.steady).map_or(0, |last| now.steady - last);
        let hold = groups.iter().map(|group| group.hold).fold(first.hold, Millis::min);
        let can_clear = network.matrix.pairs().any(|link| network.matrix.connected(link.a, link.b));
        let (findings, window) = (findings::of_the_mesh(network), first.sampling.window);
        self.problems.step(findings, can_clear, window, now.wall, Tick { elapsed, hold });
    }

    pub fn problems(&self) -> Vec<Problem> {
        self.problems.current()
    }
}
