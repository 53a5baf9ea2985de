//! How strongly each option beats today's deployment and the less disruptive changes.

use std::collections::BTreeMap;

use super::changes::{
    Change, GainConfidence, KindOptions, Noise, TargetStatus, tail_cost, tail_cost_lasts,
    threshold_for,
};
use super::placements::{SearchResult, best_roles, other_fast_sets};
use super::question::AdviceRequest;
use crate::advice::policy::{Policy, pause};
use crate::advice::predict::standbys::better_standbys;
use crate::advice::predict::{Prediction, details};
use crate::advice::state::PSlowBound;
use crate::cluster::{ClientWeight, Kind, is_fast_set_change};
use crate::model::{Deployment, Entry, EntryPoint, Latency, Protocol};
use crate::report::{Objection, Pause, Proof, Purpose, Uncertainty};
use crate::search::SearchError;

/// Weighs the options of one kind after another, cheapest first.
pub(super) struct OptionRanker<'a> {
    pub policy: &'a Policy<'a>,
    pub today: &'a Prediction,
    pub advice: AdviceRequest<'a>,
    /// Each protocol at its best, with clients entering at the leader.
    pub protocols: &'a BTreeMap<Protocol, SearchResult>,
    /// The running protocol at its best, with clients entering as they do now. If today's
    /// deployment breaks a cap, the best that is no worse follows.
    pub placements: &'a [SearchResult],
}

/// What the options of one kind are held against.
struct Rivals {
    /// Today's deployment, and the cheaper options that gain enough to fire. One that is too small
    /// to fire, or of a kind that the owner will not act on, holds nothing back.
    firing: Vec<Prediction>,
    /// All that the running protocol can do, whether or not it would fire.
    own: Vec<Prediction>,
}

impl OptionRanker<'_> {
    pub fn weigh_all(&self) -> BTreeMap<Kind, KindOptions> {
        let mut rivals = Rivals { firing: vec![self.today.clone()], own: self.running_protocol() };
        let mut by_kind = BTreeMap::new();
        for kind in self.kinds() {
            let options = self.weigh(kind, &rivals);
            let allowed =
                options.all.iter().filter(|option| option.confidence >= GainConfidence::Gone);
            rivals.own.extend(allowed.map(|option| option.prediction.clone()));
            if options.wanted && (kind != Kind::Routing || self.may_reroute()) {
                rivals.firing.extend(self.able_to_fire(&options));
            }
            by_kind.insert(kind, options);
        }
        by_kind
    }

    /// Those that apply, cheapest first. Another standby drops no connection, as a new leader does.
    fn kinds(&self) -> Vec<Kind> {
        use Kind::{Leader, Placement, Protocol, Role, Routing};
        let state = self.policy.state;
        let is_followed = self.advice.targets.iter().any(|target| target.kind == Role);
        if state.today.has_roles() || state.today.protocol.fast_set_rule().is_some() {
            Kind::ALL.into()
        } else if state.rule().commit.named_standbys() > 0 {
            vec![Routing, Role, Leader, Placement, Protocol]
        } else {
            Kind::ALL.into_iter().filter(|&kind| kind != Role || is_followed).collect()
        }
    }

    /// The running protocol with clients sent to the leader, as every other is predicted.
    fn running_protocol(&self) -> Vec<Prediction> {
        let Policy { state, evaluator, .. } = self.policy;
        let mut own = Vec::new();
        if let Some(routed) = sent_to_leader(&state.today).filter(|_| self.protocols.len() > 1) {
            let is_allowed = |kind: Kind, each: &Prediction| {
                self.policy.objection(kind, &each.deployment).is_none()
            };
            own = evaluator.under_each_leader(&routed);
            own.retain(|each| is_allowed(Kind::Leader, each));
            let placed = self.protocols.get(&routed.protocol).and_then(best_of);
            let placed = placed.map(|to| evaluator.predict(to));
            own.extend(placed.filter(|placed| is_allowed(Kind::Placement, placed)));
        }
        own.push(self.today.clone());
        own
    }

    fn able_to_fire(&self, options: &KindOptions) -> Vec<Prediction> {
        // One that cannot be judged now may well be fine, and is cheaper if it is.
        let gains_enough = |option: &&Change| match option.confidence {
            GainConfidence::Unknown => option.margin >= option.threshold,
            confidence => confidence >= GainConfidence::Uneven,
        };
        let targets = self.advice.targets.iter().filter(|to| to.kind == options.kind && to.firing);
        let firing = targets.filter_map(|target| options.followed(&target.layout)?.change.as_ref());
        let firing = firing.filter(|option| option.confidence >= GainConfidence::Weak);
        let able = options.all.iter().filter(gains_enough).chain(firing);
        able.map(|option| option.prediction.clone()).collect()
    }

    fn weigh(&self, kind: Kind, rivals: &Rivals) -> KindOptions {
        let state = self.policy.state;
        let today = &state.today;
        let for_health = kind == Kind::Leader && state.leader_fault().is_some();
        let judge = |prediction: Prediction| match for_health {
            true => self.judge_for_health(prediction, rivals),
            false => self.judge(kind, prediction, rivals),
        };
        let mut followed = Vec::new();
        for target in self.advice.targets.iter().filter(|target| target.kind == kind) {
            let named = target.layout.on(&state.trusted);
            // A leader that only stands in for an unknown one has not been moved to.
            let made = named.as_ref().is_some_and(|to| kind.is_made(today, to))
                && (kind != Kind::Leader || state.leader_is_known());
            let change = named
                .and_then(|named| self.rebased(kind, named))
                .map(|deployment| judge(self.policy.evaluator.predict(deployment)));
            followed.push(TargetStatus { layout: target.layout.clone(), made, change });
        }
        let is_stopped = |searched: &SearchResult| matches!(searched, Err(SearchError::Stopped));
        let stopped = kind >= Kind::Placement && self.placements.iter().all(is_stopped);
        KindOptions {
            kind,
            all: self.predictions(kind, for_health).into_iter().map(judge).collect(),
            baseline: Prediction::fastest(&rivals.firing).unwrap_or(self.today).clone(),
            wanted: self.wants(kind),
            pause: pause::of_kind(state, kind, for_health)
                .or(stopped.then_some(Pause::SearchStopped)),
            for_health,
            followed,
        }
    }

    /// An owner who would move a replica would sooner change a role.
    fn wants(&self, kind: Kind) -> bool {
        let wanted = &self.advice.thresholds.wanted;
        wanted.contains(&kind) || (kind == Kind::Role && wanted.contains(&Kind::Placement))
    }

    fn may_reroute(&self) -> bool {
        self.wants(Kind::Routing) && !self.policy.state.routing_is_a_guess()
    }

    /// A new leader or placement may come with new routing, since the two can gain together what
    /// neither gains alone.
    fn predictions(&self, kind: Kind, for_health: bool) -> Vec<Prediction> {
        let state = self.policy.state;
        let today = &state.today;
        let routed = sent_to_leader(today);
        let also_routed = routed.clone().filter(|_| self.may_reroute() && !for_health);
        let mut deployments: Vec<Deployment> = Vec::new();
        match kind {
            Kind::Routing => deployments.extend(routed),
            Kind::Leader if today.leader.is_none() => {}
            Kind::Leader => {
                let mut predictions = self.policy.evaluator.under_each_leader(today);
                // The first of these is today's leader, which makes it a change of routing alone.
                predictions.extend(also_routed.iter().flat_map(|base| {
                    self.policy.evaluator.under_each_leader(base).into_iter().skip(1)
                }));
                return predictions;
            }
            Kind::Role => {
                deployments.extend(better_standbys(state));
                deployments.extend(other_fast_sets(self.policy.evaluator));
                deployments.extend(best_roles(self.policy));
            }
            Kind::Placement => {
                let placed = self.placements.iter().filter_map(best_of);
                deployments.extend(placed.map(|placed| placed.routed_like(today)));
                deployments.extend(
                    also_routed.and_then(|_| best_of(self.protocols.get(&today.protocol)?)),
                );
                // What another fast set gains by itself is a change of roles.
                for to in deployments.iter_mut().filter(|to| is_fast_set_change(today, to)) {
                    to.clone_from(today);
                }
                deployments.dedup();
            }
            Kind::Protocol => {
                let each = self.protocols.values().filter_map(best_of);
                deployments.extend(each.filter(|other| other.protocol != today.protocol));
            }
        }
        deployments.into_iter().map(|to| self.policy.evaluator.predict(to)).collect()
    }

    fn judge(&self, kind: Kind, prediction: Prediction, rivals: &Rivals) -> Change {
        let today = &self.policy.state.today;
        let fastest = |among: &[Prediction], bound: PSlowBound| {
            among.iter().map(|rival| rival.at(bound)).fold(Latency::NEVER, Latency::min)
        };
        let lead = |bound: PSlowBound| fastest(&rivals.firing, bound) - prediction.at(bound);
        let mut margin = lead(PSlowBound::Expected).min(lead(PSlowBound::Pooled));
        let mut threshold =
            self.advice.thresholds.on(fastest(&rivals.firing, PSlowBound::Expected));
        if Kind::Leader.separates(today, &prediction.deployment) {
            threshold = threshold * self.advice.thresholds.leader_factor;
        }
        let mut reachable_without_switch = false;
        let mut lacks_evidence = false;
        if kind == Kind::Protocol {
            // Two protocols' ratios err apart, so each is taken at its unfavourable end.
            let lead_on = |among: &[Prediction]| {
                fastest(among, PSlowBound::Low) - prediction.at(PSlowBound::High)
            };
            // It must pass the threshold against what could fire, and the models' error against
            // all that the running protocol can do.
            let own_margin = lead_on(&rivals.own) + threshold;
            margin = lead_on(&rivals.firing);
            threshold =
                threshold + self.advice.thresholds.model_error * prediction.checked.error_factor();
            reachable_without_switch = margin >= threshold && own_margin < threshold;
            margin = margin.min(own_margin);
            let has_a_guess = prediction.is_a_guess || self.today.is_a_guess;
            lacks_evidence = has_a_guess
                && fastest(&rivals.firing, PSlowBound::Least) < prediction.at(PSlowBound::Most);
        }
        let noise = Noise::between(&rivals.firing, &prediction);
        let is_change = margin.is_finite() && kind.separates(today, &prediction.deployment);
        let mut confidence = if is_change && !lacks_evidence {
            noise.confidence(margin, threshold)
        } else {
            GainConfidence::Gone
        };
        let mut p99_rise = None;
        if let Some((now, then)) = self.today.figures.zip(prediction.figures) {
            p99_rise = tail_cost(now.p99, then.p99, threshold);
            if let Some(rise) = p99_rise {
                let lasts =
                    tail_cost_lasts(self.policy.evaluator, &prediction.deployment, threshold);
                let least = if lasts { GainConfidence::Gone } else { GainConfidence::Doubtful };
                threshold = threshold_for(rise, threshold);
                margin = margin.min(now.mean - then.mean);
                confidence = confidence.min(noise.confidence(margin, threshold).max(least));
            }
        }
        let layout = self.policy.state.layout(&prediction.deployment);
        let mut objection = self.policy.objection(kind, &prediction.deployment);
        if objection.is_none() && confidence >= GainConfidence::Weak {
            objection = self.harm_in_a_worst_case(kind, &prediction);
        }
        if prediction.deployment != *today && self.advice.regressed.contains(&layout) {
            objection.get_or_insert(Objection::Regressed);
        }
        Change {
            layout,
            confidence: within(objection.as_ref(), confidence),
            objection,
            within_caps: self.policy.within_caps(&prediction.deployment),
            purpose: Purpose::Speed,
            with_routing: matches!(kind, Kind::Leader | Kind::Placement)
                && Kind::Routing.separates(today, &prediction.deployment),
            reachable_without_switch,
            lacks_evidence,
            tail_cost: p99_rise,
            margin,
            threshold,
            proof: self.proof(kind, &prediction.deployment),
            prediction,
        }
    }

    fn harm_in_a_worst_case(&self, kind: Kind, option: &Prediction) -> Option<Objection> {
        let evaluator = self.policy.evaluator;
        let latencies = option.worst_cases.iter().zip(&self.today.worst_cases);
        if let Some((case, _)) =
            evaluator.worst_cases.iter().zip(latencies).find(|(_, (then, now))| then > now)
        {
            return Some(case.objection.clone());
        }
        (kind != Kind::Routing && details::gains_only_by_the_rule(evaluator, &option.deployment))
            .then_some(Objection::SlowerIf(Uncertainty::ClientsStay))
    }

    /// Any fit leader will do, whatever it gains. Its figures are over the clients that are served today
    /// and those that it would win back.
    fn judge_for_health(&self, option: Prediction, rivals: &Rivals) -> Change {
        let Policy { state, evaluator, .. } = self.policy;
        let mut change = self.judge(Kind::Leader, option, rivals);
        let Change { prediction, objection, threshold, .. } = &mut change;
        let deployment = &prediction.deployment;
        if deployment.leader == state.today.leader {
            return change;
        }
        objection.take_if(|objection| {
            matches!(
                objection,
                Objection::SlowerIf(_) | Objection::Regressed | Objection::FlappingLink
            )
        });
        if !self.policy.can_keep_the_lead(deployment) {
            objection.get_or_insert(Objection::TooFar);
        }
        let mut scenario = evaluator.scenario_for(deployment).into_owned();
        let with_all = ClientWeight::apply(&state.clients_within_reach(), &mut scenario);
        if let Ok(figures) = with_all.and_then(|()| scenario.figures(deployment)) {
            prediction.latency = Ok(figures.of(evaluator.objective()));
            prediction.figures = Some(figures);
        }
        if !threshold.is_finite() {
            *threshold = self.advice.thresholds.on(prediction.expected());
        }
        let confidence = if prediction.latency.is_ok() {
            GainConfidence::Strong
        } else {
            GainConfidence::Unknown
        };
        Change {
            confidence: within(objection.as_ref(), confidence),
            purpose: Purpose::Health,
            ..change
        }
    }

    /// How far the search behind an option got. The cheap kinds need no search.
    fn proof(&self, kind: Kind, option: &Deployment) -> Proof {
        let found = match kind {
            Kind::Routing | Kind::Leader | Kind::Role => None,
            Kind::Placement if !Kind::Routing.separates(option, &self.policy.state.today) => {
                self.placements.iter().flatten().next_back()
            }
            Kind::Placement | Kind::Protocol => {
                self.protocols.get(&option.protocol).and_then(|searched| searched.as_ref().ok())
            }
        };
        found.map_or(Proof::COMPLETE, |found| found.proof())
    }

    /// The same change, made to what runs today. `None` if it no longer makes sense.
    fn rebased(&self, kind: Kind, target: Deployment) -> Option<Deployment> {
        let today = &self.policy.state.today;
        let with_routing = sent_to_leader(&target).is_none()
            && sent_to_leader(today).is_some()
            && self.may_reroute();
        let routed = |to: Deployment| match with_routing {
            true => to.with_entry(Entry::Leader),
            false => to.routed_like(today),
        };
        match kind {
            Kind::Routing => Some(today.clone().with_entry(Entry::Leader)),
            Kind::Leader => {
                let leader = target.leader.filter(|site| today.voter_sites().contains(site))?;
                Some(routed(today.clone().with_leader(leader)))
            }
            // Standbys that suit one leader say nothing of another.
            Kind::Role if !target.synchronous().is_empty() && target.same_replicas(today) => {
                (target.leader == today.leader)
                    .then(|| today.clone().waiting_for(&target.synchronous()))
            }
            Kind::Role => (target.protocol == today.protocol && target.same_sites(today))
                .then(|| target.routed_like(today)),
            Kind::Placement => (target.protocol == today.protocol).then(|| routed(target)),
            Kind::Protocol => Some(target),
        }
    }
}

/// The confidence that a margin gives, unless an objection overrules it.
fn within(objection: Option<&Objection>, by_margin: GainConfidence) -> GainConfidence {
    match objection {
        Some(objection) if objection.is_for_want_of_data() => GainConfidence::Unknown,
        Some(objection) if objection.may_pass() => GainConfidence::Impaired,
        Some(_) => GainConfidence::Barred,
        None => by_margin,
    }
}

fn best_of(searched: &SearchResult) -> Option<Deployment> {
    searched.as_ref().ok().map(|found| found.best().deployment.clone())
}

/// The deployment with clients sent to the leader, if that would change anything.
pub(super) fn sent_to_leader(deployment: &Deployment) -> Option<Deployment> {
    let forwards = deployment.protocol.forwards() && deployment.entry_point() != EntryPoint::Leader;
    forwards.then(|| deployment.clone().with_entry(Entry::Leader))
}
