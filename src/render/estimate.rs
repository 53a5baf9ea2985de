//! The words and tables that explain one deployment, as `estimate` and `plan` print them.

use std::fmt::{self, Display, Formatter};

use super::layouts;
use super::notes::tail_sentences;
use super::output::{Format, Table, cell};
use crate::formats::names;
use crate::model::{Latency, Objective, Protocol, Survival};
use crate::report::{
    ClientPath, Explanation, FailureRow, Guideline, GuidelineCase, GuidelineFinding, Latencies,
    PSlowRange, PathHop, Resilience, Tail,
};

impl Latencies {
    pub const COLUMNS: [&str; 3] = ["latency_ms", "p50_ms", "p99_ms"];

    pub fn cells(self, decimals: usize) -> [String; 3] {
        [self.latency_ms, self.p50_ms, self.p99_ms].map(|latency| cell(latency.ms(), decimals))
    }
}

/// Says which figure makes one choice faster than another.
pub fn ranked_by(objective: Objective) -> String {
    format!("Ranked by the {objective}. latency_ms is the mean.")
}

/// What makes a deployment's p99, and how far to trust it.
pub fn tail_notes(tail: &Tail) -> Vec<String> {
    if tail.probes.is_some() {
        return tail_sentences(tail);
    }
    vec![
        "A table of single values has no jitter or loss, so a real p99 may be higher; see --series."
            .into(),
    ]
}

impl Resilience {
    pub const COLUMNS: [&str; 2] = ["survives", "one_down_ms"];

    /// Whether a table of these needs its columns: some trade tolerance for speed.
    pub fn matters(mut protocols: impl Iterator<Item = Protocol>) -> bool {
        protocols.any(|protocol| protocol.sets_faults() || protocol.fast_set_rule().is_some())
    }

    pub fn cells(self) -> [String; 2] {
        let Survival { commits, elections } = self.survives;
        [commits.members.min(elections.members).to_string(), cell(self.one_down_ms, 2)]
    }

    /// Says that an option is faster only by surviving less than another, if that is so.
    pub fn trade(self, protocol: Protocol, other: Self, of: Protocol) -> Option<String> {
        (protocol.sets_faults() && !self.survives.covers(other.survives)).then(|| {
            format!(
                "{protocol} is no plain gain: it {}, where {of} {}.",
                layouts::survives(self.survives),
                layouts::survives(other.survives)
            )
        })
    }
}

pub const RESILIENCE_LEGEND: &str = "survives counts failed replicas. one_down_ms is the mean after the \
    worst loss of one site of the fast set, or of any replica's if there is none.";

impl Explanation {
    pub fn text(&self) -> String {
        let clients = self.clients.iter().map(|client| {
            let share = format!("{:.1} %", client.share * 100.0);
            let [mean, p50, p99] = client.latencies.cells(2);
            [client.site.clone(), share, mean, p50, p99, client.path()]
        });
        let header = ["client", "share", "latency_ms", "p50_ms", "p99_ms", "set by (ms)"];
        let clients = Table::new(header, clients);
        let worst = self.worst_client.as_ref().map_or_else(String::new, |worst| {
            format!("The worst-off client is at {}, with {:.2}.\n", worst.site, worst.latency_ms)
        });
        let failures = failures_table(&self.failures);
        let survives = layouts::survival(self.survives);
        format!(
            "{clients}{worst}\n{failures}Clients at a lost site are lost with it.\n{survives}\n"
        )
    }
}

impl ClientPath {
    /// The latency as a sum, in which a message and its answer are one round trip.
    pub fn path(&self) -> String {
        let mut rest: Vec<&PathHop> = self.links.iter().rev().collect();
        let mut terms = Vec::new();
        while let Some(PathHop { from, to, one_way_ms, times }) = rest.pop() {
            if from == to {
                terms.push(format!("within {from} {:.1}", one_way_ms.ms() * times));
                continue;
            }
            let answers =
                |back: &&PathHop| (&back.from, &back.to, back.times) == (to, from, *times);
            let (arrow, delay) = match rest.iter().position(answers) {
                Some(back) => ('↔', *one_way_ms + rest.remove(back).one_way_ms),
                None => ('→', *one_way_ms),
            };
            let times = (times * 1e3).round() / 1e3;
            let factor = if times == 1.0 { String::new() } else { format!("{times} × ") };
            terms.push(format!("{from} {arrow} {to} {factor}{:.1}", delay.ms()));
        }
        if self.other_ms > Latency::ZERO {
            let what = if self.waits_for_disks { "disk and processing" } else { "processing" };
            terms.push(format!("{what} {:.1}", self.other_ms.ms()));
        }
        terms.join(" + ")
    }
}

pub fn failures_table(failures: &[FailureRow]) -> Table {
    let rows = failures.iter().map(|failure| {
        let note = if failure.no_election {
            "no leader can be elected".into()
        } else if failure.latency_ms.is_none() {
            "no quorum is left".into()
        } else if failure.no_clients {
            "no client is left".into()
        } else if failure.no_allowed_successor {
            "at worst: no survivor may lead, but one will be elected".into()
        } else if let Some(next) = &failure.next_leader {
            format!("if {next}, the best successor, takes the lead")
        } else {
            String::new()
        };
        let latency_ms = failure.latency_ms.filter(|_| !failure.no_clients);
        [failure.lost.clone(), cell(latency_ms, 2), note]
    });
    Table::new(["after losing", "latency_ms", ""], rows)
}

pub fn winners_text(heading: &str, spans: &[PSlowRange]) -> String {
    let line = |PSlowRange { from, to, protocols }: &PSlowRange| {
        let tie = if protocols.len() > 1 { " tie" } else { "" };
        let names = names::list(protocols.iter().map(|protocol| protocol.name()));
        format!("  {from:.2} to {to:.2}  {names}{tie}\n")
    };
    format!("{heading}:\n{}", spans.iter().map(line).collect::<String>())
}

pub fn guidelines_text(guidelines: &[Guideline]) -> Option<String> {
    let line = |g: &Guideline| format!("  {}. {}\n     {}\n", g.number, g.advice, g.finding);
    let lines: String = guidelines.iter().map(line).collect();
    (!lines.is_empty()).then(|| format!("The paper's guidelines that bear on this:\n{lines}"))
}

impl Display for GuidelineCase {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::FullReplies => {
                "When replies wait for execution, avoid a log that is shared out in advance."
            }
            Self::Contention => "When writes often collide, pick a protocol with no slow path.",
            Self::StatusAtAnySpacing => "For status replies, Domino suits any replica spacing.",
            Self::FullWithNearReplicas => {
                "For full replies and replicas that may be close, pick MultiPaxos."
            }
            Self::FullWithFarReplicas => "For full replies and replicas far apart, pick EPaxos.",
            Self::FullWithManyReplicas => {
                "With many replicas and full replies, EPaxos loses the least."
            }
            Self::StatusWithManyReplicas => {
                "With many replicas, Mencius and Domino lose the least."
            }
            Self::StatusWithAnyClients => {
                "For status replies, Mencius and Domino suit clients anywhere."
            }
            Self::FullWithScatteredClients => "For full replies to scattered clients, pick EPaxos.",
            Self::FullWithCloseClients => {
                "For full replies to clients close together, pick MultiPaxos."
            }
        })
    }
}

impl Display for GuidelineFinding {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { pick, winner, lead, is_proven } = *self;
        match pick {
            None => f.write_str("Not tested: no such protocol is in the comparison.")?,
            Some(pick) if lead <= Latency::ZERO => write!(f, "Holds here: nothing beats {pick}.")?,
            Some(pick) => write!(f, "Disagrees here: {winner} beats {pick} by {lead:.2}.")?,
        }
        if is_proven { Ok(()) } else { f.write_str(" A finished search may change that.") }
    }
}

/// CSV has no place to say that a p99 rests on too few probes, so that goes to standard error.
pub fn warn_of_thin_tails<'a>(format: Format, tails: impl IntoIterator<Item = &'a Tail>) {
    let thin = tails.into_iter().find(|tail| tail.too_few_probes);
    if let (Format::Csv, Some(thin)) = (format, thin) {
        tracing::warn!("{}", tail_sentences(thin).join(" "));
    }
}
