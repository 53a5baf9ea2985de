//! The words for a recommendation: what to do, what comes of it, and what to know first.

use std::fmt::{self, Display, Formatter};
use std::ops::Range;

use super::layouts::{fast_set_noun, given_up, keep, survival, survives};
use super::notes::tail_sentences;
use crate::cluster::{Kind, Layout};
use crate::formats::names;
use crate::measure::slow_path::estimate::{PSlowEstimate, PSlowSource};
use crate::model::{Figures, Objective, Protocol};
use crate::report::{
    Assumption, BreakEven, Caveat, Effect, Gain, Lines, Loser, MemberDown, Premise, Proof,
    Proposal, Recommendation, RuledOut, Sentence, Standing, Summary,
};
use crate::util::clock;

impl Display for Proposal {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(&action(self))?;
        // Lists of groups and dashboards show this beside the gain, without the summary.
        match self {
            Self::Change { survives_less: true, .. } => f.write_str(", and survive fewer failures"),
            _ => Ok(()),
        }
    }
}

fn action(proposal: &Proposal) -> String {
    match proposal {
        Proposal::Keep { kind, today } => keep(*kind, today),
        Proposal::Change { change, faults: Some(faults), .. } => {
            format!("{change}, with f = {faults}")
        }
        Proposal::Change { change, faults: None, .. } => change.to_string(),
    }
}

impl Display for Summary {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let action = action(&self.proposal);
        let Some(Effect { gain, latency_ms, p99_worse_by, tolerates_less, leader_fault }) =
            &self.effect
        else {
            return f.write_str(&action);
        };
        let mut effect = match gain {
            Some(gain) => gain.to_string(),
            None => format!("{latency_ms:.1} ms, where today no client is served"),
        };
        effect.extend(p99_worse_by.map(|rise| format!(", but p99 is {rise} worse")));
        if let Some([today, then]) = *tolerates_less {
            let link = if p99_worse_by.is_some() { "and" } else { "but" };
            effect += &format!(", {link} it {}", given_up(today, then));
        }
        match leader_fault {
            Some(fault) => write!(f, "{action}, for health: {fault}. Latency: {effect}."),
            None => write!(f, "{action}: {effect}."),
        }
    }
}

/// The mean goes unnamed, as it is the usual objective.
impl Display for Gain {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { objective, from_ms, to_ms } = *self;
        let size = (from_ms - to_ms).abs();
        let percent = 100.0 * size / from_ms.max(1e-9);
        let way = if to_ms <= from_ms { "faster" } else { "slower" };
        let figure =
            if objective == Objective::Mean { String::new() } else { format!("{objective} ") };
        write!(f, "{figure}{from_ms:.1} → {to_ms:.1} ms, {size:.1} ms ({percent:.0} %) {way}")
    }
}

impl Lines for Caveat {
    fn lines(&self) -> Vec<String> {
        let sentence = match self {
            Self::Proof(proof) => return proof.caveat().into_iter().collect(),
            Self::Tail(tail) => return tail_sentences(tail),
            Self::Note(note) => note.to_string(),
            Self::WinnersAndLosers { faster, slower } => {
                let side = |clients: &[(String, f64)]| match clients {
                    [] => "no client".into(),
                    _ => {
                        names::list(clients.iter().map(|(site, ms)| format!("{site} ({ms:.0} ms)")))
                    }
                };
                format!("Faster for {}. Slower for {}.", side(faster), side(slower))
            }
            Self::Assumption { protocol, assumption: assumed } => assumption(assumed, *protocol),
            Self::Figures { today, then } => comparison(*today, *then),
            Self::SlowerHours(parts) => {
                let each = parts.iter().map(|(Range { start, end }, by)| {
                    format!("from {start:02}:00 to {end:02}:00 UTC (by {by})")
                });
                format!(
                    "It holds for only part of the day: with the clients of those hours, it is slower {}.",
                    names::list(each)
                )
            }
            Self::ShortObservation(seconds) => format!(
                "The client weights rest on {} of traffic, and may differ at other times of day.",
                clock::span(*seconds)
            ),
            Self::ToleratesLess { today, then } => format!(
                "It tolerates less: it {}. Today's deployment {}.",
                survives(*then),
                survives(*today)
            ),
            Self::Survives(then) => survival(*then),
            Self::MemberDown { layout, then, today } => member_down(layout, then, today),
            Self::GainInPlace { gain, change } => {
                format!("{gain} of the gain needs no replica moved: {change}.")
            }
            Self::OnlyWritesMove => ONLY_WRITES_MOVE.into(),
            Self::ClientsWonBack(sites) => format!(
                "Clients at {} reach no quorum today, so they count in the new figure and not in today's.",
                names::list(sites)
            ),
            Self::OverLatencyCap => {
                "It exceeds a latency cap in [advice], by no more than today's deployment does."
                    .into()
            }
            Self::BetterWithRouting(latency) => {
                format!("Sending clients straight to the leader as well would make it {latency}.")
            }
            Self::SingleMove { change, gain, proof } => {
                format!("The best single move: {change}: {gain}{}.", proof.aside())
            }
            Self::RunningSearchUnfinished { protocol, lower_bound_ms } => format!(
                "The search for {protocol} ran out of time, so a placement of {protocol} may exist \
                 that is as fast as {lower_bound_ms:.1} ms."
            ),
            Self::PSlow { protocol, estimate, is_a_guess, has_forecast } => {
                p_slow(*protocol, *estimate, *is_a_guess, *has_forecast)
            }
            Self::BreakEven { point: None, .. } => {
                "No value of p_slow changes which is faster.".into()
            }
            Self::BreakEven { to, point: Some(BreakEven { protocol, p_slow }) } => {
                let side = if protocol == to { "under" } else { "over" };
                format!("The switch wins while {protocol}'s p_slow is {side} {p_slow:.2}.")
            }
            Self::System(words) => words.clone(),
        };
        vec![sentence]
    }
}

const ONLY_WRITES_MOVE: &str = "Only writes move: the figure assumes that reads stay at the nearest \
    replica. If reads would follow, set workload.reads = \"entry\".";

/// All three figures, before and after a change.
fn comparison(today: Figures, then: Figures) -> String {
    let pair = |figure| format!("{:.1} → {}", today.of(figure).ms(), then.of(figure));
    let [mean, p50, p99] = [Objective::Mean, Objective::P50, Objective::P99].map(pair);
    format!("Mean {mean}, p50 {p50}, p99 {p99}.")
}

fn assumption(assumption: &Assumption, protocol: Protocol) -> String {
    let Assumption { premise, otherwise_ms, gain_otherwise_ms, worst_client } = assumption;
    let what = match premise {
        Premise::EarlyAck => {
            "early acknowledgement, which an implementation may leave off (model.early_ack)".into()
        }
        Premise::Thrifty => "that a replica sends only to its fast quorum (model.thrifty)".into(),
        Premise::SmallFastQuorum => {
            format!(
                "{protocol}'s usual fast quorum, and not all replicas but one (model.fast_quorum)"
            )
        }
        Premise::StatusResponse => {
            "that clients wait for the commit, and not for the result (workload.response)".into()
        }
        Premise::EntryAtLeader => {
            "that clients go to the leader, and not to any replica (cluster.entry)".into()
        }
    };
    let side = if *gain_otherwise_ms >= 0.0 { "faster" } else { "slower" };
    let loser = worst_client.as_ref().map(|Loser { site, today_ms, otherwise_ms }| {
        format!(", and {site} goes from {today_ms:.0} to {otherwise_ms:.0} ms")
    });
    format!(
        "It assumes {what}. Otherwise it takes {otherwise_ms:.1} ms, {:.1} ms {side} than today{}.",
        gain_otherwise_ms.abs(),
        loser.unwrap_or_default()
    )
}

/// What p_slow is taken to be, and why.
fn p_slow(
    protocol: Protocol,
    estimate: PSlowEstimate,
    is_a_guess: bool,
    has_forecast: bool,
) -> String {
    let PSlowEstimate { p_slow, low, high, .. } = estimate;
    let source = match estimate.source {
        PSlowSource::Measured => "measured in its logs".into(),
        PSlowSource::Inferred => "inferred from load".into(),
        PSlowSource::Forecast => "forecast from the keys written".into(),
        PSlowSource::Remembered if has_forecast => {
            format!("{}, and moved by as much as the forecast has since", p_slow_source(estimate))
        }
        PSlowSource::Remembered => p_slow_source(estimate),
        PSlowSource::Prior if is_a_guess => {
            "the default prior alone: nothing has been measured".into()
        }
        PSlowSource::Prior => "the configured prior alone: nothing has been measured".into(),
    };
    format!("{protocol}'s p_slow is taken as {p_slow:.2} ({low:.2}–{high:.2}), {source}.")
}

fn member_down(layout: &Layout, down: &MemberDown, today: &Option<MemberDown>) -> String {
    let outcome = |down: &MemberDown| match down.latency_ms {
        Some(ms) => format!("the mean is {ms:.1} ms"),
        None => "writes stop".into(),
    };

    let which = if !layout.fast_set.is_empty() {
        format!("member of its {}", fast_set_noun(layout))
    } else if layout.protocol.has_slow_path() {
        "member of its fast quorum".into()
    } else {
        "replica".into()
    };
    let besides = if layout.leader.is_some() { " besides the leader" } else { "" };
    let today = today.as_ref().map(|today| {
        format!(" Today's worst such loss is {}, and then {}.", today.site, outcome(today))
    });
    let (site, then, today) = (&down.site, outcome(down), today.unwrap_or_default());
    format!("The worst {which} to lose{besides} is {site}, and then {then}.{today}")
}

/// A source in a few words, with its age if it has one.
pub fn p_slow_source(estimate: PSlowEstimate) -> String {
    let age = estimate.age_seconds.map(|age| format!(" from {} ago", clock::span(age)));
    estimate.source.name().to_owned() + &age.unwrap_or_default()
}

impl Proof {
    /// To follow other text, in brackets. Empty if the answer is proven best.
    pub fn aside(self) -> String {
        self.remark().map(|remark| format!(" ({remark})")).unwrap_or_default()
    }

    /// A sentence, if the answer is not proven best.
    pub fn caveat(self) -> Option<String> {
        if self == Self::NONE {
            return Some("The search has yet to have its turn: not proven best.".into());
        }
        self.remark().map(|remark| format!("The search ran out of time: {remark}."))
    }

    fn remark(self) -> Option<String> {
        self.lower_bound_ms.map(|bound| format!("not proven best; none is under {bound:.1} ms"))
    }
}

impl Recommendation {
    /// All that is said of it after its summary, a line for each point.
    pub fn details(&self) -> String {
        let mut lines = Vec::from_iter(self.cause.iter().map(Sentence::to_string));
        lines.extend(self.caveats.lines());
        lines.extend(
            (1..).zip(self.steps.lines()).map(|(number, step)| format!("{number}. {step}")),
        );
        lines.join("\n")
    }

    /// A sentence for each option of its kind that is ruled out.
    pub fn ruled_out_lines(&self) -> Vec<String> {
        let line = |RuledOut { layout, standing, reason }: &RuledOut| {
            let option = match (self.kind, &layout.leader) {
                (Kind::Routing, _) => "Sending clients to the leader".to_owned(),
                (Kind::Leader, Some(leader)) => format!("Leading from {leader}"),
                _ => format!("Running {layout}{}", if layout.leader.is_some() { "," } else { "" }),
            };
            match standing {
                Standing::Barred => format!("{option} is barred: {reason}."),
                Standing::Unknown => format!("{option} cannot be judged: {reason}."),
            }
        };
        self.ruled_out.iter().map(line).collect()
    }
}
