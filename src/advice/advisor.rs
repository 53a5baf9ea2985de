//! One evaluation after another: the state between them, and the episodes that they make.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use crate::model::{Deployment, Latency, Protocol, SiteId};
use serde::{Deserialize, Serialize};

use super::cause::{self, Checkpoint};
use super::episode::{Earlier, Ending};
use super::evidence::Evidence;
use super::fit::Fit;
use super::latch::Tick;
use super::observations::Snapshot;
use super::options::{Judged, Options, Signal};
use super::problems::Problems;
use super::ratios::Lens;
use super::report::{Observed, Recommendation, Report, State};
use super::situation::Situation;
use super::track::{Event, Track};
use super::{Episode, Kind, Layout, LeaderSource, describe};
use crate::clock::{self, Millis, Moment, millis};
use crate::config::Config;

/// What survives a restart. It is stored as JSON, so fields may be added but not changed.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Memory {
    saved_at: Millis,
    /// What ran when it was last judged.
    layout: Option<Layout>,
    discovered_leader: Option<String>,
    /// Replicas that have stopped. They stay so until they answer, whichever daemon restarts.
    stopped: Vec<String>,
    evidence: Evidence,
    pub(super) fit: Fit,
    pub(super) problems: Problems,
    pub(super) cases: BTreeMap<Kind, Case>,
    reviews: Vec<Review>,
}

/// All that is kept of one kind of change.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub(super) struct Case {
    pub track: Track,
    pub episode: Option<Episode>,
    /// Today's latency and the gain, when the option that fires was last priced.
    before: Option<(Level, f64)>,
    /// What to show of an alert while there is no data to describe it from.
    pub last_shown: Option<Recommendation>,
}

/// The mean latency by the model alone, and corrected by what was observed.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
struct Level {
    modelled_ms: f64,
    observed_ms: Option<f64>,
}

/// A change that was made, whose gain is measured once the window holds nothing older.
#[derive(Clone, Debug, Deserialize, Serialize)]
struct Review {
    episode: Episode,
    before: Level,
    waited: Millis,
}

/// What was weighed, in an evaluation that had a current latency.
pub(super) struct Weighing<'a> {
    pub options: Options<'a>,
    pub current: Latency,
    pub observed: Option<Observed>,
    pub shown: BTreeMap<Kind, Judged>,
    pub causes: BTreeMap<Kind, String>,
    /// The kinds that may neither fire nor resolve, and why.
    pub doubts: BTreeMap<Kind, &'static str>,
}

#[derive(Default)]
pub struct Advisor {
    pub memory: Memory,
    /// The episodes that have changed since the caller last took them.
    pub changed: Vec<Episode>,
    last_evaluation: Option<Millis>,
    /// When the deployment last changed, if it has since the start.
    changed_at: Option<Millis>,
    last_answers: BTreeMap<Protocol, Vec<SiteId>>,
    /// For each kind, the last two times that it had no gain, at least a window apart. A median
    /// takes time to move, so the earlier one is from before whatever brought the gain.
    calm: BTreeMap<Kind, [(Millis, Arc<Checkpoint>); 2]>,
}

impl Advisor {
    pub fn resume(mut memory: Memory, config: &Config, wall: Millis) -> Self {
        let gap =
            Tick { elapsed: (wall - memory.saved_at).max(0), hold: millis(config.advice.hold) };
        memory.cases.values_mut().for_each(|case| case.track.skip(gap));
        memory.fit.misfit.skip(gap);
        Self { memory, ..Self::default() }
    }

    /// Decides, and puts it all into words.
    pub fn evaluate(
        &mut self,
        config: &Config,
        snapshot: Snapshot,
        now: Moment,
        cancel: &AtomicBool,
    ) -> Report {
        let (situation, observed, tick) = self.take_stock(config, snapshot, now);
        let weighing = self.weigh(config, &situation, observed, (now, tick), cancel);
        let report = describe::report(config, &situation, weighing.as_ref(), &self.memory, now);
        for (kind, case) in &mut self.memory.cases {
            case.last_shown = report
                .recommendations
                .iter()
                .find(|shown| shown.kind == *kind && shown.firing)
                .cloned();
        }
        report
    }

    /// Only decides. Returns whether there was enough data to.
    pub fn decide(&mut self, config: &Config, snapshot: Snapshot, now: Moment) -> bool {
        let (situation, observed, tick) = self.take_stock(config, snapshot, now);
        self.weigh(config, &situation, observed, (now, tick), &AtomicBool::new(false)).is_some()
    }

    fn take_stock(
        &mut self,
        config: &Config,
        mut snapshot: Snapshot,
        now: Moment,
    ) -> (Situation, Option<Observed>, Tick) {
        let elapsed = self.last_evaluation.replace(now.steady).map_or(0, |last| now.steady - last);
        let tick = Tick { elapsed, hold: millis(config.advice.hold) };
        let memory = &mut self.memory;
        memory.saved_at = now.wall;
        // What was discovered must not outlive the means to discover its successor.
        memory.discovered_leader.take_if(|_| !config.discovers_leader());
        for id in memory.stopped.iter().filter_map(|name| config.site(name)) {
            let back = snapshot.sites[id]
                .claim
                .is_some_and(|claim| snapshot.now - claim.last <= snapshot.claim_life);
            snapshot.sites[id].stopped |= !back && config.reports_role(id);
        }
        let sites = config.sites.keys().zip(&snapshot.sites);
        memory.stopped =
            sites.filter(|(_, site)| site.stopped).map(|(name, _)| name.clone()).collect();
        let mut situation = Situation::new(config, snapshot, memory.discovered_leader.as_deref());
        let layout = Layout::of(&situation.today, &situation.scenario.matrix);
        if situation.leader_source == Some(LeaderSource::Discovered) {
            memory.discovered_leader.clone_from(&layout.leader);
        }
        if memory.layout.as_ref().is_some_and(|old| *old != layout) {
            self.changed_at = Some(now.steady);
        }
        let observed = if situation.state == State::Ok && situation.leader_is_known() {
            memory.fit.check(config, &situation, self.changed_at.unwrap_or(Millis::MIN), tick)
        } else {
            memory.fit.without_data(config, tick);
            None
        };
        situation.scenario.settings.overhead = Latency::from_ms(memory.fit.overhead_ms(config));
        memory.problems.step(config, &situation, memory.fit.misfit.on, now, tick);
        (situation, observed, tick)
    }

    fn weigh<'a>(
        &mut self,
        config: &'a Config,
        situation: &'a Situation,
        observed: Option<Observed>,
        (now, tick): (Moment, Tick),
        cancel: &'a AtomicBool,
    ) -> Option<Weighing<'a>> {
        let scenario =
            situation.scenario_for(config, &situation.today, Lens::Expected).into_owned();
        let Some(current) =
            scenario.latency(&situation.today).ok().filter(|_| situation.state == State::Ok)
        else {
            self.memory.cases.values_mut().for_each(|case| case.track.skip(tick));
            return None;
        };
        let options = Options::search(config, situation, &self.last_answers, cancel);
        let answers = options.protocols.values().flatten().map(|best| &best.deployment);
        self.last_answers = answers.map(|best| (best.protocol, best.replicas.clone())).collect();

        let unclear = situation.leader_source.is_some_and(LeaderSource::unclear);
        let misfit = self.memory.fit.misfit.on || observed.is_some_and(|observed| !observed.fits);
        let no_weights = config.workload.clients_query.is_some()
            && config.workload.clients.is_none()
            && situation.snapshot.queried.clients.is_empty();
        let doubt = [
            (unclear, "it is unclear who leads"),
            (!situation.partitions().is_empty(), "a link that the cluster needs is down"),
            (misfit, "observed latency is far from the prediction"),
            (no_weights, "workload.clients_query shows no traffic"),
        ];
        let mut doubt = doubt.into_iter().find(|doubt| doubt.0).map(|doubt| doubt.1);
        let layout = Layout::of(&situation.today, &scenario.matrix);
        let changed =
            !unclear && self.memory.layout.replace(layout.clone()).is_some_and(|old| old != layout);
        let modelled_ms = (current - scenario.settings.overhead).ms();
        let level = Level {
            modelled_ms,
            observed_ms: observed.map(|observed| current.ms() + observed.error_ms),
        };
        self.review(config, situation, changed, level, tick);

        let checkpoint = Arc::new(Checkpoint {
            scenario,
            today: situation.today.clone(),
            stopped: self.memory.stopped.clone(),
        });
        let (shown, causes, doubts) = Default::default();
        let mut weighing = Weighing { options, current, observed, shown, causes, doubts };
        let gap = self.memory.evidence.gap(config, situation);
        for kind in Kind::ALL {
            doubt = doubt.or(gap.filter(|gap| gap.0 == kind).map(|gap| gap.1));
            let track = &mut self.memory.cases.entry(kind).or_default().track;
            let options = &weighing.options;
            let paused = doubt.or(options.obstacle(kind));
            let (option, event) =
                if paused.is_none() || track.overtaken(kind, options, changed).is_some() {
                    track.step(kind, options, changed, tick)
                } else {
                    track.skip(tick);
                    let firing = track.kept(kind, options).filter(|_| track.latch.on);
                    (firing.or_else(|| options.best_of(kind)), None)
                };
            // Without this option to beat, a dearer one would win by default.
            doubt = doubt.or(track
                .is_blind(kind, options)
                .then_some("a cheaper option cannot be judged now"));
            weighing.doubts.extend(paused.map(|why| (kind, why)));
            if let Some(option) = option.as_ref().filter(|option| option.signal >= Signal::Weak) {
                let calm = self.calm.get(&kind).map(|calm| &*calm[0].1);
                weighing.causes.insert(kind, cause::explain(calm, &checkpoint, &option.deployment));
            } else if !track.latch.on && paused.is_none() {
                self.note_calm(kind, now.steady, &checkpoint, millis(config.controller.window));
            }
            weighing.shown.extend(option.map(|option| (kind, option)));
            self.record(kind, event, &weighing, level, now);
        }
        Some(weighing)
    }

    fn note_calm(&mut self, kind: Kind, now: Millis, checkpoint: &Arc<Checkpoint>, window: Millis) {
        let fresh = || (now, checkpoint.clone());
        let calm = self.calm.entry(kind).or_insert_with(|| [fresh(), fresh()]);
        if calm[1].1.today != checkpoint.today || now - calm[1].0 > 3 * window {
            *calm = [fresh(), fresh()];
        } else if now - calm[1].0 >= window {
            *calm = [calm[1].clone(), fresh()];
        }
    }

    /// Turns what became of an alert into its episode.
    fn record(
        &mut self,
        kind: Kind,
        event: Option<Event>,
        weighing: &Weighing,
        level: Level,
        now: Moment,
    ) {
        let case = self.memory.cases.entry(kind).or_default();
        let (situation, time) = (weighing.options.situation, clock::date(now.wall));
        let named = |deployment| Layout::of(deployment, &situation.scenario.matrix);
        let priced = weighing
            .shown
            .get(&kind)
            .and_then(|option| Some((option, (weighing.current - option.latency?).ms())));
        match (event, priced) {
            (Some(Event::Ended(ending)), _) => {
                let before = case.before.take().filter(|_| ending == Ending::Applied);
                let Some(open) = case.episode.take() else { return };
                let predicted_gain_ms = before.map(|before| before.1);
                let ended_at = Some(time.max(open.started_at));
                let episode = Episode { ended_at, ending: Some(ending), predicted_gain_ms, ..open };
                self.memory.reviews.extend(before.map(|before| Review {
                    episode: episode.clone(),
                    before: before.0,
                    waited: 0,
                }));
                self.changed.push(episode);
            }
            (Some(Event::Fired | Event::Renamed), Some((option, gain_ms))) => {
                let (started_at, earlier) =
                    case.episode.take().map_or((time, Vec::new()), |mut open| {
                        open.earlier.push(Earlier {
                            until: time,
                            to: open.to,
                            gain_ms: open.gain_ms,
                        });
                        (open.started_at, open.earlier)
                    });
                let episode = Episode {
                    kind,
                    started_at,
                    earlier,
                    ended_at: None,
                    to: named(&option.deployment),
                    gain_ms,
                    proof: weighing.options.proof(kind, &option.deployment),
                    from: named(&situation.today),
                    cause: weighing.causes.get(&kind).cloned().unwrap_or_default(),
                    ending: None,
                    predicted_gain_ms: None,
                    achieved_gain_ms: None,
                    achieved_observed: None,
                };
                self.changed.push(case.episode.insert(episode).clone());
            }
            _ => {}
        }
        if let Some((_, gain_ms)) =
            priced.filter(|_| case.episode.is_some() && !weighing.doubts.contains_key(&kind))
        {
            case.before = Some((level, gain_ms));
        }
    }

    fn review(
        &mut self,
        config: &Config,
        situation: &Situation,
        changed: bool,
        after: Level,
        tick: Tick,
    ) {
        let reviews = &mut self.memory.reviews;
        // Any further change, but for the rest of this one, would be credited to it.
        let reached =
            |to: Deployment| !Kind::ALL.iter().any(|kind| kind.separates(&to, &situation.today));
        reviews.retain(|review| {
            !changed || review.episode.to.on(&situation.trusted).is_some_and(reached)
        });
        reviews.iter_mut().for_each(|review| review.waited += tick.elapsed);
        let due = |review: &mut Review| review.waited >= millis(config.controller.window);
        for Review { episode, before, .. } in reviews.extract_if(.., due) {
            let observed =
                before.observed_ms.zip(after.observed_ms).map(|(before, after)| before - after);
            let achieved_gain_ms = observed.or(Some(before.modelled_ms - after.modelled_ms));
            self.changed.push(Episode {
                achieved_gain_ms,
                achieved_observed: Some(observed.is_some()),
                ..episode
            });
        }
    }
}
