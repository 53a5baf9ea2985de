//! What has changed to make an option better, found by comparing with a time when it was not.

use crate::model::Member;
use crate::model::MemberState;
use std::collections::BTreeMap;
use std::sync::Arc;

use crate::advice::options::Change;
use crate::advice::predict::Evaluator;
use crate::advice::state::ClusterState;
use crate::cluster::{Kind, Layout};
use crate::model::{Deployment, Latency, Pair, Protocol, Scenario, SiteId, without};
use crate::report::{Cause, Purpose, Trigger};
use crate::util::clock::Millis;

/// The last two times without a gain, at least a window apart. A median takes time to move, so
/// the earlier one is from before whatever brought the gain.
struct Checkpoints {
    earlier: Arc<Checkpoint>,
    later: Arc<Checkpoint>,
    later_at: Millis,
}

/// How things stood before each kind of change had a gain.
#[derive(Default)]
pub struct Baseline {
    by_kind: BTreeMap<Kind, Checkpoints>,
}

impl Baseline {
    fn before(&self, kind: Kind) -> Option<&Checkpoint> {
        self.by_kind.get(&kind).map(|known| &*known.earlier)
    }

    /// Notes that this kind has no gain now.
    pub fn note(&mut self, kind: Kind, checkpoint: &Arc<Checkpoint>, now: Millis, window: Millis) {
        let whole = |checkpoint: &Checkpoint| checkpoint.today.clone().with_all_up();
        let comparable = |known: &&Checkpoints| {
            whole(&known.later) == whole(checkpoint) && now - known.later_at <= 3 * window
        };
        let earlier = match self.by_kind.get(&kind).filter(comparable) {
            Some(known) if now - known.later_at < window => return,
            Some(known) => known.later.clone(),
            None => checkpoint.clone(),
        };
        self.by_kind
            .insert(kind, Checkpoints { earlier, later: checkpoint.clone(), later_at: now });
    }
}

/// Finds causes at one evaluation. That is expensive, so it is done only on demand.
pub struct Causes<'a> {
    pub state: &'a ClusterState<'a>,
    pub baseline: &'a Baseline,
    pub now: &'a Checkpoint,
}

impl Causes<'_> {
    pub fn of(&self, kind: Kind, change: &Change) -> Cause {
        if let Some(fault) = self.state.leader_fault().filter(|_| change.purpose == Purpose::Health)
        {
            return Cause::LeaderFault(fault);
        }
        self.baseline.before(kind).map_or(Cause::AlwaysBetter, |then| {
            Cause::Changed(triggers(then, self.now, &change.prediction.deployment))
        })
    }
}

/// A smaller change in a ratio or a share is not worth a mention.
const SHARE_CHANGE: f64 = 0.05;
const LINKS_TRIED: usize = 20;
const LINKS_NAMED: usize = 3;

/// How things stood at one evaluation.
pub struct Checkpoint {
    /// With the running protocol's p_slow in it.
    scenario: Scenario,
    today: Deployment,
    /// The p_slow that each other protocol would have on today's replicas.
    other_p_slows: BTreeMap<Protocol, f64>,
    stopped: Vec<String>,
    /// The scenario may have last known links for these sites, which are in truth cut off.
    unreachable: Vec<SiteId>,
    /// Each pair's mean round trip, in the place of the scenario's draws, if those were dropped.
    mean_trips: Vec<Option<Latency>>,
}

impl Checkpoint {
    pub fn of(evaluator: &Evaluator) -> Self {
        let state = &evaluator.state;
        let today = &state.today;
        let mut other_p_slows = BTreeMap::new();
        for &protocol in &state.group.protocols {
            if protocol.has_slow_path() && protocol != today.protocol {
                let in_place = today.running(protocol, today.replicas.first().copied());
                other_p_slows.insert(protocol, evaluator.p_slow().ratios(&in_place).all.p_slow);
            }
        }
        Self {
            other_p_slows,
            scenario: evaluator.scenario_for(today).into_owned(),
            today: today.clone(),
            stopped: state.names(&without(&state.down, &state.network.down)),
            unreachable: state.network.down.clone(),
            mean_trips: Vec::new(),
        }
    }

    /// Only what a later checkpoint is compared with. A whole window's draws are too large for each
    /// of many groups to keep its own.
    pub fn for_later(self) -> Self {
        let matrix = &self.scenario.matrix;
        let mut scenario = self.scenario.clone();
        scenario.matrix = matrix.without_samples();
        let mean_trips = matrix.pairs().map(|pair| matrix.mean_trip(pair.a, pair.b)).collect();
        Self { scenario, mean_trips, ..self }
    }

    fn p_slow(&self, protocol: Protocol) -> f64 {
        let other = self.other_p_slows.get(&protocol).copied();
        other.unwrap_or(self.scenario.settings.tuning(protocol).p_slow)
    }

    fn trip(&self, a: SiteId, b: SiteId) -> Option<Latency> {
        let is_cut = self.unreachable.contains(&a) || self.unreachable.contains(&b);
        if is_cut { Some(Latency::NEVER) } else { self.scenario.matrix.trip(a, b) }
    }

    fn mean_trip(&self, Pair { a, b }: Pair) -> Option<Latency> {
        let kept = (a < b).then(|| self.mean_trips.get(b * (b - 1) / 2 + a)).flatten();
        kept.copied().unwrap_or_else(|| self.scenario.matrix.mean_trip(a, b))
    }

    fn share_of(&self, name: &str) -> f64 {
        let mut clients = self.scenario.client_shares();
        let client = clients.find(|client| self.scenario.matrix.name(client.site) == name);
        client.map_or(0.0, |client| client.share)
    }

    fn stopped_unlike<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = String> + 'a {
        self.stopped.iter().filter(|site| !other.stopped.contains(site)).cloned()
    }
}

/// `then` is from before `option` had a gain.
fn triggers(then: &Checkpoint, now: &Checkpoint, option: &Deployment) -> Vec<Trigger> {
    let mut triggers = Vec::new();
    triggers.extend(deployment(then, now));
    triggers.extend(p_slow(then, now, now.today.protocol));
    if option.protocol != now.today.protocol {
        triggers.extend(p_slow(then, now, option.protocol));
    }
    if then.stopped == now.stopped {
        triggers.extend(traffic(then, now));
        triggers.extend(links(then, now, option));
    } else {
        triggers.extend(now.stopped_unlike(then).map(Trigger::ReplicaStopped));
        triggers.extend(then.stopped_unlike(now).map(Trigger::ReplicaBack));
    }
    triggers
}

fn deployment(then: &Checkpoint, now: &Checkpoint) -> Option<Trigger> {
    let was = Layout::of(&then.today, &then.scenario.matrix);
    let is = Layout::of(&now.today, &now.scenario.matrix);
    if was == is {
        return None;
    }
    let kinds = was.on(&now.scenario.matrix).map(|was| Kind::between(&was, &now.today));
    match (was.leader.clone(), is.leader) {
        (Some(from), Some(to)) if kinds == Some(vec![Kind::Leader]) => {
            Some(Trigger::LeaderMoved { from, to })
        }
        _ => Some(Trigger::Redeployed { was }),
    }
}

fn p_slow(then: &Checkpoint, now: &Checkpoint, protocol: Protocol) -> Option<Trigger> {
    let (was, is) = (then.p_slow(protocol), now.p_slow(protocol));
    let moved = protocol.has_slow_path() && (is - was).abs() >= SHARE_CHANGE;
    moved.then_some(Trigger::SlowPath { protocol, was, is })
}

/// The site whose share of requests has grown the most.
fn traffic(then: &Checkpoint, now: &Checkpoint) -> Option<Trigger> {
    let growth = |name: &str| now.share_of(name) - then.share_of(name);
    let names = now.scenario.matrix.sites().iter().map(|site| site.name.as_str());
    let site = names.max_by(|a, b| growth(a).total_cmp(&growth(b)))?;
    (growth(site) >= SHARE_CHANGE).then(|| Trigger::Traffic {
        site: site.into(),
        was: then.share_of(site),
        is: now.share_of(site),
    })
}

struct Shift {
    a: SiteId,
    b: SiteId,
    was: Latency,
    is: Latency,
    /// Whether `was` and `is` are means, since the median has not moved.
    in_the_mean: bool,
    /// How much of the gain would go if the link were set back.
    effect_ms: f64,
}

impl Shift {
    fn size_ms(&self) -> f64 {
        (self.is - self.was).ms().abs()
    }
}

/// The links that, set back to what they were, would take the most from the gain.
fn links(then: &Checkpoint, now: &Checkpoint, option: &Deployment) -> Vec<Trigger> {
    // Setting a cut link back must also bring back the member that was down only for want of it.
    let is_cut_off = |member: &Member| {
        now.unreachable.contains(&member.site)
            && now.scenario.client_shares().all(|client| client.site != member.site)
    };
    let [today, option] =
        &[&now.today, option].map(|each| each.clone().with_state(MemberState::Up, is_cut_off));
    let gain_ms = |scenario: &Scenario| match (
        scenario.objective_latency(today),
        scenario.objective_latency(option),
    ) {
        (Ok(today), Ok(option)) => (today - option).ms(),
        _ => 0.0,
    };
    let whole = gain_ms(&now.scenario);
    let mut shifts = shifts(then, now, option);
    shifts.sort_by(|x, y| y.size_ms().total_cmp(&x.size_ms()));
    shifts.truncate(LINKS_TRIED);
    for shift in &mut shifts {
        let mut set_back = now.scenario.clone();
        set_back.matrix.set_rtt(shift.a, shift.b, shift.was);
        set_back.matrix.set_rtt(shift.b, shift.a, shift.was);
        shift.effect_ms = whole - gain_ms(&set_back);
    }
    shifts.sort_by(|x, y| y.effect_ms.total_cmp(&x.effect_ms));
    // When several links stand in for each other, none has an effect alone.
    let matters = |shift: &Shift| shift.effect_ms > 0.1 * whole;
    if shifts.first().is_some_and(matters) {
        shifts.retain(matters);
    }
    let cause = |Shift { a, b, was, is, in_the_mean, .. }| {
        let ends = [a, b].map(|site| now.scenario.matrix.name(site).into());
        if in_the_mean { Trigger::Noise { ends, was, is } } else { Trigger::Link { ends, was, is } }
    };
    shifts.into_iter().take(LINKS_NAMED).map(cause).collect()
}

/// Every link of either deployment that has changed by more than noise.
fn shifts(then: &Checkpoint, now: &Checkpoint, option: &Deployment) -> Vec<Shift> {
    let old = &then.scenario.matrix;
    let matrix = &now.scenario.matrix;
    let is_replica = |site| now.today.replicas.contains(&site) || option.replicas.contains(&site);
    let is_client = |site| now.scenario.client_shares().any(|client| client.site == site);
    let shift = |a: SiteId, b: SiteId| {
        let old_a = old.find(matrix.name(a))?;
        let old_b = old.find(matrix.name(b))?;
        let shift = |was: Latency, is: Latency, in_the_mean: bool| {
            let shift = Shift { a, b, was, is, in_the_mean, effect_ms: 0.0 };
            (shift.size_ms() >= 1.0 + 0.02 * was.min(is).ms()).then_some(shift)
        };
        shift(then.trip(old_a, old_b)?, now.trip(a, b)?, false).or_else(|| {
            shift(then.mean_trip(Pair::new(old_a, old_b))?, matrix.mean_trip(a, b)?, true)
        })
    };
    let mut shifts = Vec::new();
    for a in matrix.ids().filter(|&a| is_replica(a)) {
        for b in matrix.ids().filter(|&b| if is_replica(b) { a < b } else { is_client(b) }) {
            shifts.extend(shift(a, b));
        }
    }
    shifts
}
