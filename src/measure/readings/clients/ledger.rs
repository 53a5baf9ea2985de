//! One group's traffic over a long window, in a fixed number of slices.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};

use super::flows::Flows;
use super::looks::{ClientSources, Entrance, LEAST_KEPT, Looks, Seen, Unseen};
use super::observed::{ObservedClients, PartOfDay};
use crate::measure::record::Traffic;
use crate::model::RttMatrix;
use crate::util::clock::{Millis, Moment};

const SLICES: f64 = 12.0;
const HOUR: Millis = 3_600_000;
const PARTS: usize = 6;
const HOURS_IN_A_PART: u32 = 24 / PARTS as u32;
/// Times this close are one look's, as the two clocks round apart.
const SAME_LOOK: Millis = 20;
/// A part of the day that was watched for less says nothing of that part.
const LEAST_OF_A_PART: f64 = HOUR as f64;

/// It survives a restart as JSON, so it goes by the sites' names.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(default)]
pub struct Ledger {
    entrances: BTreeMap<String, Account>,
}

/// One entrance's traffic. Only time in which it was watched moves the window on, so an agent's
/// silence and the controller's own leave it as it was.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(default)]
struct Account {
    /// The wall time up to which it has taken the looks.
    taken_until: Option<Millis>,
    /// Whether it has taken any.
    was_seen: bool,
    /// Oldest first.
    slices: VecDeque<Traffic>,
    parts: [Traffic; PARTS],
}

/// What a ledger is brought up to date from.
#[derive(Clone, Copy)]
pub struct News<'a> {
    pub sources: &'a ClientSources,
    pub entrances: &'a [Entrance],
    pub sites: &'a RttMatrix,
    pub looks: &'a Looks,
    pub now: Moment,
    /// How long a working agent may go without a look.
    pub look_life: Millis,
}

impl Ledger {
    /// Takes the looks that it has not had yet. The routing is left for the caller to measure.
    pub fn observe(&mut self, news: News) -> ObservedClients {
        self.take(news);
        let News { sources, entrances, sites, looks, now, look_life } = news;
        let (mut unseen, mut never_seen) = (BTreeMap::new(), Vec::new());
        for Entrance { site, ports } in entrances {
            let name = sites.name(*site);
            unseen
                .extend(looks.unseen(now.steady - look_life, name, ports).map(|why| (*site, why)));
            never_seen.extend((!self.entrances[name].was_seen).then_some(*site));
        }
        let part_of_day = |part: usize| {
            let start = part as u32 * HOURS_IN_A_PART;
            let flows = self.flows(sites, |account| account.parts[part].clone());
            let is_known = flows.is_enough() && flows.span_ms >= LEAST_OF_A_PART;
            is_known.then_some(PartOfDay { hours: start..start + HOURS_IN_A_PART, flows })
        };
        ObservedClients {
            window: sources.window,
            flows: self.flows(sites, Account::total),
            parts_of_day: (0..PARTS).filter_map(part_of_day).collect(),
            unseen,
            never_seen,
            measures_routing: sources.measures_routing,
            routing: None,
        }
    }

    /// Clients that change replicas are the same clients. So a new member had no traffic before it
    /// joined, and one that has left has none from then on, until its past has left the window.
    fn take(&mut self, News { sources, entrances, sites, looks, now, look_life }: News) {
        let mut former = std::mem::take(&mut self.entrances);
        let longest = former.values().max_by_key(|account| account.total().span_ms as u64);
        let newcomer = longest.map(Account::without_traffic).unwrap_or_default();
        let mut passed_ms: f64 = 0.0;
        for Entrance { site, ports } in entrances {
            let name = sites.name(*site);
            let mut account = former.remove(name).unwrap_or_else(|| newcomer.clone());
            // The wall clock may have been set back.
            account.taken_until = account.taken_until.map(|time| time.min(now.wall));
            let taken = account.taken_until.map_or(Millis::MIN, |time| now.steady_at(time));
            let mut span_ms = 0.0;
            for Seen { time, traffic } in looks.after(taken.saturating_add(SAME_LOOK), name, ports)
            {
                let wall = time - now.steady + now.wall;
                account.add(&traffic, wall, sources.window);
                account.taken_until = Some(wall);
                account.was_seen = true;
                span_ms += traffic.span_ms;
            }
            passed_ms = passed_ms.max(span_ms);
            self.entrances.insert(name.into(), account);
        }
        // The clients of a replica that has stopped go to the others, and must not count twice.
        for Entrance { site, ports } in entrances {
            let name = sites.name(*site);
            if looks.unseen(now.steady - look_life, name, ports) == Some(Unseen::NothingListens)
                && let Some(account) = self.entrances.get_mut(name).filter(|known| known.was_seen)
            {
                account.add(&Traffic::none(passed_ms), now.wall, sources.window);
            }
        }
        for (name, mut account) in former {
            account.add(&Traffic::none(passed_ms), now.wall, sources.window);
            if !account.total().is_none() {
                self.entrances.insert(name, account);
            }
        }
    }

    fn flows(&self, sites: &RttMatrix, traffic: impl Fn(&Account) -> Traffic) -> Flows {
        let each = self.entrances.iter().map(|(name, account)| (name.as_str(), traffic(account)));
        Flows::of(&each.collect(), sites)
    }
}

impl Account {
    fn add(&mut self, traffic: &Traffic, wall: Millis, window: Millis) {
        match self.slices.back_mut().filter(|slice| slice.span_ms < window as f64 / SLICES) {
            Some(slice) => slice.absorb(traffic),
            None => self.slices.push_back(traffic.clone()),
        }
        let mut excess = self.slices.iter().map(|slice| slice.span_ms).sum::<f64>() - window as f64;
        while let Some(oldest) = self.slices.pop_front_if(|oldest| oldest.span_ms <= excess) {
            excess -= oldest.span_ms;
        }
        if let Some(oldest) = self.slices.front_mut().filter(|_| excess > 0.0) {
            oldest.shrink(1.0 - excess / oldest.span_ms);
        }

        // A part forgets smoothly, over its share of the window or of one day.
        let memory_ms = window.max(24 * HOUR) as f64 / PARTS as f64;
        let hour = (wall / HOUR).rem_euclid(24) as u32;
        let part = &mut self.parts[(hour / HOURS_IN_A_PART) as usize];
        part.absorb(traffic);
        if part.span_ms > memory_ms {
            part.shrink(memory_ms / part.span_ms);
        }
    }

    fn total(&self) -> Traffic {
        let mut total = Traffic::default();
        self.slices.iter().for_each(|slice| total.absorb(slice));
        total
    }

    /// As long a past as this one's.
    fn without_traffic(&self) -> Self {
        let none = |traffic: &Traffic| Traffic::none(traffic.span_ms);
        Self {
            taken_until: self.taken_until,
            was_seen: false,
            slices: self.slices.iter().map(none).collect(),
            parts: self.parts.each_ref().map(none),
        }
    }
}

impl News<'_> {
    /// The last window's traffic, or that of as much longer as it takes to be enough. None of it
    /// is from before `since`, on the steady clock.
    pub fn recent_flows(self, window: Millis, since: Millis) -> Flows {
        let mut span = window;
        loop {
            let flows = self.flows_after(since.max(self.now.steady - span));
            if flows.is_enough() || span >= LEAST_KEPT {
                return flows;
            }
            span *= 2;
        }
    }

    fn flows_after(self, time: Millis) -> Flows {
        let mut by_entrance: BTreeMap<&str, Traffic> = BTreeMap::new();
        for Entrance { site, ports } in self.entrances {
            let name = self.sites.name(*site);
            let total = by_entrance.entry(name).or_default();
            self.looks.after(time, name, ports).for_each(|seen| total.absorb(&seen.traffic));
        }
        Flows::of(&by_entrance, self.sites)
    }
}
