//! What changed between two moments to make an option better.

use std::collections::BTreeMap;

use super::situation::Situation;
use crate::cluster::{Kind, Layout};
use crate::model::{Deployment, Latency, Pair, Protocol, Scenario, SiteId};

/// A smaller change in a ratio or a share is not worth a mention.
const SHARE_CHANGE: f64 = 0.05;
const LINKS_TRIED: usize = 20;
const LINKS_NAMED: usize = 3;

/// How things stood at one evaluation.
pub struct Checkpoint {
    /// With the running protocol's p_slow in it.
    scenario: Scenario,
    pub today: Deployment,
    /// The p_slow that each other protocol would have on today's replicas.
    other_p_slows: BTreeMap<Protocol, f64>,
    stopped: Vec<String>,
    /// Each pair's mean round trip, in the place of the scenario's draws, if those were dropped.
    mean_trips: Vec<Option<Latency>>,
}

pub enum Cause {
    LeaderMoved {
        from: String,
        to: String,
    },
    Redeployed {
        was: Layout,
    },
    SlowPath {
        protocol: Protocol,
        was: f64,
        is: f64,
    },
    Traffic {
        site: String,
        was: f64,
        is: f64,
    },
    Link {
        ends: [String; 2],
        was: Latency,
        is: Latency,
    },
    /// Its typical round trip is as before, and its mean is not.
    Noise {
        ends: [String; 2],
        was: Latency,
        is: Latency,
    },
    ReplicaStopped(String),
    ReplicaBack(String),
}

impl Checkpoint {
    pub fn of(situation: &Situation) -> Self {
        let today = &situation.today;
        let mut other_p_slows = BTreeMap::new();
        for &protocol in &situation.group.protocols {
            if protocol.has_slow_path() && protocol != today.protocol {
                let in_place = today.running(protocol, today.replicas.first().copied());
                other_p_slows.insert(protocol, situation.ratios(&in_place).all.p_slow);
            }
        }
        Self {
            other_p_slows,
            scenario: situation.scenario_for(&situation.today).into_owned(),
            today: situation.today.clone(),
            stopped: situation.out.iter().map(|&site| situation.name(site).into()).collect(),
            mean_trips: Vec::new(),
        }
    }

    /// Only what a later checkpoint is compared with. A whole window's draws are too large for each
    /// of many groups to keep its own.
    pub fn for_later(&self) -> Self {
        let matrix = &self.scenario.matrix;
        let mut scenario = self.scenario.clone();
        scenario.matrix = matrix.without_draws();
        let mean_trips = matrix.pairs().map(|pair| matrix.mean_trip(pair.a, pair.b)).collect();
        Self {
            scenario,
            today: self.today.clone(),
            other_p_slows: self.other_p_slows.clone(),
            stopped: self.stopped.clone(),
            mean_trips,
        }
    }

    fn p_slow(&self, protocol: Protocol) -> f64 {
        let other = self.other_p_slows.get(&protocol).copied();
        other.unwrap_or(self.scenario.settings.tuning(protocol).p_slow)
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
pub fn causes(then: &Checkpoint, now: &Checkpoint, option: &Deployment) -> Vec<Cause> {
    let mut causes = Vec::new();
    causes.extend(deployment(then, now));
    causes.extend(p_slow(then, now, now.today.protocol));
    if option.protocol != now.today.protocol {
        causes.extend(p_slow(then, now, option.protocol));
    }
    if then.stopped == now.stopped {
        causes.extend(traffic(then, now));
        causes.extend(links(then, now, option));
    } else {
        // In the model that moves clients and cuts links, but neither has happened.
        causes.extend(now.stopped_unlike(then).map(Cause::ReplicaStopped));
        causes.extend(then.stopped_unlike(now).map(Cause::ReplicaBack));
    }
    causes
}

fn deployment(then: &Checkpoint, now: &Checkpoint) -> Option<Cause> {
    let was = Layout::of(&then.today, &then.scenario.matrix);
    let is = Layout::of(&now.today, &now.scenario.matrix);
    if was == is {
        return None;
    }
    let kinds = was.on(&now.scenario.matrix).map(|was| Kind::between(&was, &now.today));
    match (was.leader.clone(), is.leader) {
        (Some(from), Some(to)) if kinds == Some(vec![Kind::Leader]) => {
            Some(Cause::LeaderMoved { from, to })
        }
        _ => Some(Cause::Redeployed { was }),
    }
}

fn p_slow(then: &Checkpoint, now: &Checkpoint, protocol: Protocol) -> Option<Cause> {
    let (was, is) = (then.p_slow(protocol), now.p_slow(protocol));
    let moved = protocol.has_slow_path() && (is - was).abs() >= SHARE_CHANGE;
    moved.then_some(Cause::SlowPath { protocol, was, is })
}

/// The site whose share of requests has grown the most.
fn traffic(then: &Checkpoint, now: &Checkpoint) -> Option<Cause> {
    let growth = |name: &str| now.share_of(name) - then.share_of(name);
    let names = now.scenario.matrix.sites().iter().map(|site| site.name.as_str());
    let site = names.max_by(|a, b| growth(a).total_cmp(&growth(b)))?;
    (growth(site) >= SHARE_CHANGE).then(|| Cause::Traffic {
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
fn links(then: &Checkpoint, now: &Checkpoint, option: &Deployment) -> Vec<Cause> {
    let gain_ms = |scenario: &Scenario| match (scenario.cost(&now.today), scenario.cost(option)) {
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
        if in_the_mean { Cause::Noise { ends, was, is } } else { Cause::Link { ends, was, is } }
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
        shift(old.trip(old_a, old_b)?, matrix.trip(a, b)?, false).or_else(|| {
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
