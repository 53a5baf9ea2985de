//! One evaluation of one group: check the model, assess the options, and move the alerts on.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::leader_quota::LeaderRequest;
use super::scheduler::{Budget, SearchCooldown};
use super::settings::GroupSettings;
use crate::advice::alerting::cause::{Baseline, Causes, Checkpoint};
use crate::advice::alerting::{AlertInput, AlertState, Tick};
use crate::advice::compose::Advised;
use crate::advice::options::{
    AdviceRequest, Assessment, BestPlacements, GainConfidence, LastSearch, Question,
    SharedSearches, assess,
};
use crate::advice::policy::{Policy, pause};
use crate::advice::predict::Evaluator;
use crate::advice::predict::observed::{Comparison, compare_observed};
use crate::advice::state::{ClusterState, endpoints, findings};
use crate::cluster::Detail;
use crate::measure::network::Network;
use crate::measure::readings::Readings;
use crate::measure::readings::clients::{TrafficInput, TrafficScrapes};
use crate::model::{Latency, Protocol, SiteId, without};
use crate::report::{Pause, Phase, Proof};
use crate::util::clock::{Millis, Moment};

/// How far an evaluation got.
pub enum Evaluated<'a> {
    Advised(&'a Advised<'a>),
    /// Today's deployment has no latency.
    Paused(&'a Evaluator<'a>, Pause),
}

/// What a group has from the fleet, for one evaluation.
pub struct GroupContext<'a> {
    pub network: &'a Network,
    pub now: Moment,
    pub cancel: Option<&'a AtomicBool>,
    pub shared: Option<&'a SharedSearches>,
    pub budget: Budget,
    /// The sites that have no room for its leader.
    pub full: Vec<SiteId>,
}

#[derive(Default)]
pub struct Advisor {
    /// The part that survives a restart.
    pub alert_state: AlertState,
    last_evaluation: Option<Millis>,
    /// When the deployment last changed, if it has since the start.
    redeployed_at: Option<Millis>,
    last_answers: BTreeMap<Protocol, Vec<SiteId>>,
    last_search: LastSearch,
    lacks_an_answer: bool,
    /// `None` in a replay, whose result must not depend on the speed of the machine.
    cooldown: Option<SearchCooldown>,
    baseline: Baseline,
    /// The largest gain of the advice that is pending or firing.
    advised_gain: Latency,
}

impl Advisor {
    pub fn resume(mut alert_state: AlertState, hold: Millis, wall: Millis) -> Self {
        let away = Tick { elapsed: (wall - alert_state.saved_at).max(0), hold };
        alert_state.skip(away);
        alert_state.fit.misfit.skip(away);
        Self { alert_state, ..Self::default() }
    }

    /// Has long searches cool down.
    pub fn use_cooldown(&mut self) {
        self.cooldown.get_or_insert_default();
    }

    /// Ends the cooldown of every search.
    pub fn search_afresh(&mut self) {
        self.cooldown = None;
        self.last_search = LastSearch::default();
    }

    /// Whether, when it last only predicted its answers anew, one was missing or no longer allowed.
    pub fn lacks_an_answer(&self) -> bool {
        self.lacks_an_answer
    }

    /// Adds to the readings what is remembered of roles, of p_slow and of the clients. The other steps
    /// need that.
    pub fn recall(
        &mut self,
        settings: &GroupSettings,
        network: &Network,
        scrapes: &TrafficScrapes,
        readings: &mut Readings,
        now: Moment,
    ) {
        let AlertState { roles, evidence, clients, .. } = &mut self.alert_state;
        roles.complete(readings, &settings.sites, &settings.sources);
        evidence.complete(readings, &settings.group, now.wall);
        let Some(sources) = &settings.sources.clients else { return *clients = None };
        let scrape_ttl = readings.claim_ttl.max(readings.stale_after);
        let endpoints = &endpoints(&settings.group, readings, sources);
        let news =
            TrafficInput { sources, endpoints, sites: &settings.sites, scrapes, now, scrape_ttl };
        clients.get_or_insert_default().complete(readings, news, network, &settings.group);
    }

    pub fn leader_request(
        &self,
        settings: &GroupSettings,
        network: &Network,
        readings: &Readings,
    ) -> LeaderRequest {
        let evaluator = Evaluator::new(ClusterState::new(network, &settings.group, readings));
        LeaderRequest::of(&evaluator, &self.alert_state, self.advised_gain)
    }

    /// Decides, and lets `read` take what it needs of the outcome.
    pub fn decide<T>(
        &mut self,
        settings: &GroupSettings,
        readings: &Readings,
        GroupContext { network, now, cancel, shared, budget, full }: GroupContext,
        read: impl FnOnce(Evaluated, &AlertState) -> T,
    ) -> T {
        let elapsed = self.last_evaluation.replace(now.steady).map_or(0, |last| now.steady - last);
        let tick = Tick { elapsed, hold: settings.hold };
        self.alert_state.saved_at = now.wall;
        let evaluator = Evaluator::new(ClusterState::new(network, &settings.group, readings));
        let fingerprint = settings.sources.slow_path_fingerprint;
        self.alert_state.evidence.note(&evaluator.state, fingerprint, settings.probation);
        let comparison = self.compare(settings, &evaluator, now);
        let observed = self.alert_state.fit.check(comparison, settings.fit, tick);
        let overhead = Latency::from_ms(self.alert_state.fit.overhead_ms(settings.fit));
        let evaluator = &evaluator.with_overhead(overhead);
        let state = &evaluator.state;
        self.follow_problems(settings, state, now, tick);
        if let Some(why) = pause::of_everything(state) {
            self.alert_state.skip(tick);
            return read(Evaluated::Paused(evaluator, why), &self.alert_state);
        }

        let targets = &self.alert_state.targets();
        let regressed = &self.alert_state.regressions.layouts();
        let hints = std::mem::take(&mut self.last_answers);
        let last_search = std::mem::take(&mut self.last_search);
        let Budget { time_limit, postponed } = budget;
        // Out of its turn, a group goes on with every search's last answer, however old.
        let as_of = if postponed { Millis::MIN } else { now.steady };
        let cooling_down = self.cooldown.as_ref().map(|cooldown| cooldown.at(as_of));
        let question = Question {
            search: &settings.group.protocols,
            time_limit,
            postponed: postponed.then_some(&last_search),
            shared,
            cancel,
            hints: Some(&hints),
            cooling_down: cooling_down.as_ref(),
            advice: Some(AdviceRequest { thresholds: &settings.thresholds, targets, regressed }),
            ..Question::default()
        };
        let policy = Policy { state, evaluator, full: &full };
        let assessment = &assess(&policy, question);
        if postponed {
            let is_lacking = |(protocol, searched): (_, &Result<BestPlacements, _>)| match searched
            {
                Ok(found) => found.proof() == Proof::NONE,
                Err(_) => !last_search.errors.contains_key(protocol),
            };
            self.lacks_an_answer = assessment.protocols.iter().any(is_lacking);
            self.last_answers = hints.clone();
            self.last_search = last_search.clone();
        } else {
            self.remember_answers(assessment, now, readings.window);
        }

        let checkpoint = Checkpoint::of(evaluator);
        let causes = &Causes { state, baseline: &self.baseline, now: &checkpoint };
        let playbook = &settings.playbook;
        let threshold = settings.thresholds.on(assessment.today.expected());
        let input = AlertInput {
            assessment,
            observed,
            comparison,
            threshold,
            wall: now.wall,
            tick,
            causes,
            playbook,
        };
        let decisions = &self.alert_state.step(&input);
        let discovers_leader = settings.sources.discovers_leader;
        let advised =
            Advised { assessment, decisions, observed, causes, playbook, discovers_leader };
        let result = read(Evaluated::Advised(&advised), &self.alert_state);

        let under_way = decisions
            .values()
            .filter(|decision| matches!(decision.reason.phase(), Phase::Pending | Phase::Firing));
        let gains =
            under_way.filter_map(|decision| Some(assessment.gain(&decision.option?.prediction)));
        self.advised_gain = gains.fold(Latency::ZERO, Latency::max);
        let checkpoint = Arc::new(checkpoint.for_later());
        for (&kind, decision) in decisions {
            let has_gain =
                decision.option.is_some_and(|option| option.confidence >= GainConfidence::Doubtful);
            let is_firing = self.alert_state.alerts[&kind].machine.is_firing();
            if !has_gain && !is_firing && decision.pause.is_none() {
                self.baseline.note(kind, &checkpoint, now.steady, readings.window);
            }
        }
        result
    }

    fn remember_answers(&mut self, assessment: &Assessment, now: Moment, window: Millis) {
        for found in assessment.placed() {
            let best = &found.best().deployment;
            let new_learners = without(&best.learners(), &assessment.policy.state.today.learners());
            self.last_answers.insert(best.protocol, [best.replicas.clone(), new_learners].concat());
            if let Some((cooldown, took)) = self.cooldown.as_mut().zip(found.took) {
                cooldown.note(best.protocol, took, found.proof(), now.steady, window);
            }
        }
        self.last_search = assessment.last_search();
    }

    /// Observed latency since the last change, beside the prediction.
    fn compare(
        &mut self,
        settings: &GroupSettings,
        evaluator: &Evaluator,
        now: Moment,
    ) -> Option<Comparison> {
        let (alert_state, state) = (&mut self.alert_state, &evaluator.state);
        alert_state.roles.note_leader(state);
        if alert_state.is_redeployed(state) {
            self.redeployed_at = Some(now.steady);
        }
        let mut comparison = None;
        if state.missing.is_empty() && state.leader_is_known() {
            comparison = compare_observed(evaluator, self.redeployed_at.unwrap_or(Millis::MIN));
        }
        // What was learned must not outlive the means to correct it.
        if comparison.is_none() && !settings.sources.observes_latency {
            alert_state.fit = Default::default();
        }
        comparison
    }

    fn follow_problems(
        &mut self,
        settings: &GroupSettings,
        state: &ClusterState,
        now: Moment,
        tick: Tick,
    ) {
        self.alert_state.regressions.step(state, now.wall, settings.probation);
        let mut findings = findings::of_the_group(state, self.alert_state.symptoms());
        // The fleet raises these once for all the other groups.
        findings.retain(|finding| {
            settings.id.detail() == Detail::Full || !finding.fault().is_of_the_mesh()
        });
        let (can_clear, window) = (state.missing.is_empty(), state.readings.window);
        self.alert_state.problems.step(findings, can_clear, window, now.wall, tick);
    }
}
