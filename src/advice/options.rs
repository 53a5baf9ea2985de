//! The best option of each kind, and how strongly any option beats the cheaper ones.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use crate::model::{Deployment, Entry, Latency, Protocol, Scenario, SiteId};
use crate::search::{Constraints, Search, SearchError};

use super::Kind;
use super::leader::LeaderSource;
use super::ratios::Lens;
use super::report::Proof;
use super::situation::Situation;
use crate::config::Config;

/// A forecast depends on the placement and the placement on the forecast, so they take turns.
const FORECAST_ROUNDS: u32 = 3;

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Signal {
    /// It breaks a constraint.
    Barred,
    /// It leans on a link that is lossy or dead.
    Lossy,
    /// Data that it needs is missing.
    Unknown,
    /// Under half the threshold.
    Gone,
    Weak,
    /// Past the threshold.
    Strong,
}

#[derive(Clone, Debug)]
pub struct Judged {
    pub deployment: Deployment,
    pub latency: Option<Latency>,
    pub signal: Signal,
    /// By how much it surely beats today's deployment and every cheaper option.
    pub margin: Latency,
    pub threshold: Latency,
}

/// The outcome of a search.
#[derive(Clone, Debug)]
pub struct Best {
    pub deployment: Deployment,
    pub latency: Latency,
    /// If the search ran out of time: no placement is faster than this.
    pub lower_bound: Option<Latency>,
}

impl Best {
    pub fn proof(&self) -> Proof {
        Proof::bounded_by(self.lower_bound)
    }
}

pub struct Options<'a> {
    pub config: &'a Config,
    pub situation: &'a Situation,
    cancel: &'a AtomicBool,
    constraints: Constraints,
    /// The scenario that searches run on.
    trusted: Scenario,
    /// Each protocol at its best, with clients entering at the leader.
    pub protocols: BTreeMap<Protocol, Result<Best, SearchError>>,
    /// The running protocol at its best, with clients entering as they do now.
    pub placement: Result<Best, SearchError>,
    /// What a change of each kind can reach, together with the cheaper changes.
    rivals: Vec<(Kind, Deployment)>,
}

impl<'a> Options<'a> {
    /// `last` has the last evaluation's answers, which only speed the searches up.
    pub fn search(
        config: &'a Config,
        situation: &'a Situation,
        last: &BTreeMap<Protocol, Vec<SiteId>>,
        cancel: &'a AtomicBool,
    ) -> Self {
        let mut constraints = config.constraints();
        let unfit = |&site: &SiteId| {
            site >= config.sites.len()
                || situation.is_silent(site)
                || situation.lossy.contains(&site)
        };
        constraints.excluded.extend(situation.trusted.ids().filter(unfit));
        let mut trusted = situation.scenario.clone();
        trusted.matrix = situation.trusted.clone();
        let (protocols, rivals) = Default::default();
        let placement = Err(SearchError::Stopped);
        let mut options =
            Self { config, situation, cancel, constraints, trusted, protocols, placement, rivals };

        let today = &situation.today;
        let search = |protocol: Protocol, entry: Entry| {
            let hint = last.get(&protocol).filter(|hint| !hint.iter().any(unfit));
            options.best(
                protocol,
                entry,
                hint.unwrap_or(&today.replicas),
                options.constraints.clone(),
            )
        };
        let protocols: BTreeMap<_, _> =
            config.protocols().into_iter().map(|p| (p, search(p, Entry::Leader))).collect();
        let placement = match options.routing() {
            Some(_) => search(today.protocol, today.entry),
            None => protocols[&today.protocol]
                .clone()
                .map(|best| Best { deployment: best.deployment.with_entry(today.entry), ..best }),
        };
        (options.protocols, options.placement) = (protocols, placement);
        options.rivals = options.find_rivals();
        options
    }

    fn best(
        &self,
        protocol: Protocol,
        entry: Entry,
        hint: &[SiteId],
        constraints: Constraints,
    ) -> Result<Best, SearchError> {
        let Self { config, situation, .. } = self;
        let forecast = situation.snapshot.keys.is_some() && protocol.has_slow_path();
        let rounds = if forecast { FORECAST_ROUNDS } else { 1 };
        let limit: Duration =
            config.controller.time_limit / (config.protocols().len() as u32 + 2) / rounds;
        let mut guess = Deployment::new(protocol, hint.iter().copied(), hint.first().copied());
        let mut best: Option<Best> = None;
        for _ in 0..rounds {
            let scenario = self.trusted_for(&guess);
            let search =
                Search::new(&scenario, protocol).constraints(constraints.clone()).entry(entry);
            let search = search.today(&situation.today).start_from(&guess.replicas);
            let found = search.time_limit(limit).cancel_on(self.cancel).run()?;
            let deployment = found.best().deployment.clone();
            let latency =
                situation.price(config, &deployment, Lens::Expected).unwrap_or(Latency::NEVER);
            let settled = !Kind::Placement.separates(&guess, &deployment);
            guess = deployment.clone();
            if best.as_ref().is_none_or(|best| latency < best.latency) {
                let lower_bound = (!found.optimal).then_some(found.lower_bound.min(latency));
                best = Some(Best { deployment, latency, lower_bound });
            }
            if settled {
                break;
            }
        }
        best.ok_or(SearchError::Stopped)
    }

    fn trusted_for(&self, deployment: &Deployment) -> Scenario {
        if !deployment.protocol.has_slow_path() {
            return self.trusted.clone();
        }
        self.situation.ratios(self.config, deployment).applied(
            self.trusted.clone(),
            deployment,
            Lens::Expected,
        )
    }

    /// The best placement that moves one replica at most.
    pub fn single_move(&self) -> Option<Best> {
        let (today, mut constraints) = (&self.situation.today, self.constraints.clone());
        constraints.max_moves = Some(constraints.max_moves.map_or(1, |most| most.min(1)));
        self.best(today.protocol, today.entry, &today.replicas, constraints).ok()
    }

    fn routing(&self) -> Option<Deployment> {
        let today = &self.situation.today;
        (today.protocol == Protocol::Raft && today.entry != Entry::Leader)
            .then(|| today.clone().with_entry(Entry::Leader))
    }

    /// The fastest allowed leader. `base`'s own wins a tie.
    fn best_leader(&self, base: &Deployment) -> Option<Deployment> {
        let led =
            base.leader.iter().chain(&base.replicas).map(|&site| base.clone().with_leader(site));
        let allowed =
            led.filter(|led| led.leader.is_some() && self.objection(Kind::Leader, led).is_none());
        let priced = allowed.filter_map(|led| Some((self.price(&led, Lens::Expected)?, led)));
        priced.min_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1)
    }

    /// A kind that the user does not alert on is one that they will not act on, so it is no rival.
    fn find_rivals(&self) -> Vec<(Kind, Deployment)> {
        let today = &self.situation.today;
        let routed = self.routing().filter(|routed| {
            self.wants(Kind::Routing) && self.objection(Kind::Routing, routed).is_none()
        });
        let found = |best: &Result<Best, SearchError>| {
            best.as_ref().ok().map(|best| best.deployment.clone())
        };
        let rivals = [
            (Kind::Routing, routed.clone()),
            (Kind::Leader, self.best_leader(today)),
            (Kind::Leader, routed.as_ref().and_then(|routed| self.best_leader(routed))),
            (Kind::Placement, found(&self.placement)),
            (Kind::Placement, routed.and(found(&self.protocols[&today.protocol]))),
        ];
        rivals
            .into_iter()
            .filter_map(|(kind, rival)| Some((kind, rival?)))
            .filter(|rival| self.wants(rival.0))
            .collect()
    }

    /// The best option of a kind, if there is any.
    pub fn best_of(&self, kind: Kind) -> Option<Judged> {
        let today = &self.situation.today;
        let candidates: Vec<Deployment> = match kind {
            Kind::Routing => self.routing().into_iter().collect(),
            Kind::Leader => self.best_leader(today).into_iter().collect(),
            Kind::Placement => self.placement.iter().map(|best| best.deployment.clone()).collect(),
            Kind::Protocol => {
                let others = self.protocols.values().flatten().map(|best| best.deployment.clone());
                others.filter(|other| other.protocol != today.protocol).collect()
            }
        };
        // A sure win comes before a faster one that rests on a lucky p_slow.
        let rank = |option: &Judged| {
            (option.signal != Signal::Strong, option.latency.unwrap_or(Latency::NEVER))
        };
        let judged = candidates.into_iter().map(|candidate| self.judge(kind, candidate));
        let allowed = judged.filter(|option| option.signal > Signal::Lossy);
        allowed.reduce(|best, next| if rank(&next) < rank(&best) { next } else { best })
    }

    /// How far the search behind an option got. The cheap kinds need no search.
    pub fn proof(&self, kind: Kind, option: &Deployment) -> Proof {
        let search = match kind {
            Kind::Routing | Kind::Leader => None,
            Kind::Placement => Some(&self.placement),
            Kind::Protocol => self.protocols.get(&option.protocol),
        };
        Proof::bounded_by(search.and_then(|found| found.as_ref().ok()?.lower_bound))
    }

    pub fn wants(&self, kind: Kind) -> bool {
        self.config.advice.alert_on.contains(&kind)
    }

    /// Why nothing can be said of this kind, if so.
    pub fn obstacle(&self, kind: Kind) -> Option<&'static str> {
        let situation = self.situation;
        if kind < Kind::Placement {
            (!situation.leader_is_known())
                .then_some("the leader is down, and its successor is not known")
        } else if situation.today.replicas.iter().any(|&site| situation.is_silent(site)) {
            // The search would route around a replica that is silent, and not slow.
            Some("a replica's site sends no measurements")
        } else {
            matches!(self.placement, Err(SearchError::Stopped))
                .then_some("the search found nothing in time")
        }
    }

    pub fn judge(&self, kind: Kind, deployment: Deployment) -> Judged {
        let advice = &self.config.advice;
        let latency = self.price(&deployment, Lens::Expected);
        let lenses: &[(Lens, Lens)] = match kind {
            Kind::Protocol => &[(Lens::Low, Lens::High)],
            _ => &[(Lens::Expected, Lens::Expected), (Lens::Pooled, Lens::Pooled)],
        };
        let margin = |&(rivals, own): &(Lens, Lens)| {
            self.baseline(kind, rivals).1 - self.price(&deployment, own).unwrap_or(Latency::NEVER)
        };
        let margin = lenses.iter().map(margin).fold(Latency::NEVER, Latency::min);
        let threshold = Latency::from_ms(advice.min_gain_ms)
            .max(self.baseline(kind, Lens::Expected).1 * advice.min_gain_ratio);
        let gains = margin > Latency::ZERO && kind.separates(&self.situation.today, &deployment);
        let signal = match self.objection(kind, &deployment) {
            Some(objection) => objection,
            None if gains && margin >= threshold => Signal::Strong,
            None if gains && margin >= threshold * 0.5 => Signal::Weak,
            None => Signal::Gone,
        };
        Judged { deployment, latency, signal, margin, threshold }
    }

    /// The fastest of today's deployment and the options cheaper than `kind`.
    pub fn baseline(&self, kind: Kind, lens: Lens) -> (&Deployment, Latency) {
        let today = &self.situation.today;
        let cheaper = self.rivals.iter().filter(|rival| rival.0 < kind).map(|rival| &rival.1);
        let priced = |rival| (rival, self.price(rival, lens).unwrap_or(Latency::NEVER));
        cheaper
            .map(priced)
            .fold(priced(today), |best, next| if next.1 < best.1 { next } else { best })
    }

    pub fn price(&self, deployment: &Deployment, lens: Lens) -> Option<Latency> {
        self.situation.price(self.config, deployment, lens)
    }

    /// Why a deployment may not be recommended, whatever its gain.
    fn objection(&self, kind: Kind, deployment: &Deployment) -> Option<Signal> {
        let Self { situation, constraints, .. } = self;
        let in_place = kind < Kind::Placement;
        let leaned_on = if in_place { deployment.leader.as_slice() } else { &deployment.replicas };
        let clients = self.trusted.clients().iter().map(|client| client.0);
        let peers = clients
            .chain(deployment.replicas.iter().copied().filter(|&site| !situation.is_out(site)));
        let trips: Vec<Option<Latency>> = peers
            .flat_map(|peer| leaned_on.iter().map(move |&site| situation.trusted.trip(site, peer)))
            .collect();
        if trips.contains(&Some(Latency::NEVER))
            || leaned_on.iter().any(|site| situation.lossy.contains(site))
        {
            return Some(Signal::Lossy);
        }
        // Where replicas report their role, one that does not may be in no state to lead.
        let roles_known = situation.leader_source == Some(LeaderSource::LastKnown)
            || situation
                .today
                .replicas
                .iter()
                .any(|&site| situation.snapshot.claim(site).is_some());
        let mute =
            |site: SiteId| in_place && roles_known && situation.snapshot.claim(site).is_none();
        if trips.contains(&None)
            || leaned_on.iter().any(|&site| situation.is_silent(site) || mute(site))
        {
            return Some(Signal::Unknown);
        }
        let scenario = situation.scenario_for(self.config, deployment, Lens::Expected);
        let allowed = if in_place {
            let may_lead = |site: SiteId| {
                !constraints.excluded.contains(&site)
                    && constraints.leaders.as_ref().is_none_or(|leaders| leaders.contains(&site))
            };
            (kind == Kind::Routing || deployment.leader.is_some_and(may_lead))
                && constraints.caps_allow(&scenario, deployment)
        } else {
            let search =
                Search::new(&scenario, deployment.protocol).constraints(constraints.clone());
            self.protocols.contains_key(&deployment.protocol)
                && search.today(&situation.today).allows(deployment)
        };
        (!allowed).then_some(Signal::Barred)
    }
}
