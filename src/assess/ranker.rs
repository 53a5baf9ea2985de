//! How strongly each option beats today's deployment and the cheaper changes.

use std::collections::BTreeMap;

use super::changes::{Change, Followed, GainConfidence, Options};
use super::doubts::Uncertainty;
use super::eligibility::{Eligibility, Missing, Rejection};
use super::leader_fault::Purpose;
use super::margin::{self, Noise};
use super::pause::Pause;
use super::placements::Searched;
use super::price::Choice;
use super::proof::Proof;
use super::question::Advice;
use super::ratios::PSlowBound;
use super::situation::Situation;
use crate::cluster::Kind;
use crate::model::{Deployment, Entry, EntryPoint, Latency, Protocol};
use crate::search::SearchError;

/// Weighs the options of one kind after another, cheapest first.
pub(super) struct OptionRanker<'a> {
    pub situation: &'a Situation<'a>,
    pub today: &'a Choice,
    pub advice: Advice<'a>,
    /// Each protocol at its best, with clients entering at the leader.
    pub protocols: &'a BTreeMap<Protocol, Searched>,
    /// The running protocol at its best, with clients entering as they do now. If today's
    /// deployment breaks a cap, the best that is no worse follows.
    pub placements: &'a [Searched],
}

/// What the options of one kind are held against.
struct Rivals {
    /// Today's deployment, and the cheaper options that gain enough to fire. One that is too small
    /// to fire, or of a kind that the owner will not act on, holds nothing back.
    firing: Vec<Choice>,
    /// All that the running protocol can do, whether or not it would fire.
    own: Vec<Choice>,
}

impl OptionRanker<'_> {
    pub fn weigh_all(&self) -> BTreeMap<Kind, Options> {
        let mut rivals = Rivals { firing: vec![self.today.clone()], own: self.running_protocol() };
        let mut by_kind = BTreeMap::new();
        for kind in self.kinds() {
            let options = self.weigh(kind, &rivals);
            let allowed =
                options.all.iter().filter(|option| option.confidence >= GainConfidence::Gone);
            rivals.own.extend(allowed.map(|option| option.choice.clone()));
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
        let situation = self.situation;
        let is_followed = self.advice.targets.iter().any(|target| target.kind == Role);
        if situation.today.has_roles() || situation.today.protocol.fast_set_rule().is_some() {
            Kind::ALL.into()
        } else if situation.named_standbys() > 0 {
            vec![Routing, Role, Leader, Placement, Protocol]
        } else {
            Kind::ALL.into_iter().filter(|&kind| kind != Role || is_followed).collect()
        }
    }

    /// The running protocol with clients sent to the leader, which every other is priced with.
    fn running_protocol(&self) -> Vec<Choice> {
        let situation = self.situation;
        let mut own = Vec::new();
        if let Some(routed) = sent_to_leader(&situation.today).filter(|_| self.protocols.len() > 1)
        {
            own = situation.under_each_leader(&routed);
            let placed = self.protocols.get(&routed.protocol).and_then(best_of);
            own.extend(placed.map(|placed| situation.choice(Kind::Placement, placed)));
            own.retain(|choice| choice.eligibility == Eligibility::Allowed);
        }
        own.push(self.today.clone());
        own
    }

    fn able_to_fire(&self, options: &Options) -> Vec<Choice> {
        // One that cannot be judged now may well be fine, and is cheaper if it is.
        let gains_enough = |option: &&Change| match option.confidence {
            GainConfidence::Unknown => option.margin >= option.threshold,
            confidence => confidence >= GainConfidence::Uneven,
        };
        let targets = self
            .advice
            .targets
            .iter()
            .filter(|target| target.kind == options.kind && target.firing);
        let firing = targets.filter_map(|target| options.followed(&target.layout)?.change.as_ref());
        let firing = firing.filter(|option| option.confidence >= GainConfidence::Weak);
        options
            .all
            .iter()
            .filter(gains_enough)
            .chain(firing)
            .map(|option| option.choice.clone())
            .collect()
    }

    fn weigh(&self, kind: Kind, rivals: &Rivals) -> Options {
        let situation = self.situation;
        let today = &situation.today;
        let for_health = kind == Kind::Leader && situation.leader_fault().is_some();
        let judge = |choice: Choice| match for_health {
            true => self.judge_for_health(choice, rivals),
            false => self.judge(kind, choice, rivals),
        };
        let mut followed = Vec::new();
        for target in self.advice.targets.iter().filter(|target| target.kind == kind) {
            let named = target.layout.on(&situation.trusted);
            // A leader that only stands in for an unknown one has not been moved to.
            let made = named.as_ref().is_some_and(|to| kind.is_made(today, to))
                && (kind != Kind::Leader || situation.leader_is_known());
            let change = named
                .and_then(|named| self.rebased(kind, named))
                .map(|deployment| judge(situation.choice(kind, deployment)));
            followed.push(Followed { layout: target.layout.clone(), made, change });
        }
        let is_stopped = |searched: &Searched| matches!(searched, Err(SearchError::Stopped));
        let stopped = kind >= Kind::Placement && self.placements.iter().all(is_stopped);
        Options {
            kind,
            all: self.choices(kind, for_health).into_iter().map(judge).collect(),
            baseline: Choice::fastest(&rivals.firing).unwrap_or(self.today).clone(),
            wanted: self.wants(kind),
            pause: situation.pause_of(kind, for_health).or(stopped.then_some(Pause::SearchStopped)),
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
        self.wants(Kind::Routing) && !self.situation.routing_is_a_guess()
    }

    /// A new leader or placement may come with new routing, since the two can gain together what
    /// neither gains alone.
    fn choices(&self, kind: Kind, for_health: bool) -> Vec<Choice> {
        let situation = self.situation;
        let today = &situation.today;
        let routed = sent_to_leader(today);
        let also_routed = routed.clone().filter(|_| self.may_reroute() && !for_health);
        let mut deployments: Vec<Deployment> = Vec::new();
        match kind {
            Kind::Routing => deployments.extend(routed),
            Kind::Leader if today.leader.is_none() => {}
            Kind::Leader => {
                let mut choices = situation.under_each_leader(today);
                // The first of these is today's leader, which makes it a change of routing alone.
                choices.extend(
                    also_routed
                        .iter()
                        .flat_map(|base| situation.under_each_leader(base).into_iter().skip(1)),
                );
                return choices;
            }
            Kind::Role => {
                deployments.extend(situation.better_standbys());
                deployments.extend(situation.other_fast_sets());
                deployments.extend(situation.best_roles());
            }
            Kind::Placement => {
                let placed = self.placements.iter().filter_map(best_of);
                deployments.extend(placed.map(|placed| situation.routed_as_today(placed)));
                deployments.extend(
                    also_routed.and_then(|_| best_of(self.protocols.get(&today.protocol)?)),
                );
                // What another fast set gains by itself is a change of roles.
                for to in deployments.iter_mut().filter(|to| situation.is_fast_set_change(to)) {
                    to.clone_from(today);
                }
                deployments.dedup();
            }
            Kind::Protocol => {
                let each = self.protocols.values().filter_map(best_of);
                deployments.extend(each.filter(|other| other.protocol != today.protocol));
            }
        }
        deployments.into_iter().map(|to| situation.choice(kind, to)).collect()
    }

    fn judge(&self, kind: Kind, mut choice: Choice, rivals: &Rivals) -> Change {
        let today = &self.situation.today;
        let fastest = |among: &[Choice], bound: PSlowBound| {
            among.iter().map(|rival| rival.through(bound)).fold(Latency::NEVER, Latency::min)
        };
        let lead = |bound: PSlowBound| fastest(&rivals.firing, bound) - choice.through(bound);
        let mut margin = lead(PSlowBound::Expected).min(lead(PSlowBound::Pooled));
        let mut threshold =
            self.advice.thresholds.on(fastest(&rivals.firing, PSlowBound::Expected));
        if Kind::Leader.separates(today, &choice.deployment) {
            threshold = threshold * self.advice.thresholds.leader_factor;
        }
        let mut reachable_without_switch = false;
        let mut lacks_evidence = false;
        if kind == Kind::Protocol {
            // Two protocols' ratios err apart, so each is taken at its unfavourable end.
            let lead_on = |among: &[Choice]| {
                fastest(among, PSlowBound::Low) - choice.through(PSlowBound::High)
            };
            // It must pass the threshold against what could fire, and the models' error against
            // all that the running protocol can do.
            let own_margin = lead_on(&rivals.own) + threshold;
            margin = lead_on(&rivals.firing);
            threshold =
                threshold + self.advice.thresholds.model_error * choice.checked.error_factor();
            reachable_without_switch = margin >= threshold && own_margin < threshold;
            margin = margin.min(own_margin);
            let has_a_guess = choice.is_a_guess || self.today.is_a_guess;
            lacks_evidence = has_a_guess
                && fastest(&rivals.firing, PSlowBound::Least) < choice.through(PSlowBound::Most);
        }
        let noise = Noise::between(&rivals.firing, &choice);
        let is_change = margin.is_finite() && kind.separates(today, &choice.deployment);
        let mut confidence = if is_change && !lacks_evidence {
            noise.confidence(margin, threshold)
        } else {
            GainConfidence::Gone
        };
        let mut tail_cost = None;
        if let Some((now, then)) = self.today.figures.zip(choice.figures) {
            tail_cost = margin::tail_cost(now.p99, then.p99, threshold);
            if let Some(rise) = tail_cost {
                let lasts = margin::tail_cost_lasts(self.situation, &choice.deployment, threshold);
                let least = if lasts { GainConfidence::Gone } else { GainConfidence::Doubtful };
                threshold = margin::threshold_for(rise, threshold);
                margin = margin.min(now.mean - then.mean);
                confidence = confidence.min(noise.confidence(margin, threshold).max(least));
            }
        }
        if confidence >= GainConfidence::Weak && choice.eligibility == Eligibility::Allowed {
            let prices = choice.otherwise.iter().zip(&self.today.otherwise);
            let mut alternatives = self.situation.alternatives.iter().zip(prices);
            if let Some((harmed, _)) = alternatives.find(|(_, (then, now))| then > now) {
                choice.eligibility = harmed.doubt.eligibility();
            } else if kind != Kind::Routing
                && self.situation.gains_only_by_the_rule(&choice.deployment)
            {
                choice.eligibility = Uncertainty::ClientsStay.eligibility();
            }
        }
        let layout = self.situation.layout(&choice.deployment);
        if choice.eligibility == Eligibility::Allowed
            && choice.deployment != *today
            && self.advice.regretted.contains(&layout)
        {
            choice.eligibility = Eligibility::Barred(Rejection::Regretted);
        }
        Change {
            layout,
            confidence: within(choice.eligibility, confidence),
            purpose: Purpose::Speed,
            with_routing: matches!(kind, Kind::Leader | Kind::Placement)
                && Kind::Routing.separates(today, &choice.deployment),
            reachable_without_switch,
            lacks_evidence,
            tail_cost,
            margin,
            threshold,
            proof: self.proof(kind, &choice.deployment),
            choice,
        }
    }

    /// Any fit leader will do, whatever it gains.
    fn judge_for_health(&self, choice: Choice, rivals: &Rivals) -> Change {
        let situation = self.situation;
        let mut change = self.judge(Kind::Leader, choice, rivals);
        let choice = &mut change.choice;
        if choice.deployment.leader == situation.today.leader {
            return change;
        }
        if let Eligibility::Unknown(Missing::Certainty(_))
        | Eligibility::Barred(Rejection::Regretted | Rejection::Relapses) = choice.eligibility
        {
            choice.eligibility = Eligibility::Allowed;
        }
        if choice.eligibility == Eligibility::Allowed
            && !situation.can_keep_the_lead(&choice.deployment)
        {
            choice.eligibility = Eligibility::Barred(Rejection::TooFar);
        }
        if let Some(figures) = situation.figures_for_all(&choice.deployment) {
            choice.latency = Ok(figures.of(situation.scenario.settings.objective));
            choice.figures = Some(figures);
        }
        if !change.threshold.is_finite() {
            change.threshold = self.advice.thresholds.on(choice.expected());
        }
        let confidence =
            if choice.latency.is_ok() { GainConfidence::Strong } else { GainConfidence::Unknown };
        Change {
            confidence: within(choice.eligibility, confidence),
            purpose: Purpose::Health,
            ..change
        }
    }

    /// How far the search behind an option got. The cheap kinds need no search.
    fn proof(&self, kind: Kind, option: &Deployment) -> Proof {
        let found = match kind {
            Kind::Routing | Kind::Leader | Kind::Role => None,
            Kind::Placement if !Kind::Routing.separates(option, &self.situation.today) => {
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
        let today = &self.situation.today;
        let with_routing = sent_to_leader(&target).is_none()
            && sent_to_leader(today).is_some()
            && self.may_reroute();
        let routed = |to: Deployment| match with_routing {
            true => to.with_entry(Entry::Leader),
            false => self.situation.routed_as_today(to),
        };
        match kind {
            Kind::Routing => Some(today.clone().with_entry(Entry::Leader)),
            Kind::Leader => {
                let leader =
                    target.leader.filter(|site| today.possible_leaders().contains(site))?;
                Some(routed(today.clone().with_leader(leader)))
            }
            // Standbys that suit one leader say nothing of another.
            Kind::Role if !target.synchronous.is_empty() && target.same_replicas(today) => {
                (target.leader == today.leader)
                    .then(|| today.clone().waiting_for(target.synchronous))
            }
            Kind::Role => (target.protocol == today.protocol && target.same_sites(today))
                .then(|| self.situation.routed_as_today(target)),
            Kind::Placement => (target.protocol == today.protocol).then(|| routed(target)),
            Kind::Protocol => Some(target),
        }
    }
}

/// The signal that a margin gives, unless the standing overrules it.
fn within(eligibility: Eligibility, by_margin: GainConfidence) -> GainConfidence {
    match eligibility {
        Eligibility::Barred(bar) if bar.may_pass() => GainConfidence::Impaired,
        Eligibility::Barred(_) => GainConfidence::Barred,
        Eligibility::Unknown(_) => GainConfidence::Unknown,
        Eligibility::Allowed => by_margin,
    }
}

fn best_of(searched: &Searched) -> Option<Deployment> {
    searched.as_ref().ok().map(|found| found.best().deployment.clone())
}

/// The same with clients sent to the leader, if that would change anything.
pub(super) fn sent_to_leader(deployment: &Deployment) -> Option<Deployment> {
    let forwards = deployment.protocol.forwards() && deployment.entry_point() != EntryPoint::Leader;
    forwards.then(|| deployment.clone().with_entry(Entry::Leader))
}
