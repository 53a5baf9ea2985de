//! The options of each kind, and how strongly each beats today's deployment and the cheaper ones.

use std::collections::BTreeMap;

use super::pause::Pause;
use super::placements::{Proof, Searched};
use super::price::Choice;
use super::question::Advice;
use super::ratios::Lens;
use super::situation::Situation;
use super::standing::Standing;
use crate::group::{Kind, Layout};
use crate::model::{Deployment, Entry, Latency, Protocol};
use crate::search::SearchError;

/// An option's standing and its margin in one word, from worst to best.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Signal {
    /// It breaks a constraint.
    Barred,
    /// It is barred by something that may pass, such as a lossy link.
    Impaired,
    /// Data that it needs is missing.
    Unknown,
    /// Under half the threshold.
    Gone,
    Weak,
    /// Past the threshold.
    Strong,
}

/// A choice, as a change to today's deployment.
#[derive(Clone, Debug)]
pub struct Change {
    pub choice: Choice,
    pub layout: Layout,
    pub signal: Signal,
    /// By how much it surely beats today's deployment and every cheaper option.
    pub margin: Latency,
    pub threshold: Latency,
    pub proof: Proof,
}

impl Change {
    /// Whether it is better than another by too much to be its near-equal.
    pub fn outruns(&self, other: &Self) -> bool {
        let lead = other.choice.expected() - self.choice.expected();
        self.signal >= other.signal && lead > other.threshold * 0.5
    }
}

/// What has become of a change that was named earlier.
#[derive(Clone, Debug)]
pub struct Followed {
    layout: Layout,
    /// Whether today's deployment has it.
    pub made: bool,
    /// The same change, made to what runs today. `None` if that no longer makes sense.
    pub change: Option<Change>,
}

/// All the options of one kind.
#[derive(Clone, Debug)]
pub struct Options {
    pub kind: Kind,
    pub all: Vec<Change>,
    /// The fastest of today's deployment and the cheaper options.
    pub baseline: Choice,
    /// Whether the owner would act on this kind.
    pub wanted: bool,
    pub pause: Option<Pause>,
    followed: Vec<Followed>,
}

impl Options {
    /// A sure win comes before a faster one that rests on a lucky p_slow.
    pub fn best(&self) -> Option<&Change> {
        let rank = |change: &Change| (change.signal != Signal::Strong, change.choice.expected());
        // Of the leaders, today's is always there to fall back on.
        let least = if self.kind == Kind::Leader { Signal::Gone } else { Signal::Unknown };
        let candidates = self.all.iter().filter(|change| change.signal >= least);
        candidates.reduce(|best, next| if rank(next) < rank(best) { next } else { best })
    }

    /// `None` unless the question named it.
    pub fn followed(&self, layout: &Layout) -> Option<&Followed> {
        self.followed.iter().find(|followed| followed.layout == *layout)
    }
}

/// Weighs the options of one kind after another, cheapest first.
pub(super) struct Scales<'a> {
    pub situation: &'a Situation<'a>,
    pub advice: Advice<'a>,
    /// Each protocol at its best, with clients entering at the leader.
    pub protocols: &'a BTreeMap<Protocol, Searched>,
    /// The running protocol at its best, with clients entering as they do now.
    pub placement: &'a Searched,
}

impl Scales<'_> {
    pub fn weigh_all(&self, today: &Choice) -> BTreeMap<Kind, Options> {
        let mut rivals = vec![today.clone()];
        let mut by_kind = BTreeMap::new();
        for kind in Kind::ALL {
            let options = self.weigh(kind, today, &rivals);
            // A kind that the owner will not act on holds no dearer one back.
            if options.wanted {
                rivals.extend(self.rivals_among(kind, &options));
            }
            by_kind.insert(kind, options);
        }
        by_kind
    }

    fn weigh(&self, kind: Kind, today: &Choice, rivals: &[Choice]) -> Options {
        let judge = |choice: Choice| self.judge(kind, choice, rivals);
        let mut followed = Vec::new();
        for target in self.advice.targets.iter().filter(|target| target.kind == kind) {
            let named = target.layout.on(&self.situation.trusted);
            // A leader that only stands in for an unknown one has not been moved to.
            let made = named.as_ref().is_some_and(|to| !kind.separates(&today.deployment, to))
                && (kind != Kind::Leader || self.situation.leader_is_known());
            let change = named
                .and_then(|named| rebased(kind, &today.deployment, named))
                .map(|deployment| judge(self.situation.choice(kind, deployment)));
            followed.push(Followed { layout: target.layout.clone(), made, change });
        }
        let stopped = !kind.is_in_place() && matches!(self.placement, Err(SearchError::Stopped));
        Options {
            kind,
            all: self.choices(kind).into_iter().map(judge).collect(),
            baseline: Choice::fastest(rivals).unwrap_or(today).clone(),
            wanted: self.wants(kind),
            pause: self.situation.pause_of(kind).or(stopped.then_some(Pause::SearchStopped)),
            followed,
        }
    }

    fn wants(&self, kind: Kind) -> bool {
        self.advice.thresholds.wanted.contains(&kind)
    }

    fn choices(&self, kind: Kind) -> Vec<Choice> {
        let today = &self.situation.today;
        let deployments: Vec<Deployment> = match kind {
            Kind::Routing => sent_to_leader(today).into_iter().collect(),
            Kind::Leader if today.leader.is_none() => Vec::new(),
            Kind::Leader => return self.situation.under_each_leader(today),
            Kind::Placement => {
                let placed = best_of(self.placement);
                placed.map(|placed| placed.with_entry(today.entry)).into_iter().collect()
            }
            Kind::Protocol => {
                let each = self.protocols.values().filter_map(best_of);
                each.filter(|other| other.protocol != today.protocol).collect()
            }
        };
        deployments.into_iter().map(|to| self.situation.choice(kind, to)).collect()
    }

    /// What a change of this kind can reach, alone or together with new routing.
    fn rivals_among(&self, kind: Kind, options: &Options) -> Vec<Choice> {
        let situation = self.situation;
        let mut rivals: Vec<Choice> = options.all.iter().map(|each| each.choice.clone()).collect();
        let routed = sent_to_leader(&situation.today).filter(|routed| {
            self.wants(Kind::Routing)
                && situation.choice(Kind::Routing, routed.clone()).standing == Standing::Allowed
        });
        match (kind, routed) {
            (Kind::Leader, Some(routed)) => rivals.extend(situation.under_each_leader(&routed)),
            (Kind::Placement, Some(routed)) => {
                let placed = self.protocols.get(&routed.protocol).and_then(best_of);
                rivals.extend(placed.map(|placed| situation.choice(kind, placed)));
            }
            _ => {}
        }
        rivals.retain(|rival| rival.standing == Standing::Allowed);
        rivals
    }

    fn judge(&self, kind: Kind, choice: Choice, rivals: &[Choice]) -> Change {
        let to_beat = |lens: Lens| {
            rivals.iter().map(|rival| rival.through(lens)).fold(Latency::NEVER, Latency::min)
        };
        let lead = |lens: Lens| to_beat(lens) - choice.through(lens);
        let margin = match kind {
            // Two protocols' ratios err apart, so each is taken at its unfavourable end.
            Kind::Protocol => to_beat(Lens::Low) - choice.through(Lens::High),
            _ => lead(Lens::Expected).min(lead(Lens::Pooled)),
        };
        let threshold = self.advice.thresholds.on(to_beat(Lens::Expected));
        let gains =
            margin > Latency::ZERO && kind.separates(&self.situation.today, &choice.deployment);
        let signal = match choice.standing {
            Standing::Barred(bar) if bar.may_pass() => Signal::Impaired,
            Standing::Barred(_) => Signal::Barred,
            Standing::Unknown(_) => Signal::Unknown,
            Standing::Allowed if gains && margin >= threshold => Signal::Strong,
            Standing::Allowed if gains && margin >= threshold * 0.5 => Signal::Weak,
            Standing::Allowed => Signal::Gone,
        };
        let search = match kind {
            Kind::Routing | Kind::Leader => None,
            Kind::Placement => Some(self.placement),
            Kind::Protocol => self.protocols.get(&choice.deployment.protocol),
        };
        let found = search.and_then(|searched| searched.as_ref().ok());
        let proof = found.map_or(Proof::COMPLETE, |found| found.proof());
        let layout = self.situation.layout(&choice.deployment);
        Change { choice, layout, signal, margin, threshold, proof }
    }
}

fn best_of(searched: &Searched) -> Option<Deployment> {
    searched.as_ref().ok().map(|found| found.best().deployment.clone())
}

/// The same with clients sent to the leader, if that would change anything.
pub(super) fn sent_to_leader(deployment: &Deployment) -> Option<Deployment> {
    let forwards = deployment.protocol.forwards() && deployment.entry != Entry::Leader;
    forwards.then(|| deployment.clone().with_entry(Entry::Leader))
}

/// The same change, made to what runs today. `None` if it no longer makes sense.
fn rebased(kind: Kind, today: &Deployment, target: Deployment) -> Option<Deployment> {
    match kind {
        Kind::Routing => Some(today.clone().with_entry(Entry::Leader)),
        Kind::Leader => {
            let leader = target.leader.filter(|site| today.replicas.contains(site))?;
            Some(today.clone().with_leader(leader))
        }
        Kind::Placement => {
            (target.protocol == today.protocol).then(|| target.with_entry(today.entry))
        }
        Kind::Protocol => Some(target),
    }
}
