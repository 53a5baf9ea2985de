//! One kind's option, with all that a person needs to act on it.

use crate::model::Deployment;

use super::advisor::{Case, Weighing};
use super::options::{Judged, Options, Signal};
use super::ratios::Lens;
use super::report::{BreakEven, Phase, Recommendation, SingleMove};
use super::{Kind, words};
use crate::clock::{self, millis};
use crate::stats::bisect;

impl Case {
    /// The alert as it last stood.
    pub fn paused(&self, why: &str) -> Option<Recommendation> {
        let last = self.last_shown.clone().filter(|_| self.track.latch.on)?;
        Some(Recommendation {
            phase: Phase::Paused,
            reason: format!("Do not act on it now: {why}."),
            ..last
        })
    }
}

impl Weighing<'_> {
    pub fn recommendation(&self, kind: Kind, case: &Case) -> Recommendation {
        let Options { config, situation, .. } = self.options;
        let (today, firing) = (&situation.today, case.track.latch.on);
        let option = self.shown.get(&kind);
        let blind = match option
            .filter(|option| option.latency.is_some() || option.signal == Signal::Lossy)
            .map(|option| option.signal)
        {
            Some(Signal::Lossy) => Some("a link that it needs is lossy or down"),
            Some(Signal::Unknown) | None => Some("measurements that it needs are missing"),
            Some(_) => None,
        };
        if let Some(last) = blind.and_then(|why| case.paused(why)) {
            return last;
        }
        let worth_showing = |option: &&Judged| {
            option.latency.is_some_and(|latency| {
                firing || (latency < self.current && option.signal >= Signal::Gone)
            })
        };
        let option = option.filter(worth_showing);
        let (to, latency) = option
            .and_then(|option| Some((&option.deployment, option.latency?)))
            .unwrap_or((today, self.current));
        let change = option.filter(|_| kind.separates(today, to));
        let (phase, reason) = self.phase(kind, case, change);
        let (layout, gain_ms) = (self.layout(to), (self.current - latency).ms());
        let keep = words::keep(kind, &self.layout(today));
        let mut recommendation = Recommendation {
            kind,
            firing,
            phase,
            reason,
            since: case.episode.as_ref().map(|episode| episode.started_at),
            latency_ms: latency.ms(),
            gain_ms,
            gain_ratio: gain_ms / self.current.ms().max(1e-9),
            proof: self.options.proof(kind, to),
            action: keep.clone(),
            summary: keep,
            cause: case
                .episode
                .as_ref()
                .map(|episode| &episode.cause)
                .or(self.causes.get(&kind))
                .cloned(),
            caveats: Vec::new(),
            steps: Vec::new(),
            command: None,
            break_even: None,
            single_move: None,
            clients: self.clients(to),
            failures: self.failures(to),
            layout,
        };
        if change.is_some() {
            let action = words::change(kind, &self.layout(today), &recommendation.layout);
            recommendation.summary =
                format!("{action}: {}.", words::gain(self.current.ms(), latency.ms()));
            recommendation.action = action;
            recommendation.command =
                words::move_leader_command(config, situation, to).filter(|_| kind == Kind::Leader);
            recommendation.steps =
                words::steps(config, situation, kind, to, recommendation.command.as_deref());
            self.add_caveats(&mut recommendation, to);
        }
        recommendation
    }

    fn phase(&self, kind: Kind, case: &Case, change: Option<&Judged>) -> (Phase, String) {
        let (advice, latch) = (&self.options.config.advice, case.track.latch);
        let left = millis(advice.hold) - case.track.holds().next().unwrap_or(0);
        let (left, doubt) = (clock::span(left.max(0) as f64 / 1e3), self.doubts.get(&kind));
        let Some(option) = change else {
            return (Phase::Keep, "Nothing of this kind is both faster and allowed.".into());
        };
        match (doubt, option.signal) {
            _ if !advice.alert_on.contains(&kind) => {
                (Phase::Quiet, "For comparison only: this kind is not in advice.alert_on.".into())
            }
            (Some(doubt), _) => (Phase::Paused, format!("Advice is paused: {doubt}.")),
            (None, Signal::Gone) if latch.on => (
                Phase::Fading,
                "Do not act on it now: its gain has gone. It resolves if that lasts.".into(),
            ),
            _ if latch.on => (Phase::Firing, "Its gain has held.".into()),
            (None, Signal::Strong) => {
                (Phase::Pending, format!("It fires if its gain holds for another {left}."))
            }
            _ => {
                let (rival, rival_latency) = self.options.baseline(kind, Lens::Expected);
                let reason = if option
                    .latency
                    .is_some_and(|latency| rival_latency - latency >= option.threshold)
                {
                    format!(
                        "Its gain is not sure: at an unfavourable p_slow it is {}, and the threshold is {}.",
                        option.margin, option.threshold
                    )
                } else if *rival == self.options.situation.today {
                    format!("Its gain is under the threshold of {}.", option.threshold)
                } else {
                    format!(
                        "It does not beat a cheaper change, at {rival_latency}, by the threshold of {}.",
                        option.threshold
                    )
                };
                (Phase::Quiet, reason)
            }
        }
    }

    fn add_caveats(&self, recommendation: &mut Recommendation, to: &Deployment) {
        let Options { config, situation, .. } = self.options;
        let Recommendation { kind, caveats, proof, .. } = recommendation;
        caveats.push(words::clients(&recommendation.clients));
        caveats.extend(proof.caveat());
        if *kind == Kind::Placement
            && let Some(best) = self
                .options
                .single_move()
                .filter(|best| kind.separates(&situation.today, &best.deployment))
        {
            let (layout, latency_ms) = (self.layout(&best.deployment), best.latency.ms());
            if kind.separates(to, &best.deployment) {
                let action = words::change(*kind, &self.layout(&situation.today), &layout);
                caveats.push(format!(
                    "The best single move: {action}: {}{}.",
                    words::gain(self.current.ms(), latency_ms),
                    best.proof().aside()
                ));
            }
            let (gain_ms, proof) = (self.current.ms() - latency_ms, best.proof());
            recommendation.single_move = Some(SingleMove { layout, latency_ms, gain_ms, proof });
        }
        if *kind == Kind::Protocol {
            if let Some(bound) =
                self.options.placement.as_ref().ok().and_then(|best| best.lower_bound)
            {
                caveats.push(format!("The search for {0} ran out of time, so a placement of {0} may exist that is as fast as {bound}.", situation.today.protocol));
            }
            let rival = self.options.baseline(*kind, Lens::Expected).0;
            let uncertain: Vec<&Deployment> =
                [to, rival].into_iter().filter(|each| each.protocol.has_slow_path()).collect();
            caveats.extend(
                uncertain
                    .iter()
                    .map(|each| words::p_slow(each.protocol, situation.ratios(config, each).all)),
            );
            recommendation.break_even =
                self.break_even(to, rival).or_else(|| self.break_even(rival, to));
            match recommendation.break_even {
                Some(point) => caveats.push(words::break_even(point, to.protocol)),
                None if !uncertain.is_empty() => {
                    caveats.push("No value of p_slow changes which is faster.".into())
                }
                None => {}
            }
        }
    }

    /// The p_slow at which `varied` is as fast as `fixed`, if there is one.
    fn break_even(&self, varied: &Deployment, fixed: &Deployment) -> Option<BreakEven> {
        let goal = self.options.price(fixed, Lens::Expected)?;
        let mut scenario = self.options.situation.scenario.clone();
        let mut wins = |p: f64| {
            scenario.settings.set_p_slow(p);
            scenario.latency(varied).is_ok_and(|latency| latency < goal)
        };
        (wins(0.0) && !wins(1.0)).then(|| {
            let p_slow = (bisect(14, wins).high * 1e3).round() / 1e3;
            BreakEven { protocol: varied.protocol, p_slow }
        })
    }
}
