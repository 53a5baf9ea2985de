//! A plan as text, as rows and as a page.

use super::result::{Change, Entry, Plan, Spread};
use crate::advice::predict::Evaluator;
use crate::cli::offline::plan_page::PlanPage;
use crate::cli::offline::planner::{Placement, percent};
use crate::model::Protocol;
use crate::render::estimate::{
    RESILIENCE_LEGEND, guidelines_text, ranked_by, tail_notes, winners_text,
};
use crate::render::{Printable, Table, cell, layouts, notes};
use crate::report::Lines;
use crate::report::{Latencies, Resilience};

impl Change {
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

impl Entry {
    fn resilience(&self) -> Resilience {
        Resilience { survives: self.explanation.survives, one_down_ms: self.one_down_ms }
    }
}

impl Plan {
    /// The ranking, with the columns that have something to say.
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
            let Entry { placement, moves, explanation, members, .. } = entry;
            let worst = explanation.worst_client.as_ref().map(|worst| worst.latency_ms.ms());
            let [mean, p50, p99] = placement.latencies.cells(2);
            let mut row = vec![placement.protocol.to_string(), mean, p50, p99, cell(worst, 2)];
            row.extend(entry.resilience().cells().into_iter().filter(|_| self.shows_resilience()));
            row.extend(unfinished.then(|| percent(placement.gap)));
            row.extend(moves.map(|moves| moves.to_string()));
            row.push(placement.leader.clone().unwrap_or_else(|| "-".into()));
            row.push(members.join(", "));
            row.extend(has_sets.then(|| placement.fast_set.join(", ")));
            row
        });
        Table::new(header, rows)
    }

    /// What to know about the ranking, a line each.
    fn notes(&self) -> String {
        let unfinished = self.results.iter().any(|entry| !entry.finished);
        let mut notes = format!("{}\n{}\n", self.summary.join("\n"), ranked_by(self.objective));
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

    pub(super) fn page<'a>(&'a self, evaluator: &'a Evaluator<'a>) -> PlanPage<'a> {
        let winner = &self.results[0];
        let mut assumptions = self.notes();
        if !self.left_out.is_empty() {
            assumptions += &format!("Left out: {}.", self.left_out.join(", "));
        }
        PlanPage {
            evaluator,
            winner: &winner.deployment,
            runner_up: self.results.get(1).map(|entry| &entry.deployment),
            ranking: self.table(),
            steps: winner.change.as_ref().map(|change| change.text(winner.placement.protocol)),
            assumptions,
        }
    }

    fn shows_resilience(&self) -> bool {
        Resilience::matters(self.results.iter().map(|entry| entry.placement.protocol))
    }

    /// What the winner survives, beside what it is weighed against.
    fn tolerance_notes(&self, winner: &Entry) -> Vec<String> {
        let survives = winner.explanation.survives;
        let mut notes = vec![format!("The first {}.", layouts::survives(survives))];
        notes.extend(self.results.iter().find_map(|other| {
            winner.resilience().trade(
                winner.placement.protocol,
                other.resilience(),
                other.placement.protocol,
            )
        }));
        let today = self.survives_today;
        if let Some(today) = today.filter(|&today| !survives.covers(today)) {
            notes.push(format!("That is less than today's, which {}.", layouts::survives(today)));
        }
        notes.extend(self.one_per_site.iter().map(|Spread { placement, survives }| {
            format!(
                "With one replica a site, the best is {:.2}, at {}, and {}.",
                placement.cost,
                placement.replicas.join(", "),
                layouts::survives(*survives)
            )
        }));
        notes
    }
}

impl Printable for Plan {
    fn rows(&self) -> Table {
        let rows = self.results.iter().map(|Entry { placement, moves, explanation, .. }| {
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
        if let Some(Entry { placement, change: Some(change), .. }) = self.results.first() {
            parts.push(change.text(placement.protocol));
        }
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
