//! One evaluation: take stock, assess, move the watch on, and put it into words.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::calm::Calm;
use super::observations::Snapshot;
use super::rests::Rests;
use super::settings::Settings;
use crate::assess::cause::{self, Checkpoint};
use crate::assess::{
    Advice, Change, Comparison, Pause, Purpose, Question, Signal, Situation, State, assess,
};
use crate::clock::{Millis, Moment};
use crate::group::Kind;
use crate::model::{Latency, Protocol, SiteId};
use crate::present::{self, Advised};
use crate::report::{Episode, Observed, Report};
use crate::watch::{Seen, Tick, Turn, Watch};

/// How far an evaluation got.
pub enum Outcome<'a> {
    Advised(&'a Advised<'a>),
    /// Today's deployment could not be priced.
    Paused(&'a Situation<'a>, Pause),
}

/// How the model stands against observed latency, if any is observed.
struct Stock {
    comparison: Option<Comparison>,
    observed: Option<Observed>,
}

#[derive(Default)]
pub struct Advisor {
    /// The part that survives a restart.
    pub watch: Watch,
    last_evaluation: Option<Millis>,
    /// When the deployment last changed, if it has since the start.
    redeployed_at: Option<Millis>,
    last_answers: BTreeMap<Protocol, Vec<SiteId>>,
    /// `None` in a replay, whose result must not depend on the speed of the machine.
    rests: Option<Rests>,
    calm: Calm,
}

impl Advisor {
    pub fn resume(mut watch: Watch, settings: &Settings, wall: Millis) -> Self {
        let away = Tick { elapsed: (wall - watch.saved_at).max(0), hold: settings.hold };
        watch.skip(away);
        watch.fit.misfit.skip(away);
        Self { watch, ..Self::default() }
    }

    /// Has every protocol searched at the next evaluation, and lets long searches rest after that.
    pub fn search_afresh(&mut self) {
        self.rests = Some(Rests::default());
    }

    /// Decides, and puts it all into words.
    pub fn evaluate(
        &mut self,
        settings: &Settings,
        snapshot: Snapshot,
        now: Moment,
        cancel: &AtomicBool,
    ) -> Report {
        let cluster = &settings.cluster;
        let report =
            self.decide(settings, snapshot, now, Some(cancel), |outcome, watch| match outcome {
                Outcome::Advised(advised) => present::compose(cluster, advised, watch, now.wall),
                Outcome::Paused(situation, why) => {
                    present::compose_without_advice(cluster, situation, why, watch, now.wall)
                }
            });
        for (&kind, case) in &mut self.watch.cases {
            let mut shown = report.recommendations.iter();
            case.last_shown = shown.find(|shown| shown.kind == kind && shown.firing).cloned();
        }
        report
    }

    /// Decides, and lets `read` take what it needs of the outcome.
    pub fn decide<T>(
        &mut self,
        settings: &Settings,
        Snapshot { mut network, mut readings }: Snapshot,
        now: Moment,
        cancel: Option<&AtomicBool>,
        read: impl FnOnce(Outcome, &Watch) -> T,
    ) -> T {
        let elapsed = self.last_evaluation.replace(now.steady).map_or(0, |last| now.steady - last);
        let tick = Tick { elapsed, hold: settings.hold };
        self.watch.saved_at = now.wall;
        self.watch.past.exchange(&mut network, now, settings.probation);
        self.watch.roles.complete(&mut readings, &settings.sites, &settings.sources);
        let mut situation = Situation::new(&network, &settings.group, &readings);
        let Stock { comparison, observed } = self.take_stock(settings, &mut situation, now, tick);
        if let Some(why) = situation.unassessable() {
            self.watch.skip(tick);
            return read(Outcome::Paused(&situation, why), &self.watch);
        }
        self.watch.evidence.note(&situation, settings.sources.slow_path_fingerprint);

        let targets = self.watch.targets();
        let regretted = self.watch.regrets.layouts();
        let hints = std::mem::take(&mut self.last_answers);
        let resting = self.rests.as_ref().map(|rests| rests.at(now.steady));
        let question = Question {
            search: &settings.group.protocols,
            time_limit: settings.time_limit,
            cancel,
            hints: Some(&hints),
            resting: resting.as_ref(),
            advice: Some(Advice {
                thresholds: &settings.thresholds,
                targets: &targets,
                regretted: &regretted,
            }),
            ..Question::default()
        };
        let assessment = &assess(&situation, question);
        for found in assessment.placed() {
            let best = &found.best().deployment;
            self.last_answers.insert(best.protocol, best.replicas.clone());
            if let Some((rests, took)) = self.rests.as_mut().zip(found.took) {
                rests.note(best.protocol, took, found.proof(), now.steady, readings.window);
            }
        }

        let checkpoint = Arc::new(Checkpoint::of(&situation));
        let explain = &|kind: Kind, change: &Change| {
            if let Some(sickness) =
                present::causes::sickness(&situation).filter(|_| change.purpose == Purpose::Health)
            {
                return sickness;
            }
            let since = |calm| cause::causes(calm, &checkpoint, &change.choice.deployment);
            present::causes::sentence(self.calm.before(kind).map(since))
        };
        let way_back = &|episode: &Episode| {
            let old_leader =
                episode.from.leader.as_ref().and_then(|name| settings.sites.find(name));
            let command = present::command_to(&situation, &settings.contacts, old_leader);
            present::outcomes::way_back(episode, command)
        };
        let threshold = settings.thresholds.on(assessment.today.expected());
        let turn = Turn {
            assessment,
            observed,
            comparison,
            threshold,
            wall: now.wall,
            tick,
            explain,
            way_back,
        };
        let decisions = &self.watch.step(&turn);
        let contacts = &settings.contacts;
        let discovers_leader = settings.sources.discovers_leader;
        let advised =
            Advised { assessment, decisions, observed, explain, contacts, discovers_leader };
        let result = read(Outcome::Advised(&advised), &self.watch);

        for (&kind, decision) in decisions {
            let has_gain = decision.option.is_some_and(|option| option.signal >= Signal::Doubtful);
            if !has_gain && decision.pause.is_none() && !self.watch.cases[&kind].track.is_firing() {
                self.calm.note(kind, &checkpoint, now.steady, readings.window);
            }
        }
        result
    }

    /// Checks the model, gives the situation the overhead that was learned, and lists problems.
    fn take_stock(
        &mut self,
        settings: &Settings,
        situation: &mut Situation,
        now: Moment,
        tick: Tick,
    ) -> Stock {
        let watch = &mut self.watch;
        watch.roles.note_leader(situation);
        if watch.is_redeployed(situation) {
            self.redeployed_at = Some(now.steady);
        }
        let mut comparison = None;
        if situation.state == State::Ok && situation.leader_is_known() {
            comparison = situation.compare_observed(self.redeployed_at.unwrap_or(Millis::MIN));
        }
        // What was learned must not outlive the means to correct it.
        if comparison.is_none() && !settings.sources.observes_latency {
            watch.fit = Default::default();
        }
        let observed = watch.fit.check(comparison, settings.fit, tick);
        situation.set_overhead(Latency::from_ms(watch.fit.overhead_ms(settings.fit)));

        watch.regrets.step(situation, now.wall, settings.probation);
        let findings = situation.findings(&watch.faults());
        let describe = |finding: &_| {
            present::problems::summary(situation, finding, watch.regrets.in_force.as_ref())
        };
        let seen = Seen {
            sites: &situation.network.matrix,
            window: situation.readings.window,
            is_enough: situation.state == State::Ok,
        };
        watch.problems.step(seen, findings, describe, now.wall, tick);
        Stock { comparison, observed }
    }
}
