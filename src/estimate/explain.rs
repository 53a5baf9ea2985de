//! Why a deployment has its latency, and how the protocols compare.

use anyhow::Result;
use serde::Serialize;

use super::latencies::Latencies;
use crate::assess::{Failure, Situation};
use crate::break_even::Span;
use crate::formats::names;
use crate::guidelines::Guideline;
use crate::model::{ClientLatency, Deployment, Latency, Survival};
use crate::present::{shapes, timeouts};
use crate::render::{Table, cell};

#[derive(Serialize)]
pub struct Explanation {
    pub clients: Vec<Client>,
    pub worst_client: Option<Worst>,
    pub failures: Vec<Failure>,
    pub survives: Survival,
    pub timeout_warnings: Vec<String>,
}

#[derive(Serialize)]
pub struct Client {
    pub site: String,
    #[serde(flatten)]
    pub latencies: Latencies,
    pub share: f64,
    links: Vec<Link>,
    /// The overhead, the disks and the execution delay.
    other_ms: Latency,
    #[serde(skip)]
    waits_for_disks: bool,
}

#[derive(Serialize)]
pub struct Worst {
    pub site: String,
    pub latency_ms: Latency,
}

/// One message on a client's critical path.
#[derive(Serialize)]
struct Link {
    from: String,
    to: String,
    one_way_ms: Latency,
    /// How often the mean request waits for it.
    times: f64,
}

impl Explanation {
    pub fn new(situation: &Situation, deployment: &Deployment) -> Result<Self> {
        let scenario = &situation.scenario_for(deployment);
        let mut clients = Vec::new();
        for client in scenario.explain(deployment)? {
            let latencies = scenario.figures_at(deployment, client.site)?.into();
            clients.push(Client::new(situation, &client, latencies));
        }
        let mean = |client: &Client| client.latencies.latency_ms;
        let worst = clients.iter().rev().max_by(|a, b| mean(a).total_cmp(&mean(b)));
        let worst_client = worst.map(|c| Worst { site: c.site.clone(), latency_ms: mean(c) });
        Ok(Self {
            clients,
            worst_client,
            failures: situation.failures(deployment),
            survives: situation.survival(deployment),
            timeout_warnings: timeouts::warnings(situation, deployment),
        })
    }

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
        let survives = shapes::survival(self.survives);
        format!(
            "{clients}{worst}\n{failures}Clients at a lost site are lost with it.\n{survives}\n"
        )
    }
}

impl Client {
    fn new(situation: &Situation, client: &ClientLatency, latencies: Latencies) -> Self {
        let name = |site| situation.name(site).to_owned();
        let other =
            client.hops.iter().fold(client.latency, |rest, hop| rest - hop.delay * hop.times);
        let links = client.hops.iter().map(|hop| Link {
            from: name(hop.from),
            to: name(hop.to),
            one_way_ms: hop.delay,
            times: (hop.times * 1e9).round() / 1e9,
        });
        Self {
            site: name(client.site),
            latencies,
            share: client.share,
            links: links.collect(),
            waits_for_disks: situation.scenario.settings.replication.has_disk_time(),
            // The latency is rounded to a nanosecond, and the hops are not.
            other_ms: if other.ms() < 1e-5 { Latency::ZERO } else { other },
        }
    }

    /// The latency as a sum, in which a message and its answer are one round trip.
    pub fn path(&self) -> String {
        let mut rest: Vec<&Link> = self.links.iter().rev().collect();
        let mut terms = Vec::new();
        while let Some(Link { from, to, one_way_ms, times }) = rest.pop() {
            if from == to {
                terms.push(format!("within {from} {:.1}", one_way_ms.ms() * times));
                continue;
            }
            let answers = |back: &&Link| (&back.from, &back.to, back.times) == (to, from, *times);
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

pub fn failures_table(failures: &[Failure]) -> Table {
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

pub fn winners_text(heading: &str, spans: &[Span]) -> String {
    let line = |Span { from, to, protocols }: &Span| {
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
