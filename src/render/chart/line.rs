use maud::{Markup, html};

use super::axis::Axis;
use super::frame::{BOTTOM, Frame, LEFT, Plane, RIGHT, TOP, fit, rule, text, text_width};
use super::pen::Pen;

/// More marks than this would hide the line.
const MARKS_A_SERIES: usize = 12;

pub struct Series {
    pub name: String,
    /// In order of x. `None` is a gap.
    pub points: Vec<(f64, Option<f64>)>,
}

impl Series {
    /// The stretches between gaps.
    pub(super) fn runs(&self) -> Vec<Vec<(f64, f64)>> {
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
    pub series: Vec<Series>,
    /// Whether x is in Unix milliseconds, to be labelled in UTC.
    pub x_is_time: bool,
    /// A labelled vertical line.
    pub marker: Option<(f64, String)>,
}

/// A stretch of x that is shaded, with a flag where it starts.
pub struct Band {
    pub from: f64,
    /// `None` if it still lasts.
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
            x: if self.x_is_time { Axis::time(xs) } else { Axis::tight(xs) },
            y: Axis::padded(points().filter_map(|&(_, y)| y)),
        };
        let frame = Frame {
            title: &self.title,
            x_label: &self.x_label,
            y_label: &self.y_label,
            legend: self.series.iter().map(|series| series.name.as_str()).collect(),
            sample: |pen, x, y| {
                html! { (pen.line(&format!("M{:.1} {y}h32", x - 16.0))) (pen.marks([(x, y)])) }
            },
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

/// The latest bands are the first to get room for a label.
fn shade(bands: &[Band], plane: &Plane) -> Markup {
    let Axis { low, high, .. } = plane.x;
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

fn draw(series: &Series, pen: Pen, plane: &Plane) -> Markup {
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
