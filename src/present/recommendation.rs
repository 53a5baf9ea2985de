//! One kind's decision, with all that a person needs to act on it.

use std::collections::BTreeMap;

use super::procedure::Procedure;
use super::{caveats, fast_sets, reasons, shapes, standings, steps, switch, words};
use crate::assess::{Assessment, Change, GainConfidence, Pause, Proof, Purpose, Situation};
use crate::cluster::{Kind, MembersSource};
use crate::model::{Latency, SiteId};
use crate::report::{Observed, Percentiles, Phase, Recommendation};
use crate::systems::Playbook;
use crate::watch::{AlertHistory, Decision, Reason};

/// An evaluation that had enough data to decide on.
pub struct Advised<'a> {
    pub assessment: &'a Assessment<'a>,
    pub decisions: &'a BTreeMap<Kind, Decision<'a>>,
    pub observed: Option<Observed>,
    /// Says why a change has become worth making.
    pub explain: &'a dyn Fn(Kind, &Change) -> String,
    pub playbook: &'a Playbook,
    /// Whether a new leader is seen without a change to the configuration.
    pub discovers_leader: bool,
}

/// An alert as it last stood, if it fires.
pub fn frozen(case: &AlertHistory, why: Pause) -> Option<Recommendation> {
    let last = case.last_shown.clone().filter(|_| case.track.is_firing())?;
    let reason = format!("Do not act on it now: {}.", reasons::pause(why));
    let mut frozen = Recommendation { phase: Phase::Paused, reason, ..last };
    if why == Pause::OptionImpaired {
        // It is known to be a bad move now, so nothing is left to copy and run.
        frozen.command = None;
        frozen.steps.clear();
    }
    Some(frozen)
}

impl Advised<'_> {
    pub(super) fn recommendation(&self, kind: Kind, case: &AlertHistory) -> Option<Recommendation> {
        let decision = self.decisions.get(&kind)?;
        let Assessment { situation, today, options, .. } = self.assessment;
        let is_change =
            |option: &&Change| kind.separates(&today.deployment, &option.choice.deployment);
        let changes =
            options[&kind].all.iter().filter(is_change).filter(|option| !option.with_routing);
        let ruled_out =
            changes.filter_map(|option| standings::ruled_out(situation, option)).collect();
        if let Some(last) = decision.frozen.and_then(|why| frozen(case, why)) {
            return Some(Recommendation { ruled_out, ..last });
        }
        if today.latency.is_err()
            && decision.option.is_none_or(|option| option.purpose != Purpose::Health)
        {
            return frozen(case, Pause::NoQuorum);
        }
        let to = decision.option.map_or(today, |option| &option.choice);
        let gain_ms = self.assessment.gain(to).ms();
        let keep = words::keep(kind, &situation.layout(&today.deployment));
        let notable = decision.option.filter(|option| option.confidence >= GainConfidence::Weak);
        let cause = match &case.episode {
            Some(episode) => Some(episode.cause.clone()),
            None => notable.map(|option| (self.explain)(kind, option)),
        };
        let proof =
            decision.option.or(options[&kind].all.first().filter(|_| kind == Kind::Placement));
        let mut recommendation = Recommendation {
            kind,
            firing: case.track.is_firing(),
            purpose: decision.option.map_or(Purpose::Speed, |option| option.purpose),
            phase: decision.reason.phase(),
            reason: reasons::reason(decision, &options[&kind]),
            since: case.episode.as_ref().map(|episode| episode.started_at),
            layout: situation.layout(&to.deployment),
            reroutes: Kind::Routing.separates(&today.deployment, &to.deployment),
            latency_ms: to.figures?.mean.ms(),
            percentiles: Percentiles::of(to.figures),
            p99_worse_by_ms: decision.option.and_then(|option| option.tail_cost).map(Latency::ms),
            gain_ms,
            gain_ratio: gain_ms / today.expected().ms().max(1e-9),
            proof: proof.map_or(Proof::COMPLETE, |option| option.proof),
            action: keep.clone(),
            summary: keep,
            cause,
            caveats: Vec::new(),
            assumptions: Vec::new(),
            lacks_evidence: decision.reason == Reason::LacksEvidence,
            steps: Vec::new(),
            command: None,
            break_even: None,
            single_move: None,
            clients: situation.clients(&to.deployment),
            failures: situation.failures(&to.deployment),
            survives: Some(situation.survival(&to.deployment)),
            survives_less: situation.survives_less(&to.deployment),
            faults: situation.faults_set_for(&to.deployment),
            member_down: None,
            checked: Some(to.checked),
            ruled_out,
        };
        if let Some(change) = decision.option.filter(|_| decision.reason != Reason::NothingBetter) {
            self.add_instructions(&mut recommendation, change);
            caveats::add(&mut recommendation, change, self.assessment);
            if Kind::Leader.separates(&today.deployment, &change.choice.deployment) {
                self.add_cost_of_moving(&mut recommendation, decision.reason);
            }
        }
        Some(recommendation)
    }

    fn add_cost_of_moving(&self, recommendation: &mut Recommendation, reason: Reason) {
        let moves = &self.playbook.moves;
        recommendation.caveats.extend(moves.caveat.clone());
        let falls_short = matches!(reason, Reason::UnderThreshold | Reason::CheaperWillDo);
        if let Some(factor) = moves.gain_factor.filter(|&factor| factor > 1.0 && falls_short) {
            let why = moves.caveat.as_deref().unwrap_or("Moving this system's leader is costly.");
            recommendation.reason += &format!(" That is {factor} times the usual one. {why}");
        }
    }

    fn add_instructions(&self, recommendation: &mut Recommendation, change: &Change) {
        let Assessment { situation, today, .. } = self.assessment;
        let kind = recommendation.kind;
        let to = &change.choice.deployment;
        let from = situation.layout(&today.deployment);
        let mut action = words::change(kind, &from, &change.layout, situation.routes_writes_only());
        if let Some(faults) = recommendation.faults.filter(|_| kind == Kind::Protocol) {
            action += &format!(", with f = {faults}");
        }
        let objective = situation.scenario.settings.objective;
        let mut effect = match &today.latency {
            Ok(today) => words::gain(objective, today.ms(), change.choice.expected().ms()),
            Err(_) => {
                format!("{:.1} ms, where today no client is served", recommendation.latency_ms)
            }
        };
        effect.extend(change.tail_cost.map(|rise| format!(", but p99 is {rise} worse")));
        if recommendation.survives_less {
            let [now, then] = [&today.deployment, to].map(|one| situation.survival_when_whole(one));
            let link = if change.tail_cost.is_some() { "and" } else { "but" };
            effect += &format!(", {link} it {}", shapes::given_up(now, then));
        }
        recommendation.summary =
            match situation.leader_fault().filter(|_| change.purpose == Purpose::Health) {
                Some(leader_fault) => {
                    format!(
                        "{action}, for health: {}. Latency: {effect}.",
                        standings::leader_fault(situation, &leader_fault)
                    )
                }
                None => format!("{action}: {effect}."),
            };
        // Lists of groups and dashboards show it beside the gain, without the summary.
        if recommendation.survives_less {
            action += ", and survive fewer failures";
        }
        recommendation.action = action;
        if kind == Kind::Leader {
            recommendation.command = command_to(situation, self.playbook, to.leader);
        }
        recommendation.steps = steps::instructions(situation, kind, to, self.playbook);
        if change.with_routing {
            recommendation.steps.extend(steps::instructions(
                situation,
                Kind::Routing,
                to,
                self.playbook,
            ));
        }
        let is_seen = match kind {
            Kind::Leader => self.discovers_leader,
            _ if situation.is_standby_change(to) => true,
            Kind::Role | Kind::Placement => {
                situation.group.members_source == MembersSource::Followed
            }
            Kind::Routing | Kind::Protocol => false,
        };
        if kind == Kind::Protocol {
            recommendation.steps.push(switch::settings(situation, to));
        } else if let Some(setting) = fast_sets::setting(&from, &change.layout) {
            recommendation.steps.push(format!(
                "Update [cluster] in quorumscope's configuration, {setting}, and reload it."
            ));
        } else if !is_seen || change.with_routing || situation.standbys_are_configured() {
            recommendation.steps.push(steps::UPDATE_CONFIGURATION.into());
        }
    }
}

/// The command that moves today's leader to `target`. None does it alone where standbys are named.
pub fn command_to(
    situation: &Situation,
    playbook: &Playbook,
    target: Option<SiteId>,
) -> Option<String> {
    let is_one_step = situation.named_standbys() == 0;
    Procedure::new(situation, playbook).command_to(target.filter(|_| is_one_step)?)
}
