//! One kind's decision, with all that a person needs to act on it.

use crate::advice::predict::assumptions::assumptions;
use std::collections::BTreeMap;

use super::caveats;
use crate::advice::alerting::cause::Causes;
use crate::advice::alerting::{AlertDecision, AlertHistory};
use crate::advice::options::{Assessment, Change, GainConfidence, KindOptions};
use crate::advice::policy::Policy;
use crate::advice::policy::procedure::{command_to, instructions};
use crate::advice::predict::Prediction;
use crate::advice::predict::details::{self, Failures};
use crate::advice::state::ClusterState;
use crate::cluster::{Kind, MembersSource, is_standby_change};
use crate::model::{Deployment, Latency};
use crate::report::{
    Caveat, CostlyMove, Effect, Gain, Instruction, Observed, Pause, Percentiles, Phase, Proof,
    Proposal, Purpose, Rationale, Reason, Recommendation, Reconfiguration, RuledOut, Sentences,
    Standing, Summary,
};
use crate::systems::Playbook;

/// An evaluation that had enough data to decide on.
pub struct Advised<'a> {
    pub assessment: &'a Assessment<'a>,
    pub decisions: &'a BTreeMap<Kind, AlertDecision<'a>>,
    pub observed: Option<Observed>,
    pub causes: &'a Causes<'a>,
    pub playbook: &'a Playbook,
    /// Whether a new leader is seen without a change to the configuration.
    pub discovers_leader: bool,
}

/// An alert as it last stood, if it fires.
pub(super) fn frozen(alert: &AlertHistory, reason: Reason) -> Option<Recommendation> {
    let last = alert.last_shown.clone().filter(|_| alert.machine.is_firing())?;
    let mut frozen = Recommendation {
        phase: Phase::Paused,
        reason: Rationale::new(last.kind, reason).into(),
        pause_code: pause_code(reason),
        ..last
    };
    if reason == Reason::Frozen(Pause::OptionImpaired) {
        // It is known to be a bad move now, so nothing is left to copy and run.
        frozen.command = None;
        frozen.steps = Sentences::default();
    }
    Some(frozen)
}

fn pause_code(reason: Reason) -> Option<String> {
    match reason {
        Reason::Paused(pause) | Reason::Frozen(pause) => Some(pause.code().into()),
        _ => None,
    }
}

impl Advised<'_> {
    /// What pauses each kind that the owner would act on, least disruptive first.
    pub fn pauses(&self) -> impl Iterator<Item = (Kind, Pause)> {
        let wanted = self.decisions.iter().filter(|(kind, _)| self.assessment.options[kind].wanted);
        wanted.filter_map(|(&kind, decision)| Some((kind, decision.pause.or(decision.frozen)?)))
    }

    pub(super) fn recommendation(
        &self,
        kind: Kind,
        alert: &AlertHistory,
    ) -> Option<Recommendation> {
        let decision = self.decisions.get(&kind)?;
        let Assessment { policy, today, .. } = self.assessment;
        let Policy { state, evaluator, .. } = **policy;
        let options = &self.assessment.options[&kind];
        let ruled_out = ruled_out(&today.deployment, options);
        if let Some(last) = decision.frozen.and_then(|why| frozen(alert, Reason::Frozen(why))) {
            return Some(Recommendation { ruled_out, ..last });
        }
        let purpose = decision.option.map_or(Purpose::Speed, |option| option.purpose);
        if today.latency.is_err() && purpose != Purpose::Health {
            return frozen(alert, Reason::Frozen(Pause::NoQuorum));
        }
        let prediction = decision.option.map_or(today, |option| &option.prediction);
        let to = &prediction.deployment;
        let gain_ms = self.assessment.gain(prediction).ms();
        let keep = Proposal::Keep { kind, today: state.layout(&today.deployment) };
        let notable = decision.option.filter(|option| option.confidence >= GainConfidence::Weak);
        let cause = match &alert.episode {
            Some(episode) => Some(episode.cause.clone()),
            None => notable.map(|option| self.causes.of(kind, option).into()),
        };
        let proof = decision.option.or(options.all.first().filter(|_| kind == Kind::Placement));
        let Failures { rows: failures, resilience } = details::failures(evaluator, to);
        let mut recommendation = Recommendation {
            kind,
            firing: alert.machine.is_firing(),
            purpose,
            phase: decision.reason.phase(),
            reason: self.rationale(decision, options).into(),
            pause_code: pause_code(decision.reason),
            since: alert.episode.as_ref().map(|episode| episode.started_at),
            layout: state.layout(to),
            reroutes: Kind::Routing.separates(&today.deployment, to),
            latency_ms: prediction.figures?.mean.ms(),
            percentiles: Percentiles::of(prediction.figures),
            p99_worse_by_ms: decision.option.and_then(|option| option.tail_cost).map(Latency::ms),
            gain_ms,
            gain_ratio: gain_ms / today.expected().ms().max(1e-9),
            proof: proof.map_or(Proof::COMPLETE, |option| option.proof),
            action: keep.clone().into(),
            summary: Summary { proposal: keep, effect: None }.into(),
            cause,
            caveats: Sentences::default(),
            assumptions: Vec::new(),
            lacks_evidence: decision.reason == Reason::LacksEvidence,
            steps: Sentences::default(),
            command: None,
            break_even: None,
            single_move: None,
            clients: details::clients(evaluator, to, Some(&state.today)),
            failures,
            survives: Some(resilience.survives),
            survives_less: evaluator.survives_less(to),
            faults: policy.faults_set_for(to),
            member_down: None,
            checked: Some(prediction.checked),
            ruled_out,
        };
        if let Some(change) = decision.option.filter(|_| decision.reason != Reason::NothingBetter) {
            self.propose(&mut recommendation, change);
        }
        Some(recommendation)
    }

    fn rationale(&self, decision: &AlertDecision, options: &KindOptions) -> Rationale {
        let AlertDecision { option, reason, .. } = *decision;
        let plain = Rationale::new(options.kind, reason);
        let Some(Change { prediction, margin, threshold, .. }) = option else { return plain };
        let guessed = |each: &Prediction| each.is_a_guess.then_some(each.deployment.protocol);
        let is_weighed = !matches!(
            reason,
            Reason::NothingBetter | Reason::NotWanted | Reason::LacksEvidence | Reason::Paused(_)
        );
        let falls_short = matches!(reason, Reason::UnderThreshold | Reason::CheaperWillDo)
            && Kind::Leader.separates(&self.assessment.today.deployment, &prediction.deployment);
        let moves = &self.playbook.moves;
        let factor = moves.gain_factor.filter(|&factor| factor > 1.0 && falls_short);
        Rationale {
            for_health: options.for_health,
            margin: *margin,
            threshold: *threshold,
            baseline: options.baseline.expected(),
            guessed_new: guessed(prediction),
            guessed_running: guessed(&options.baseline),
            checked: (is_weighed && options.kind == Kind::Protocol).then_some(prediction.checked),
            costly_move: factor.map(|factor| CostlyMove { factor, why: moves.caveat.clone() }),
            ..plain
        }
    }

    /// Adds what to do, what comes of it, how to do it and what to know first.
    fn propose(&self, recommendation: &mut Recommendation, change: &Change) {
        let Policy { state, evaluator, .. } = *self.assessment.policy;
        let Recommendation { kind, survives_less, latency_ms, .. } = *recommendation;
        let to = &change.prediction.deployment;
        let faults = recommendation.faults.filter(|_| kind == Kind::Protocol);
        let proposal =
            Proposal::Change { change: state.change(kind, to).into(), faults, survives_less };
        let effect = Effect {
            gain: self.assessment.today.latency.as_ref().ok().map(|today| Gain {
                objective: evaluator.objective(),
                from_ms: today.ms(),
                to_ms: change.prediction.expected().ms(),
            }),
            latency_ms,
            p99_worse_by: change.tail_cost,
            tolerates_less: survives_less
                .then(|| [&state.today, to].map(|each| evaluator.survival_when_whole(each))),
            leader_fault: state.leader_fault().filter(|_| change.purpose == Purpose::Health),
        };
        recommendation.action = proposal.clone().into();
        recommendation.summary = Summary { proposal, effect: Some(effect) }.into();
        match kind {
            Kind::Leader => recommendation.command = command_to(state, self.playbook, to.leader),
            Kind::Protocol => recommendation.assumptions = assumptions(evaluator, to),
            Kind::Routing | Kind::Role | Kind::Placement => {}
        }
        recommendation.steps = self.steps(recommendation, change).into();
        caveats::add(recommendation, change, self.assessment);
        if Kind::Leader.separates(&state.today, to) {
            let of_the_system = self.playbook.moves.caveat.clone().map(Caveat::System);
            recommendation.caveats.codes.extend(of_the_system);
        }
    }

    fn steps(&self, recommendation: &Recommendation, change: &Change) -> Vec<Instruction> {
        let policy = self.assessment.policy;
        let ClusterState { today, group, readings, .. } = policy.state;
        let (kind, to) = (recommendation.kind, &change.prediction.deployment);
        let mut steps = vec![match kind {
            Kind::Routing => Instruction::PointClientsAtLeader,
            Kind::Leader | Kind::Role | Kind::Placement => {
                instructions(policy.state, to, self.playbook).unwrap_or_else(Instruction::NotYet)
            }
            Kind::Protocol => Instruction::StartSecondCluster(change.layout.clone()),
        }];
        steps.extend(change.with_routing.then_some(Instruction::PointClientsAtLeader));

        let is_noticed = match kind {
            Kind::Leader => self.discovers_leader,
            _ if is_standby_change(today, to) => true,
            Kind::Role | Kind::Placement => group.members_source == MembersSource::Followed,
            Kind::Routing | Kind::Protocol => false,
        };
        let standbys_are_configured = policy.state.rule().commit.named_standbys() > 0
            && readings.sites.iter().all(|site| site.synchronous.is_none());
        if kind == Kind::Protocol {
            steps.push(Instruction::Reconfigure(Box::new(Reconfiguration {
                from: policy.state.layout(today),
                to: change.layout.clone(),
                names_leader: group.today.leader.is_some(),
                drops_faults: policy.faults_set_for(today).is_some() && !to.protocol.sets_faults(),
                premises: recommendation.assumptions.iter().map(|each| each.premise).collect(),
                has_overhead: group.workload.overhead > Latency::ZERO,
            })));
        } else if to.has_other_fast_set_than(today) {
            steps.push(Instruction::UpdateFastSet(change.layout.fast_set.clone()));
        } else if !is_noticed || change.with_routing || standbys_are_configured {
            steps.push(Instruction::UpdateConfiguration);
        }
        steps
    }
}

fn ruled_out(today: &Deployment, options: &KindOptions) -> Vec<RuledOut> {
    let is_change = |option: &&Change| {
        options.kind.separates(today, &option.prediction.deployment) && !option.with_routing
    };
    let ruled_out = |option: &Change| {
        let objection = option.objection.clone()?;
        let standing =
            if objection.is_for_want_of_data() { Standing::Unknown } else { Standing::Barred };
        Some(RuledOut { layout: option.layout.clone(), standing, reason: objection.into() })
    };
    options.all.iter().filter(is_change).filter_map(ruled_out).collect()
}
