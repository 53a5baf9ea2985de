//! Charts in a frame: lines, cumulative latency, a scatter plot and a grid of winners.

use maud::{Markup, html};

use super::frame::{
    AxisTick, BOTTOM, ChartAxis, Frame, LEFT, Pen, Plane, RIGHT, TOP, fit, rule, text, text_width,
};

/// More marks than this would hide the line.
const MARKS_A_SERIES: usize = 12;

pub struct ChartSeries {
    pub name: String,
    /// In order of x. `None` is a gap.
    pub points: Vec<(f64, Option<f64>)>,
}

impl ChartSeries {
    /// The stretches between gaps.
    fn runs(&self) -> Vec<Vec<(f64, f64)>> {
        let known = |&(x, y): &(f64, Option<f64>)| {
            Some((x, y?)).filter(|(x, y)| x.is_finite() && y.is_finite())
        };
        let runs = self.points.split(|point| known(point).is_none());
        runs.filter(|run| !run.is_empty())
            .map(|run| run.iter().filter_map(known).collect())
            .collect()
    }
}

pub struct LineChart {
    pub title: String,
    pub x_label: String,
    pub y_label: String,
    pub series: Vec<ChartSeries>,
    /// Whether x is in Unix milliseconds, to be labelled in UTC.
    pub x_is_time: bool,
    /// A labelled vertical line.
    pub marker: Option<(f64, String)>,
}

/// A stretch of x that is shaded, with a flag where it starts.
pub struct Band {
    pub from: f64,
    /// `None` if the band has not ended.
    pub to: Option<f64>,
    pub label: String,
}

impl LineChart {
    pub fn svg(&self) -> Markup {
        self.svg_with(&[])
    }

    /// `bands` are in order of their start.
    pub fn svg_with(&self, bands: &[Band]) -> Markup {
        let points = || self.series.iter().flat_map(|series| &series.points);
        let marker = self.marker.as_ref().filter(|(x, _)| x.is_finite());
        let xs = points().map(|&(x, _)| x).chain(marker.map(|&(x, _)| x));
        let plane = Plane {
            x: if self.x_is_time { ChartAxis::time(xs) } else { ChartAxis::tight(xs) },
            y: ChartAxis::padded(points().filter_map(|&(_, y)| y)),
        };
        let frame = Frame {
            title: &self.title,
            x_label: &self.x_label,
            y_label: &self.y_label,
            legend: self.series.iter().map(|series| series.name.as_str()).collect(),
            sample: line_sample,
        };
        let middle = f64::midpoint(LEFT, RIGHT);
        frame.around(html! {
            @if points().any(|(_, y)| y.is_some_and(f64::is_finite)) {
                (plane.grid())
                (shade(bands, &plane))
                @for (index, series) in self.series.iter().enumerate() {
                    (draw(series, Pen { index }, &plane))
                }
                @if let Some((x, label)) = marker {
                    @let x = plane.place_x(*x);
                    @let (shift, anchor) = if x > middle { (-4.0, "end") } else { (4.0, "start") };
                    (rule((x, TOP - 14.0), (x, BOTTOM), 0.8))
                    (text(x + shift, TOP - 3.0, anchor, &fit(label, 28)))
                }
            } @else {
                (text(middle, f64::midpoint(TOP, BOTTOM), "middle", "No data"))
            }
        })
    }
}

fn line_sample(pen: Pen, x: f64, y: f64) -> Markup {
    html! { (pen.line(&format!("M{:.1} {y}h32", x - 16.0))) (pen.marks([(x, y)])) }
}

/// The latest bands are the first to get room for a label.
fn shade(bands: &[Band], plane: &Plane) -> Markup {
    let ChartAxis { low, high, .. } = plane.x;
    let mut free_until = RIGHT + 20.0;
    let mut drawn = Vec::new();
    for band in bands.iter().rev().filter(|band| band.to.is_none_or(|to| to >= low)) {
        let left = plane.place_x(band.from.clamp(low, high));
        let width = (plane.place_x(band.to.unwrap_or(high).clamp(low, high)) - left).max(1.5);
        let label_width = text_width(&band.label);
        let start = (left + 8.0).min(RIGHT + 20.0 - label_width);
        let start = if start < left + 8.0 { left - 8.0 - label_width } else { start };
        let has_room = (start + label_width).max(left) <= free_until;
        free_until = free_until.min(if has_room { start.min(left) } else { left } - 8.0);
        drawn.push(html! {
            path d=(format!("M{left:.1} {TOP}h{width:.1}V{BOTTOM}H{left:.1}z")) fill-opacity="0.09" {}
            (rule((left, TOP), (left, BOTTOM), 0.5))
            path d=(format!("M{left:.1} {TOP}l-5-10h10z")) {}
            @if has_room { (text(start, TOP - 2.0, "start", &band.label)) }
        });
    }
    html! { @for band in drawn { (band) } }
}

fn draw(series: &ChartSeries, pen: Pen, plane: &Plane) -> Markup {
    let every = series.points.len().div_ceil(MARKS_A_SERIES).max(1);
    let mut path = String::new();
    let mut marks = Vec::new();
    for run in series.runs() {
        for (i, (x, y)) in run.into_iter().map(|point| plane.place(point)).enumerate() {
            path += &format!("{}{x:.1} {y:.1}", if i == 0 { 'M' } else { 'L' });
            // Every run starts with a mark, so a lone point between two gaps shows.
            if i % every == 0 {
                marks.push((x, y));
            }
        }
    }
    html! { (pen.line(&path)) (pen.marks(marks)) }
}

/// How many requests are done within each latency.
pub struct Cumulative<'a> {
    pub title: &'a str,
    pub curves: Vec<Curve>,
}

pub struct Curve {
    pub name: String,
    /// Milliseconds, and the share that is done within them, in rising order.
    pub points: Vec<(f64, f64)>,
    pub p50_ms: f64,
    pub p99_ms: f64,
}

impl Cumulative<'_> {
    pub fn svg(&self) -> Markup {
        let tick = |value: f64| AxisTick { value, label: format!("{:.0}", value * 100.0) };
        let plane = Plane {
            x: ChartAxis::padded(self.curves.iter().map(|curve| curve.p99_ms * 1.05).chain([0.0])),
            y: ChartAxis { low: 0.0, high: 1.0, ticks: [0.0, 0.25, 0.5, 0.75].map(tick).into() },
        };
        let name = |Curve { name, p50_ms, p99_ms, .. }: &Curve| {
            format!("{name}: p50 {p50_ms:.1}, p99 {p99_ms:.1}")
        };
        let names: Vec<String> = self.curves.iter().map(name).collect();
        let frame = Frame {
            title: self.title,
            x_label: "ms",
            y_label: "% done",
            legend: names.iter().map(String::as_str).collect(),
            sample: line_sample,
        };
        frame.around(html! {
            (plane.grid())
            @for (share, name) in [(0.5, "p50"), (0.99, "p99")] {
                @let (_, y) = plane.place((0.0, share));
                (rule((LEFT, y), (RIGHT, y), 0.4))
                (text(LEFT + 2.0, y + 16.0, "start", name))
            }
            @for (index, curve) in self.curves.iter().enumerate() {
                @let pen = Pen { index };
                (pen.line(&stairs(curve, &plane)))
                (pen.marks([plane.place((curve.p50_ms, 0.5)), plane.place((curve.p99_ms, 0.99))]))
            }
        })
    }
}

/// A slope would invent latencies between those of two clients.
fn stairs(curve: &Curve, plane: &Plane) -> String {
    let mut path = String::new();
    for &point in curve.points.iter().filter(|&&(ms, _)| ms <= plane.x.high) {
        let (x, y) = plane.place(point);
        if path.is_empty() {
            let (_, floor) = plane.place((0.0, 0.0));
            path = format!("M{x:.1} {floor:.1}");
        }
        path += &format!("H{x:.1}V{y:.1}");
    }
    path
}

/// Two figures that should be equal, on one scale, with the diagonal where they are.
pub struct ScatterPlot {
    pub title: String,
    pub x_label: String,
    pub y_label: String,
    pub series: Vec<ChartSeries>,
}

impl ScatterPlot {
    pub fn svg(&self) -> Markup {
        let points: Vec<_> = self.series.iter().map(|series| series.runs().concat()).collect();
        let axis = || ChartAxis::padded(points.iter().flatten().flat_map(|&(x, y)| [x, y]));
        let plane = Plane { x: axis(), y: axis() };
        let frame = Frame {
            title: &self.title,
            x_label: &self.x_label,
            y_label: &self.y_label,
            legend: self.series.iter().map(|series| series.name.as_str()).collect(),
            sample: |pen, x, y| pen.marks([(x + 8.0, y)]),
        };
        frame.around(html! {
            (plane.grid())
            (rule((LEFT, BOTTOM), (RIGHT, TOP), 0.6))
            @for (index, points) in points.iter().enumerate() {
                (Pen { index }.marks(points.iter().map(|&point| plane.place(point))))
            }
        })
    }
}

/// More labels than this along one side would collide.
const LABELS_A_SIDE: usize = 11;

/// A grid that shows who wins in each cell. Winners that tie share the cell.
pub struct WinnerMap {
    pub title: String,
    pub x_label: String,
    pub y_label: String,
    pub columns: Vec<String>,
    /// From the bottom up: a label, and each cell's winners as indices into `names`.
    pub rows: Vec<(String, Vec<Vec<usize>>)>,
    pub names: Vec<String>,
}

impl WinnerMap {
    pub fn svg(&self) -> Markup {
        let width = (RIGHT - LEFT) / self.columns.len() as f64;
        let height = (BOTTOM - TOP) / self.rows.len() as f64;
        let frame = Frame {
            title: &self.title,
            x_label: &self.x_label,
            y_label: &self.y_label,
            legend: self.names.iter().map(String::as_str).collect(),
            sample: |pen, x, y| tile(pen, x - 8.0, y - 8.0, 24.0, 16.0),
        };
        let every = |count: usize| count.div_ceil(LABELS_A_SIDE).max(1);
        frame.around(html! {
            @for (i, label) in self.columns.iter().enumerate().step_by(every(self.columns.len())) {
                (text(LEFT + (i as f64 + 0.5) * width, BOTTOM + 18.0, "middle", &fit(label, 6)))
            }
            @for (j, (label, cells)) in self.rows.iter().enumerate() {
                @let y = BOTTOM - (j + 1) as f64 * height;
                @if j % every(self.rows.len()) == 0 {
                    (text(LEFT - 6.0, y + height / 2.0 + 5.0, "end", &fit(label, 6)))
                }
                @for (i, winners) in cells.iter().enumerate() {
                    (cell(winners, LEFT + i as f64 * width, y, width * 0.92, height * 0.92))
                }
            }
        })
    }
}

fn cell(winners: &[usize], x: f64, y: f64, width: f64, height: f64) -> Markup {
    let share = height / winners.len() as f64;
    html! {
        @if winners.is_empty() { (text(x + width / 2.0, y + height / 2.0 + 5.0, "middle", "–")) }
        @for (i, &winner) in winners.iter().enumerate() {
            (tile(Pen { index: winner }, x, y + i as f64 * share, width, share))
        }
    }
}

fn tile(pen: Pen, x: f64, y: f64, width: f64, height: f64) -> Markup {
    let path = format!("M{x:.1} {y:.1}h{width:.1}v{height:.1}h-{width:.1}z");
    html! {
        path d=(path) fill=(pen.colour()) fill-opacity="0.3" {}
        (pen.marks([(x + width / 2.0, y + height / 2.0)]))
    }
}
