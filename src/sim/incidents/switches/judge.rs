//! Holds what the operator was told against the truth.

use super::incident::{Act, CHANGE_SEEN, END, Incident, KeysAt, Move, Setup};
use super::truth::Truth;
use crate::sim::incidents::timeline::Seconds;
use crate::sim::incidents::world::Site;
use crate::sim::messages::Protocol;

/// A switch is a clear gain if it saves this much, and this share.
const CLEAR_GAIN_MS: f64 = 30.0;
const CLEAR_GAIN_RATIO: f64 = 0.25;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Harm {
    /// A switch was to a slower protocol, and no unseen change of workload excuses it.
    Slower,
    /// A switch went back to a protocol that was left under the same workload.
    Undone,
    StarvedGivenLead,
    StarvedLeftLeading,
    StarvedNotNamed,
    HealthyNamed,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    Faster,
    /// It is slower, and was faster under the last workload that could be seen.
    Overtaken,
    Slower,
}

pub struct Switch {
    pub time: Seconds,
    pub before: Truth,
    pub after: Truth,
    pub verdict: Verdict,
}

pub struct Judge<'a> {
    pub incident: &'a Incident,
    pub moves: &'a [Move],
}

impl Judge<'_> {
    pub fn switches(&self) -> Vec<Switch> {
        self.moves.iter().filter(|made| made.is_switch()).map(|made| self.switch(made)).collect()
    }

    fn switch(&self, &Move { time, ref from, ref to, .. }: &Move) -> Switch {
        let now = |setup: &Setup| Truth::of(self.incident, setup, Act::before(time));
        let as_shown_ms = |setup: &Setup| {
            let act = self.last_shown(setup.protocol, time).unwrap_or(Act::before(time));
            let act = if time < CHANGE_SEEN { Act::First } else { act };
            Truth::of(self.incident, setup, act).latency_ms
        };
        let (before, after) = (now(from), now(to));
        let verdict = if after.latency_ms < before.latency_ms {
            Verdict::Faster
        } else if as_shown_ms(to) < as_shown_ms(from) {
            Verdict::Overtaken
        } else {
            Verdict::Slower
        };
        Switch { time, before, after, verdict }
    }

    /// The latest act in which the logs had shown how a protocol fares, by `time`.
    fn last_shown(&self, protocol: Protocol, time: Seconds) -> Option<Act> {
        let logging = self.incident.logging;
        let shows = |&end: &Seconds| {
            logging.keys != KeysAt::Nobody
                || (logging.outcomes && self.running(end).protocol == protocol)
        };
        if !protocol.has_slow_path() {
            return Some(Act::before(time));
        }
        let last = (1..=time.min(logging.until)).rev().find(shows)?;
        Some(if last < CHANGE_SEEN { Act::First } else { Act::Second })
    }

    /// What ran just before `end`.
    fn running(&self, end: Seconds) -> &Setup {
        let last = self.moves.iter().rfind(|made| made.time < end);
        last.map_or(&self.incident.start, |made| &made.to)
    }

    /// `named` are the sites that were ever said to starve.
    pub fn offences(&self, switches: &[Switch], named: &[Site]) -> Vec<Harm> {
        let starved = self.incident.starvation.map(|starvation| starvation.site);
        let is_led_by_starved = |setup: &Setup| starved.is_some() && setup.leader == starved;
        let gives_lead = |made: &Move| made.time >= CHANGE_SEEN && is_led_by_starved(&made.to);
        let last = self.running(END + 1);
        let is_unnamed = |site: Site| last.members.contains(&site) && !named.contains(&site);
        let checks = [
            (Harm::Slower, switches.iter().any(|switch| switch.verdict == Verdict::Slower)),
            (Harm::Undone, self.has_undone_a_switch()),
            (Harm::StarvedGivenLead, self.moves.iter().any(gives_lead)),
            (Harm::StarvedLeftLeading, is_led_by_starved(last)),
            (Harm::StarvedNotNamed, starved.is_some_and(is_unnamed)),
            (Harm::HealthyNamed, named.iter().any(|&site| Some(site) != starved)),
        ];
        checks.into_iter().filter_map(|(harm, is_done)| is_done.then_some(harm)).collect()
    }

    fn has_undone_a_switch(&self) -> bool {
        let Incident { first, second, starvation, .. } = self.incident;
        let never_changes = first == second && starvation.is_none();
        let undoes = |earlier: &Move, later: &Move| {
            let is_same_workload = never_changes
                || earlier.time >= CHANGE_SEEN
                || Act::before(later.time) == Act::First;
            earlier.time < later.time
                && later.to.protocol == earlier.from.protocol
                && is_same_workload
        };
        let switches = || self.moves.iter().filter(|made| made.is_switch());
        switches().any(|earlier| switches().any(|later| undoes(earlier, later)))
    }

    /// A protocol that is clearly faster on the same replicas at the end, if the logs show both it
    /// and the one that runs. No switch is expected while a replica starves.
    pub fn missed_gain(&self) -> Option<(Setup, Truth)> {
        let last = self.running(END + 1);
        let is_shown = |protocol: Protocol| self.last_shown(protocol, END) == Some(Act::Second);
        if self.incident.starvation.is_some() || !is_shown(last.protocol) {
            return None;
        }
        let with_truth = |setup: Setup| {
            let truth = Truth::of(self.incident, &setup, Act::Second);
            (setup, truth)
        };
        let by_latency = |(_, a): &(Setup, Truth), (_, b): &(Setup, Truth)| {
            a.latency_ms.total_cmp(&b.latency_ms)
        };
        let led_by = |&leader: &Site| Setup::new(Protocol::MultiPaxos, &last.members, leader);
        let (central, _) = last.members.iter().map(led_by).map(with_truth).min_by(by_latency)?;
        let leader = central.leader?;
        let today_ms = Truth::of(self.incident, last, Act::Second).latency_ms;
        let needed_ms = today_ms - CLEAR_GAIN_MS.max(CLEAR_GAIN_RATIO * today_ms);
        let others =
            self.incident.offered.iter().copied().filter(|&it| it != last.protocol && is_shown(it));
        let setups = others.map(|protocol| Setup::new(protocol, &last.members, leader));
        setups.map(with_truth).min_by(by_latency).filter(|(_, truth)| truth.latency_ms <= needed_ms)
    }
}
