//! One evaluation of one group: take stock, assess, and move the watch on.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::calm::Baseline;
use super::rests::SearchCooldown;
use super::seats::LeaderRequest;
use super::settings::GroupSettings;
use super::turns::Budget;
use crate::assess::cause::{self, Checkpoint};
use crate::assess::{
    Advice, Assessment, Change, Comparison, GainConfidence, LastTurn, Pause, Placements, Proof,
    Purpose, Question, Searches, Situation, State, assess, entrances,
};
use crate::cluster::Kind;
use crate::measure::network::Network;
use crate::measure::readings::Readings;
use crate::measure::readings::clients::{Looks, News};
use crate::model::{Latency, Protocol, SiteId, without};
use crate::present::{self, Advised};
use crate::report::{Episode, Observed, Phase};
use crate::util::clock::{Millis, Moment};
use crate::watch::{AlertState, Seen, Tick, Turn};

/// How far an evaluation got.
pub enum Outcome<'a> {
    Advised(&'a Advised<'a>),
    /// Today's deployment could not be priced.
    Paused(&'a Situation<'a>, Pause),
}

/// What a group has from the fleet, for one evaluation.
pub struct Context<'a> {
    pub network: &'a Network,
    pub now: Moment,
    pub cancel: Option<&'a AtomicBool>,
    pub shared: Option<&'a Searches>,
    pub budget: Budget,
    /// The sites that have no room for its leader.
    pub full: Vec<SiteId>,
}

/// How the model stands against observed latency, if any is observed.
struct FitCheck {
    comparison: Option<Comparison>,
    observed: Option<Observed>,
}

#[derive(Default)]
pub struct Advisor {
    /// The part that survives a restart.
    pub watch: AlertState,
    last_evaluation: Option<Millis>,
    /// When the deployment last changed, if it has since the start.
    redeployed_at: Option<Millis>,
    last_answers: BTreeMap<Protocol, Vec<SiteId>>,
    last_turn: LastTurn,
    lacks_an_answer: bool,
    /// `None` in a replay, whose result must not depend on the speed of the machine.
    rests: Option<SearchCooldown>,
    calm: Baseline,
    /// The largest gain of the advice that is pending or firing.
    advised_gain: Latency,
}

impl Advisor {
    pub fn resume(mut watch: AlertState, hold: Millis, wall: Millis) -> Self {
        let away = Tick { elapsed: (wall - watch.saved_at).max(0), hold };
        watch.skip(away);
        watch.fit.misfit.skip(away);
        Self { watch, ..Self::default() }
    }

    /// Lets long searches rest.
    pub fn allow_rests(&mut self) {
        self.rests.get_or_insert_default();
    }

    /// Ends their rest.
    pub fn search_afresh(&mut self) {
        self.rests = None;
        self.last_turn = LastTurn::default();
    }

    /// Whether, when it last only priced its answers anew, one was missing or no longer allowed.
    pub fn lacks_an_answer(&self) -> bool {
        self.lacks_an_answer
    }

    /// Adds to the readings what is remembered of roles and of p_slow. The other steps need that.
    pub fn recall(&mut self, settings: &GroupSettings, readings: &mut Readings, now: Moment) {
        self.watch.roles.complete(readings, &settings.sites, &settings.sources);
        self.watch.evidence.complete(readings, &settings.group, now.wall);
    }

    /// Adds the observed clients to readings that have their roles.
    pub fn recall_clients(
        &mut self,
        settings: &GroupSettings,
        network: &Network,
        looks: &Looks,
        readings: &mut Readings,
        now: Moment,
    ) {
        let Some(sources) = &settings.sources.clients else { return self.watch.clients = None };
        let look_life = readings.claim_life.max(readings.stale_after);
        let entrances = &entrances(&settings.group, readings, sources);
        let news = News { sources, entrances, sites: &settings.sites, looks, now, look_life };
        self.watch.clients.get_or_insert_default().complete(
            readings,
            news,
            network,
            &settings.group,
        );
    }

    pub fn leader_request(
        &self,
        settings: &GroupSettings,
        network: &Network,
        readings: &Readings,
    ) -> LeaderRequest {
        LeaderRequest::of(
            &Situation::new(network, &settings.group, readings),
            &self.watch,
            self.advised_gain,
        )
    }

    /// Decides, and lets `read` take what it needs of the outcome.
    pub fn decide<T>(
        &mut self,
        settings: &GroupSettings,
        readings: &Readings,
        Context { network, now, cancel, shared, budget, full }: Context,
        read: impl FnOnce(Outcome, &AlertState) -> T,
    ) -> T {
        let elapsed = self.last_evaluation.replace(now.steady).map_or(0, |last| now.steady - last);
        let tick = Tick { elapsed, hold: settings.hold };
        self.watch.saved_at = now.wall;
        let mut situation = Situation::new(network, &settings.group, readings);
        situation.full = full;
        let fingerprint = settings.sources.slow_path_fingerprint;
        self.watch.evidence.note(&situation, fingerprint, settings.probation);
        let FitCheck { comparison, observed } =
            self.take_stock(settings, &mut situation, now, tick);
        if let Some(why) = situation.unassessable() {
            self.watch.skip(tick);
            return read(Outcome::Paused(&situation, why), &self.watch);
        }

        let targets = self.watch.targets();
        let regretted = self.watch.regrets.layouts();
        let hints = std::mem::take(&mut self.last_answers);
        let last_turn = std::mem::take(&mut self.last_turn);
        let Budget { time_limit, postponed } = budget;
        let resting = self
            .rests
            .as_ref()
            .map(|rests| if postponed { rests.proofs() } else { rests.at(now.steady) });
        let question = Question {
            search: &settings.group.protocols,
            time_limit,
            postponed: postponed.then_some(&last_turn),
            shared,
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
        if postponed {
            let is_lacking = |(protocol, searched): (_, &Result<Placements, _>)| match searched {
                Ok(found) => found.proof() == Proof::NONE,
                Err(_) => !last_turn.errors.contains_key(protocol),
            };
            self.lacks_an_answer = assessment.protocols.iter().any(is_lacking);
            self.last_answers = hints.clone();
            self.last_turn = last_turn.clone();
        } else {
            self.remember_answers(assessment, now, readings.window);
        }

        let checkpoint = Checkpoint::of(&situation);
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
            let command = present::command_to(&situation, &settings.playbook, old_leader);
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
        let playbook = &settings.playbook;
        let discovers_leader = settings.sources.discovers_leader;
        let advised =
            Advised { assessment, decisions, observed, explain, playbook, discovers_leader };
        let result = read(Outcome::Advised(&advised), &self.watch);

        let under_way = decisions
            .values()
            .filter(|decision| matches!(decision.reason.phase(), Phase::Pending | Phase::Firing));
        let gains =
            under_way.filter_map(|decision| Some(assessment.gain(&decision.option?.choice)));
        self.advised_gain = gains.fold(Latency::ZERO, Latency::max);
        let checkpoint = Arc::new(checkpoint.for_later());
        for (&kind, decision) in decisions {
            let has_gain =
                decision.option.is_some_and(|option| option.confidence >= GainConfidence::Doubtful);
            if !has_gain && decision.pause.is_none() && !self.watch.cases[&kind].track.is_firing() {
                self.calm.note(kind, &checkpoint, now.steady, readings.window);
            }
        }
        result
    }

    fn remember_answers(&mut self, assessment: &Assessment, now: Moment, window: Millis) {
        for found in assessment.placed() {
            let best = &found.best().deployment;
            let new_learners = without(&best.learners, &assessment.situation.today.learners);
            self.last_answers.insert(best.protocol, [best.replicas.clone(), new_learners].concat());
            if let Some((rests, took)) = self.rests.as_mut().zip(found.took) {
                rests.note(best.protocol, took, found.proof(), now.steady, window);
            }
        }
        self.last_turn = assessment.as_last_turn();
    }

    /// Checks the model, gives the situation the overhead that was learned, and lists problems.
    fn take_stock(
        &mut self,
        settings: &GroupSettings,
        situation: &mut Situation,
        now: Moment,
        tick: Tick,
    ) -> FitCheck {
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
        let mut findings = situation.findings(&watch.faults());
        // The fleet raises these once for all the groups that have a name.
        findings.retain(|finding| settings.name.is_none() || !finding.fault.is_of_the_mesh());
        let describe = |finding: &_| {
            present::problems::summary(
                situation,
                finding,
                watch.regrets.in_force.as_ref(),
                &watch.fit,
            )
        };
        let seen = Seen {
            sites: &situation.network.matrix,
            window: situation.readings.window,
            is_enough: situation.state == State::Ok,
        };
        watch.problems.step(seen, findings, describe, now.wall, tick);
        FitCheck { comparison, observed }
    }
}
