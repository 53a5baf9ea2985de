//! A sweep as text, as CSV and as a chart.

use std::collections::BTreeSet;

use indexmap::IndexSet;
use maud::Markup;

use super::chart::{ChartSeries, LineChart, WinnerMap};
use super::estimate::{ranked_by, tail_notes};
use super::output::{Printable, Table, cell};
use super::plan::percent;
use crate::model::{Objective, Protocol, Response};
use crate::report::{Latencies, Placement, Sweep, SweepAxis, SweepPoint};

/// The most sentences on the winners' tails. The JSON has every one.
const MAX_TAIL_NOTES: usize = 6;

impl SweepPoint {
    /// In the order of the axes.
    fn position(&self) -> [f64; 3] {
        [self.n as f64, self.min_distance_km, self.p_slow]
    }

    fn result(&self, protocol: Protocol) -> Option<&Placement> {
        self.results.iter().find(|result| result.protocol == protocol)
    }

    fn winners_text(&self) -> String {
        let names: Vec<_> = self.winners.iter().map(|winner| winner.name()).collect();
        let names = if names.is_empty() { "-".into() } else { names.join("=") };
        if self.proven { names } else { names + "?" }
    }

    /// The mean, p50 and p99 of the first winner.
    fn winners_latencies(&self) -> [String; 3] {
        self.results.first().map_or(["-"; 3].map(String::from), |best| best.latencies.cells(2))
    }

    fn latency_text(&self, protocol: Protocol) -> String {
        match self.result(protocol) {
            Some(result) if result.optimal => cell(result.objective_latency.ms(), 2),
            Some(result) => {
                format!("{:.2} (gap {})", result.objective_latency.ms(), percent(result.gap))
            }
            None => "-".into(),
        }
    }
}

impl Sweep {
    /// Each axis with several values, and its index.
    fn varied(&self) -> Vec<(usize, &SweepAxis)> {
        self.axes.iter().enumerate().filter(|(_, axis)| axis.values.len() > 1).collect()
    }

    /// Words for each axis that has a single value.
    fn fixed(&self) -> Vec<String> {
        let [n, km, p_slow] = self.points[0].position();
        let spacing = if km > 0.0 { format!("≥ {km} km apart") } else { "any spacing".into() };
        let words = [format!("{n} replicas"), spacing, format!("p_slow {p_slow}")];
        let stays = self.axes.iter().map(|axis| axis.values.len() == 1);
        words.into_iter().zip(stays).filter_map(|(words, stays)| stays.then_some(words)).collect()
    }

    fn objective_name(&self) -> String {
        match self.objective {
            Objective::Mean => "Mean latency".into(),
            percentile => format!("{percentile} latency"),
        }
    }

    /// The notes on the winners' p99, without repeats.
    fn tail_notes(&self) -> Vec<String> {
        let winners = self.points.iter().filter_map(|point| point.results.first());
        let notes: IndexSet<String> = winners.flat_map(|winner| tail_notes(&winner.tail)).collect();
        notes.into_iter().take(MAX_TAIL_NOTES).collect()
    }

    /// The widest gap, unless every search finished.
    fn widest_gap(&self) -> Option<String> {
        let results = self.points.iter().flat_map(|point| &point.results);
        let widest = percent(results.map(|result| result.gap).fold(0.0, f64::max));
        self.points.iter().any(|point| !point.proven).then(|| format!("gaps up to {widest}"))
    }

    pub fn chart(&self) -> Markup {
        let full =
            if self.inputs.settings.response == Response::Full { ", full response" } else { "" };
        let mut settings = self.fixed().join(", ") + full;
        if self.objective != Objective::Mean {
            settings += &format!(", by {}", self.objective);
        }
        let title = |what: &str| match self.widest_gap() {
            Some(gaps) => format!("Not proven, {gaps}: {settings}"),
            None => format!("{what}: {settings}"),
        };
        let names = self.inputs.protocols.iter().map(Protocol::to_string);
        let varied = self.varied();
        if let [(_, y), (_, x)] = varied[..] {
            let index =
                |winner| self.inputs.protocols.iter().position(|protocol| protocol == winner);
            let rows = self.points.chunks(x.values.len()).map(|row| {
                row.iter().map(|point| point.winners.iter().filter_map(index).collect()).collect()
            });
            let map = WinnerMap {
                title: title("Fastest protocol"),
                x_label: x.label.into(),
                y_label: y.label.into(),
                columns: x.values.iter().map(f64::to_string).collect(),
                rows: y.values.iter().map(f64::to_string).zip(rows).collect(),
                names: names.collect(),
            };
            return map.svg();
        }
        let x = varied.first().map_or(0, |&(index, _)| index);
        let series = self.inputs.protocols.iter().zip(names).map(|(&protocol, name)| {
            let latency = |point: &SweepPoint| Some(point.result(protocol)?.objective_latency.ms());
            let points = self.points.iter().map(|point| (point.position()[x], latency(point)));
            ChartSeries { name, points: points.collect() }
        });
        let chart = LineChart {
            title: title("Best latency"),
            x_label: self.axes[x].label.into(),
            y_label: format!("{} (ms)", self.objective_name()),
            series: series.collect(),
            x_is_time: false,
            marker: None,
        };
        chart.svg()
    }

    /// A cell for each point. The second axis runs down the page, since it is usually the longer.
    fn map(&self, across: &SweepAxis, down: &SweepAxis, text: fn(&SweepPoint) -> String) -> Table {
        let header = across.values.iter().map(|value| format!("{} = {value}", across.name));
        let rows = down.values.iter().enumerate().map(|(i, value)| {
            let points = self.points[i..].iter().step_by(down.values.len());
            [value.to_string()].into_iter().chain(points.map(text)).collect::<Vec<_>>()
        });
        Table::new([down.name.to_owned()].into_iter().chain(header), rows)
    }

    fn latencies(&self) -> Table {
        let varied = self.varied();
        let header = varied.iter().map(|(_, axis)| axis.name);
        let header =
            header.chain(self.inputs.protocols.iter().map(|p| p.name())).chain(["fastest"]);
        let header = header.chain(Latencies::COLUMNS);
        let rows = self.points.iter().map(|point| {
            let position = varied.iter().map(|&(i, _)| point.position()[i].to_string());
            let latencies =
                self.inputs.protocols.iter().map(|&protocol| point.latency_text(protocol));
            let winner = [point.winners_text()].into_iter().chain(point.winners_latencies());
            position.chain(latencies).chain(winner).collect::<Vec<_>>()
        });
        Table::new(header, rows)
    }
}

impl Printable for Sweep {
    fn rows(&self) -> Table {
        let header = self.axes.iter().map(|axis| axis.name).chain(Placement::COLUMNS);
        let rows = self.points.iter().flat_map(|point| {
            let placed = point.results.iter().map(|result| {
                let wins = point.winners.contains(&result.protocol);
                let unnoted = vec![wins.to_string(), String::new()];
                [result.cells(), unnoted, result.last_cells(self.objective)].concat()
            });
            let unplaced = point.unplaced.iter().map(|unplaced| {
                let blanks = vec![String::new(); Placement::COLUMNS.len()];
                let last = Placement::LAST_COLUMNS.map(|name| {
                    if name == "objective" { self.objective.name() } else { "" }.to_owned()
                });
                [
                    &[unplaced.protocol.to_string()],
                    &blanks[..],
                    std::slice::from_ref(&unplaced.reason),
                    &last,
                ]
                .concat()
            });
            let position = point.position().map(|value| value.to_string());
            placed.chain(unplaced).map(move |cells| [position.to_vec(), cells].concat())
        });
        Table::new(header.chain(["fastest", "note"]).chain(Placement::LAST_COLUMNS), rows)
    }

    fn text(&self) -> String {
        let (table, legend) = match self.varied()[..] {
            [(_, across), (_, down)] => {
                let winners = self.map(across, down, SweepPoint::winners_text);
                let figures = self.map(across, down, |point| point.winners_latencies().join(" / "));
                let tables = format!("{winners}\nIts latency_ms / p50_ms / p99_ms:\n{figures}");
                (tables, "The fastest protocol".into())
            }
            _ => (self.latencies().to_string(), format!("{} in ms", self.objective_name())),
        };
        let settings = [vec![self.inputs.workload()], self.fixed()].concat().join(", ");
        let mut notes = vec![format!("{legend}, each at its best placement; = marks a tie.")];
        notes.push(format!("{settings}."));
        notes.push(ranked_by(self.objective));
        notes.extend(self.tail_notes());
        notes.extend(self.widest_gap().map(|gaps| {
            format!("? marks where time ran out, with {gaps}. Raise --time-limit to narrow them.")
        }));
        let unplaced = self.points.iter().flat_map(|point| &point.unplaced);
        let reasons: BTreeSet<_> = unplaced.map(|unplaced| &unplaced.reason).collect();
        notes.extend(reasons.into_iter().map(|reason| format!("- marks where {reason}.")));
        format!("{table}\n{}", notes.join("\n"))
    }
}
