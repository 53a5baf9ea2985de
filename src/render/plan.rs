//! A plan as text, as CSV and as a page.

use maud::{Markup, html};

use super::estimate::{
    RESILIENCE_LEGEND, failures_table, guidelines_text, ranked_by, tail_notes, winners_text,
};
use super::html::{document, table};
use super::output::{Printable, Table, cell};
use super::{layouts, notes, pictures};
use crate::formats::names;
use crate::model::{Latency, Objective, Protocol, RttMatrix, Settings};
use crate::report::picture::{Picture, Side};
use crate::report::{
    Latencies, Lines, Migration, ModelInputs, OnePerSite, Placement, Plan, PlanEntry, PlanPage,
    Resilience, TodayOnPage,
};

/// A larger table of round trips would be most of the page's file.
const MAX_SITES_IN_A_TABLE: usize = 60;

impl ModelInputs {
    /// The clients and the model's settings, as the start of a sentence.
    pub(super) fn workload(&self) -> String {
        let Settings { model, response, write_ratio, reads, overhead, .. } = &self.settings;
        let mut parts = vec![match self.clients[..] {
            [only] => format!("Clients at {}", self.matrix.name(only)),
            _ => format!("Clients at {} sites", self.clients.len()),
        }];
        parts.extend([format!("{model} model"), format!("{response} response")]);
        parts.extend(
            (*write_ratio < 1.0).then(|| format!("write ratio {write_ratio}, {reads} reads")),
        );
        parts.extend((*overhead > Latency::ZERO).then(|| format!("{overhead} overhead")));
        parts.join(", ")
    }

    /// The workload with each protocol's p_slow, and the commit rule unless it is a plain majority.
    pub fn lines(&self) -> Vec<String> {
        let slow = || self.protocols.iter().copied().filter(|protocol| protocol.has_slow_path());
        let p_slow = |protocol| self.settings.tuning(protocol).p_slow;
        let ratios = slow().next().map(p_slow).map(|first| {
            match slow().all(|other| p_slow(other) == first) {
                true => first.to_string(),
                false => names::list(slow().map(|each| format!("{} for {each}", p_slow(each)))),
            }
        });
        let ratios = ratios.map(|ratios| format!(", p_slow {ratios}")).unwrap_or_default();
        let mut lines = vec![format!("{}{ratios}.", self.workload())];
        lines.extend(layouts::rule(&self.settings.replication, &self.matrix));
        lines
    }
}

impl Placement {
    pub const COLUMNS: [&str; 7] =
        ["protocol", "replicas", "leader", "latency_ms", "optimal", "lower_bound_ms", "gap"];

    pub fn cells(&self) -> Vec<String> {
        vec![
            self.protocol.to_string(),
            self.replicas.join(","),
            self.leader.clone().unwrap_or_default(),
            format!("{:.3}", self.latencies.latency_ms.ms()),
            self.optimal.to_string(),
            format!("{:.3}", self.lower_bound_ms.ms()),
            format!("{:.4}", self.gap),
        ]
    }

    /// These columns end a row of CSV, since scripts may rely on the positions of the others.
    pub const LAST_COLUMNS: [&str; 6] =
        ["p50_ms", "p99_ms", "objective", "witnesses", "learners", "fast_set"];

    pub fn last_cells(&self, objective: Objective) -> Vec<String> {
        let [_, p50, p99] = self.latencies.cells(3);
        let sets = [&self.witnesses, &self.learners, &self.fast_set].map(|sites| sites.join(","));
        [[p50, p99, objective.to_string()], sets].concat()
    }
}

/// A gap in per cent, rounded up so that it never claims more than was proven.
pub(super) fn percent(gap: f64) -> String {
    format!("{:.1} %", (gap * 1000.0).ceil() / 10.0)
}

impl Migration {
    fn text(&self, protocol: Protocol) -> String {
        match self {
            Self::Steps(steps) if steps.lines().is_empty() => "That is today's placement.\n".into(),
            Self::Steps(steps) => {
                let mut text = format!("To get there, in a cluster that runs {protocol}:\n");
                for (number, step) in (1..).zip(steps.lines()) {
                    text += &format!("  {number}. {step}\n");
                }
                text
            }
            Self::NoSafeSteps(why) => format!("No order of steps gets there safely: {why}.\n"),
        }
    }
}

impl PlanEntry {
    fn resilience(&self) -> Resilience {
        Resilience { survives: self.explanation.survives, one_down_ms: self.one_down_ms }
    }
}

impl Plan {
    /// The ranking, without the columns that would be empty or alike in every row.
    fn table(&self) -> Table {
        let unfinished = self.results.iter().any(|entry| !entry.finished);
        let moved = self.results.iter().any(|entry| entry.moves.is_some());
        let has_sets = self.results.iter().any(|entry| !entry.placement.fast_set.is_empty());
        let mut header = [&["protocol"][..], &Latencies::COLUMNS, &["worst_client_ms"]].concat();
        header.extend(Resilience::COLUMNS.into_iter().filter(|_| self.shows_resilience()));
        header.extend(unfinished.then_some("gap").into_iter().chain(moved.then_some("moves")));
        header.extend(["leader", "replicas"]);
        header.extend(has_sets.then_some("fast set"));
        let rows = self.results.iter().map(|entry| {
            let PlanEntry { placement, moves, explanation, layout, .. } = entry;
            let worst = explanation.worst_client.as_ref().map(|worst| worst.latency_ms.ms());
            let [mean, p50, p99] = placement.latencies.cells(2);
            let mut row = vec![placement.protocol.to_string(), mean, p50, p99, cell(worst, 2)];
            row.extend(entry.resilience().cells().into_iter().filter(|_| self.shows_resilience()));
            row.extend(unfinished.then(|| percent(placement.gap)));
            row.extend(moves.map(|moves| moves.to_string()));
            row.push(placement.leader.clone().unwrap_or_else(|| "-".into()));
            row.push(layouts::members(layout).join(", "));
            row.extend(has_sets.then(|| placement.fast_set.join(", ")));
            row
        });
        Table::new(header, rows)
    }

    /// What to know about the ranking, a line each.
    fn notes(&self) -> String {
        let unfinished = self.results.iter().any(|entry| !entry.finished);
        let mut notes =
            format!("{}\n{}\n", self.inputs.lines().join("\n"), ranked_by(self.objective));
        if let Some(ms) = self.results.first().and_then(|best| best.p99_worse_by_ms) {
            notes += &format!("The first of these makes p99 {ms:.1} ms worse than today's.\n");
        }
        notes += if unfinished {
            "Time ran out, so a placement with a gap is not proven optimal: another may be that \
             much faster. Raise --time-limit to narrow it.\n"
        } else {
            "Each protocol's first placement is proven optimal.\n"
        };
        notes.extend(self.unplaced.iter().map(|u| format!("{}: {}.\n", u.protocol, u.reason)));
        if let Some(winner) = self.results.first() {
            let mut sentences = tail_notes(&winner.placement.tail);
            sentences.extend(self.tolerance_notes(winner));
            sentences.push(notes::checked(winner.placement.protocol, winner.placement.checked));
            sentences.extend(self.shows_resilience().then(|| RESILIENCE_LEGEND.into()));
            sentences.extend(winner.explanation.timeout_warnings.lines());
            notes.extend(sentences.into_iter().map(|sentence| sentence + "\n"));
        }
        notes
    }

    /// The way from today's placement to the winner, a line for each step.
    fn steps(&self) -> Option<String> {
        let winner = self.results.first()?;
        Some(winner.migration.as_ref()?.text(winner.placement.protocol))
    }

    /// One self-contained page, to send to someone who has no quorumscope.
    pub fn html(&self, page: &PlanPage) -> String {
        let (matrix, picture) = (&self.inputs.matrix, &page.picture);
        let mut assumptions = self.notes();
        if !self.left_out.is_empty() {
            assumptions += &format!("Left out: {}.", self.left_out.join(", "));
        }
        let body = html! {
            p.quiet { "quorumscope · plan" }
            header #verdict {
                (page.verdict())
                @if page.today == TodayOnPage::Unusable { p { "Today's replicas are not drawn: they cannot serve these clients with that protocol." } }
            }
            (pictures::all(picture, |a, b| matrix.trip(a, b).map(Latency::ms)))
            section #ranking { h2 { "Ranking, fastest first" } (table(&self.table())) }
            @if let Some(steps) = self.steps() {
                section #steps { h2 { "Steps" } @for line in steps.lines() { p { (line) } } }
            }
            section #failures {
                h2 { "After a failure" }
                div.pair { @for (side, failures) in picture.sides.iter().zip(&page.failures) { div {
                    p.title { (side.title) }
                    (table(&failures_table(&failures.rows)))
                    p.quiet { (layouts::survival(failures.survives)) }
                } } }
                p.quiet { "Clients at a lost site go with it, and leave the mean." }
            }
            section #assumptions {
                h2 { "Assumptions" }
                ul {
                    li { "Every figure is predicted from round trips. Load on the replicas is not modelled." }
                    @for line in assumptions.lines() { li { (line) } }
                }
            }
            section #inputs {
                h2 { "Inputs" }
                p { code { (page.command_line) } }
                details { summary { "Sites and clients" } (table(&sites(picture))) }
                details { summary { "Round trips, in ms" } (round_trips(matrix, picture)) }
            }
            footer.quiet { "Written by quorumscope " (env!("CARGO_PKG_VERSION")) "." }
        };
        document("Plan", None, body)
    }

    fn shows_resilience(&self) -> bool {
        Resilience::matters(self.results.iter().map(|entry| entry.placement.protocol))
    }

    /// What the winner survives, compared with the other results and with today's deployment.
    fn tolerance_notes(&self, winner: &PlanEntry) -> Vec<String> {
        let survives = winner.explanation.survives;
        let mut notes = vec![format!("The first {}.", layouts::survives(survives))];
        notes.extend(self.results.iter().find_map(|other| {
            let [own, others] = [winner, other].map(|each| each.placement.protocol);
            winner.resilience().trade(own, other.resilience(), others)
        }));
        let today = self.survives_today;
        if let Some(today) = today.filter(|&today| !survives.covers(today)) {
            notes.push(format!("That is less than today's, which {}.", layouts::survives(today)));
        }
        notes.extend(self.one_per_site.iter().map(|OnePerSite { placement, survives }| {
            format!(
                "With one replica a site, the best is {:.2}, at {}, and {}.",
                placement.objective_latency,
                placement.replicas.join(", "),
                layouts::survives(*survives)
            )
        }));
        notes
    }
}

impl Printable for Plan {
    fn rows(&self) -> Table {
        let rows =
            self.results.iter().map(|PlanEntry { placement, moves, explanation, .. }| {
                let worst = explanation.worst_client.as_ref();
                let more = [
                    placement.rank.to_string(),
                    cell(moves.map(|moves| moves as f64), 0),
                    worst.map(|worst| worst.site.clone()).unwrap_or_default(),
                    cell(worst.map(|worst| worst.latency_ms.ms()), 3),
                ];
                [placement.cells(), more.into(), placement.last_cells(self.objective)].concat()
            });
        let more = ["rank", "moves", "worst_client", "worst_client_ms"];
        Table::new(Placement::COLUMNS.into_iter().chain(more).chain(Placement::LAST_COLUMNS), rows)
    }

    fn text(&self) -> String {
        let mut parts = vec![self.table().to_string(), self.notes()];
        parts.extend(self.steps());
        if let (Some(break_even), Some(winner)) = (&self.break_even, self.results.first()) {
            parts.push(format!("{}:\n{}", winner.placement.protocol, winner.explanation.text()));
            let doubt = if break_even.winners_proven { "" } else { " (not proven)" };
            let heading = format!("The fastest by p_slow, each at its best placement{doubt}");
            parts.push(winners_text(&heading, &break_even.winners_by_p_slow));
        }
        parts.extend(guidelines_text(&self.guidelines));
        parts.join("\n")
    }
}

impl PlanPage {
    fn verdict(&self) -> Markup {
        let Picture { objective, sides, .. } = &self.picture;
        let figure = |side: &Side| side.figures.of(*objective);
        let has_today = matches!(self.today, TodayOnPage::Drawn { .. });
        let best = &sides[usize::from(has_today)];
        let protocol = best.layout.protocol;
        html! {
            h1 {
                (protocol) " at " (layouts::members(&best.layout).join(", "))
                @if let Some(leader) = &best.layout.leader { ", led from " (leader) }
                ": a " (objective) " of " (figure(best))
                @if has_today { ", against " (figure(&sides[0])) " today" }
                "."
            }
            @if let TodayOnPage::Drawn { leader_is_given } = self.today {
                p {
                    "Today's replicas are taken to run " (protocol)
                    @if protocol.has_leader() && !leader_is_given { ", under their best leader" }
                    "."
                }
            }
        }
    }
}

fn sites(picture: &Picture) -> Table {
    let rows = picture.sites.iter().map(|site| {
        let client = picture.sides[0].clients.iter().find(|client| client.site == site.name);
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

/// The round trips from every site. With very many sites, only those to a site that holds a member.
fn round_trips(matrix: &RttMatrix, picture: &Picture) -> Markup {
    let holds_member = |name: &str| {
        let layouts = picture.sides.iter().map(|side| &side.layout);
        layouts.flat_map(|each| each.replicas.iter().chain(&each.learners)).any(|each| each == name)
    };
    let mut targets: Vec<usize> = matrix.ids().collect();
    if targets.len() > MAX_SITES_IN_A_TABLE {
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
