//! A plan as one page, to send to someone who has no quorumscope.

use std::path::Path;

use anyhow::{Context, Result};
use maud::{Markup, html};
use regex::Regex;

use crate::advice::predict::Evaluator;
use crate::advice::predict::details::{self, Panel};
use crate::advice::state::ClusterState;
use crate::advice::what_if::with_leader;
use crate::model::{Deployment, Latency, RttMatrix};
use crate::render::estimate::failures_table;
use crate::render::html::{document, table};
use crate::render::{Table, cell, layouts, pictures};
use crate::report::picture::{Picture, Side};
use crate::util::error::bad;

/// A larger table of round trips would be most of the file.
const MOST_SITES_IN_A_TABLE: usize = 60;

pub struct PlanPage<'a> {
    pub evaluator: &'a Evaluator<'a>,
    pub winner: &'a Deployment,
    pub runner_up: Option<&'a Deployment>,
    pub ranking: Table,
    /// The way from today's placement to the winner, a line each.
    pub steps: Option<String>,
    /// What the figures rest on, a line each.
    pub assumptions: String,
}

impl PlanPage<'_> {
    pub fn save(&self, path: &Path) -> Result<()> {
        std::fs::write(path, document("Plan", None, self.body()?))
            .map_err(|error| bad!("cannot write {}: {error}", path.display()))
    }

    fn body(&self) -> Result<Markup> {
        let evaluator = self.evaluator;
        let matrix = &evaluator.state.network.matrix;
        let today = self.today();
        let compared = match &today {
            Some(today) => vec![("Today", today), ("Best", self.winner)],
            None => [("Best", self.winner)]
                .into_iter()
                .chain(self.runner_up.map(|second| ("Runner-up", second)))
                .collect(),
        };
        let clients: Vec<_> =
            compared.iter().map(|(_, each)| details::clients(evaluator, each, None)).collect();
        let panels: Vec<Panel> = compared
            .iter()
            .zip(&clients)
            .map(|(&(title, deployment), clients)| Panel { title, deployment, clients })
            .collect();
        let picture = details::picture(evaluator, &panels).context("the plan cannot be drawn")?;
        let unpriced = today.is_none() && !evaluator.state.today.replicas.is_empty();
        Ok(html! {
            p.quiet { "quorumscope · plan" }
            header #verdict {
                (self.verdict(&picture, today.is_some()))
                @if unpriced { p { "Today's replicas are not drawn: they cannot serve these clients with that protocol." } }
            }
            (pictures::all(&picture, |a, b| matrix.trip(a, b).map(Latency::ms)))
            section #ranking { h2 { "Ranking, fastest first" } (table(&self.ranking)) }
            @if let Some(steps) = &self.steps {
                section #steps { h2 { "Steps" } @for line in steps.lines() { p { (line) } } }
            }
            section #failures {
                h2 { "After a failure" }
                div.pair { @for (title, deployment) in &compared { div {
                    p.title { (title) }
                    (table(&failures_table(&details::failures(evaluator, deployment).rows)))
                    p.quiet { (layouts::survival(evaluator.survival(deployment))) }
                } } }
                p.quiet { "Clients at a lost site go with it, and leave the mean." }
            }
            section #assumptions {
                h2 { "Assumptions" }
                ul {
                    li { "Every figure is predicted from round trips. Load on the replicas is not modelled." }
                    @for line in self.assumptions.lines() { li { (line) } }
                }
            }
            section #inputs {
                h2 { "Inputs" }
                p { code { (command_line()) } }
                details { summary { "Sites and clients" } (table(&sites(&picture))) }
                details { summary { "Round trips, in ms" } (round_trips(matrix, &picture)) }
            }
            footer.quiet { "Written by quorumscope " (env!("CARGO_PKG_VERSION")) "." }
        })
    }

    /// No flag names today's protocol, so it is the winner's. A leader that is not named is the
    /// best, so that the gain is not overstated.
    fn today(&self) -> Option<Deployment> {
        let ClusterState { today, group, .. } = &self.evaluator.state;
        let asked = today.running(self.winner.protocol, group.today.leader);
        with_leader(self.evaluator, &asked).ok().filter(|_| !today.replicas.is_empty())
    }

    fn verdict(&self, picture: &Picture, has_today: bool) -> Markup {
        let objective = picture.objective;
        let figure = |side: &Side| side.figures.of(objective);
        let best = &picture.sides[usize::from(has_today)];
        let protocol = best.layout.protocol;
        html! {
            h1 {
                (protocol) " at " (layouts::members(&best.layout).join(", "))
                @if let Some(leader) = &best.layout.leader { ", led from " (leader) }
                ": a " (objective) " of " (figure(best))
                @if has_today { ", against " (figure(&picture.sides[0])) " today" }
                "."
            }
            @if has_today {
                p {
                    "Today's replicas are taken to run " (protocol)
                    @if protocol.has_leader() && self.evaluator.state.group.today.leader.is_none() { ", under their best leader" }
                    "."
                }
            }
        }
    }
}

/// Without any name and password in a URL.
fn command_line() -> String {
    let words: Vec<String> =
        std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned()).collect();
    let login = Regex::new("://[^/]*@").expect("a valid pattern");
    let shown = words.iter().map(|word| {
        let word = login.replace_all(word, "://");
        let is_plain = word.chars().all(|c| c.is_alphanumeric() || "-_=,./:".contains(c));
        match shlex::try_quote(&word) {
            Ok(quoted) if !is_plain || word.is_empty() => quoted.into_owned(),
            _ => word.to_string(),
        }
    });
    format!("quorumscope {}", shown.collect::<Vec<_>>().join(" "))
}

fn sites(picture: &Picture) -> Table {
    let rows = picture.sites.iter().map(|site| {
        let client = picture.sides[0].clients.iter().find(|client| client.name == site.name);
        [
            site.name.clone(),
            site.region_name().into(),
            cell(site.location.map(|place| place.latitude()), 2),
            cell(site.location.map(|place| place.longitude()), 2),
            cell(client.map(|client| client.share * 100.0), 1),
        ]
    });
    Table::new(["site", "region", "latitude", "longitude", "requests, %"], rows)
}

/// From every site. With very many, only to those that hold a member.
fn round_trips(matrix: &RttMatrix, picture: &Picture) -> Markup {
    let holds_member = |name: &str| {
        let layouts = picture.sides.iter().map(|side| &side.layout);
        layouts.flat_map(|each| each.replicas.iter().chain(&each.learners)).any(|each| each == name)
    };
    let mut targets: Vec<usize> = matrix.ids().collect();
    if targets.len() > MOST_SITES_IN_A_TABLE {
        targets.retain(|&site| holds_member(matrix.name(site)));
    }
    let row = |source: usize| {
        let cells = targets.iter().map(|&target| match matrix.trip(source, target) {
            _ if source == target => String::new(),
            Some(trip) if trip.is_finite() => cell(trip.ms(), 1),
            Some(_) => "×".into(),
            None => "?".into(),
        });
        [matrix.name(source).to_owned()].into_iter().chain(cells).collect::<Vec<_>>()
    };
    let header = ["from \\ to"].into_iter().chain(targets.iter().map(|&site| matrix.name(site)));
    html! {
        (table(&Table::new(header, matrix.ids().map(row))))
        p.quiet { "× is a cut link, and ? one that was not measured." }
    }
}
