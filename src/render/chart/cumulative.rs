//! How many requests are done within each latency.

use maud::{Markup, html};

use super::axis::{Axis, Tick};
use super::frame::{Frame, LEFT, Plane, RIGHT, rule, text};
use super::pen::Pen;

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
        let tick = |value: f64| Tick { value, label: format!("{:.0}", value * 100.0) };
        let plane = Plane {
            x: Axis::padded(self.curves.iter().map(|curve| curve.p99_ms * 1.05).chain([0.0])),
            y: Axis { low: 0.0, high: 1.0, ticks: [0.0, 0.25, 0.5, 0.75].map(tick).into() },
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
            sample: |pen, x, y| {
                html! { (pen.line(&format!("M{:.1} {y}h32", x - 16.0))) (pen.marks([(x, y)])) }
            },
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
