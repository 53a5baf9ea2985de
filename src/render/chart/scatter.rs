use maud::{Markup, html};

use super::axis::Axis;
use super::frame::{BOTTOM, Frame, LEFT, Plane, RIGHT, TOP, rule};
use super::line::Series;
use super::pen::Pen;

/// Two figures that should be equal, on one scale, with the diagonal where they are.
pub struct ScatterPlot {
    pub title: String,
    pub x_label: String,
    pub y_label: String,
    pub series: Vec<Series>,
}

impl ScatterPlot {
    pub fn svg(&self) -> Markup {
        let points: Vec<_> = self.series.iter().map(|series| series.runs().concat()).collect();
        let axis = || Axis::padded(points.iter().flatten().flat_map(|&(x, y)| [x, y]));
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
