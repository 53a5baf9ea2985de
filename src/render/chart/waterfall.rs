//! Steps that follow one another, a row each, in lanes that share one scale of time.

use maud::{Markup, html};

use super::frame::{AxisTick, CHART_WIDTH, ChartAxis, Pen, canvas, fit, rule, text, text_width};

const LANE_LEFT: f64 = 12.0;
const LANE_RIGHT: f64 = CHART_WIDTH - 20.0;
const ROW: f64 = 38.0;
const HEADING: f64 = 34.0;
const THICKNESS: f64 = 14.0;

pub struct Waterfall {
    pub title: String,
    pub description: String,
    pub lanes: Vec<Lane>,
}

pub struct Lane {
    pub title: String,
    pub bars: Vec<Bar>,
}

pub struct Bar {
    pub label: String,
    pub ms: f64,
    /// A message is an arrow, and other time is a box.
    pub is_message: bool,
    pub stands_out: bool,
}

impl Lane {
    fn ms(&self) -> f64 {
        self.bars.iter().fold(0.0, |sum, bar| sum + bar.ms)
    }

    fn height(&self) -> f64 {
        HEADING + self.bars.len() as f64 * ROW + 12.0
    }

    fn draw(&self, pen: Pen, axis: &ChartAxis) -> Markup {
        let mut rows = Vec::new();
        let mut elapsed = 0.0;
        for (row, bar) in self.bars.iter().enumerate() {
            let y = HEADING + row as f64 * ROW;
            rows.push(bar.draw(pen, place(axis, elapsed), place(axis, elapsed + bar.ms), y));
            elapsed += bar.ms;
        }
        let end = place(axis, elapsed);
        html! {
            (rule((LANE_LEFT, 0.0), (LANE_RIGHT, 0.0), 0.25))
            g font-weight="600" font-size="15" {
                (text(LANE_LEFT, 22.0, "start", &format!("{}: {elapsed:.1} ms", self.title)))
            }
            @for row in rows { (row) }
            (rule((end, self.height() - 32.0), (end, self.height()), 0.9))
        }
    }
}

impl Bar {
    fn draw(&self, pen: Pen, left: f64, right: f64, y: f64) -> Markup {
        let width = (right - left).max(1.5);
        let tip = if self.is_message { width.min(8.0) } else { 0.0 };
        let (shaft, half, top) = (width - tip, THICKNESS / 2.0, y + 19.0);
        let outline =
            format!("M{left:.1} {top}h{shaft:.1}l{tip:.1} {half}l-{tip:.1} {half}h-{shaft:.1}z");
        let label = format!("{}, {:.1} ms", self.label, self.ms);
        let fits = left + text_width(&label) * 1.1 < CHART_WIDTH;
        let ends_at = right.max(LANE_LEFT + text_width(&label) * 1.1).min(CHART_WIDTH - 4.0);
        html! {
            path d=(outline) stroke=(pen.colour()) stroke-width="1.5" stroke-linejoin="round"
                fill=(pen.colour()) fill-opacity=(if self.stands_out { 1.0 } else { 0.12 }) {}
            g font-weight=[self.stands_out.then_some(600)] {
                @if fits { (text(left, y + 13.0, "start", &label)) }
                @else { (text(ends_at, y + 13.0, "end", &label)) }
            }
        }
    }
}

impl Waterfall {
    pub fn svg(&self) -> Markup {
        let axis = ChartAxis::padded(self.lanes.iter().map(Lane::ms).chain([0.0]));
        let mut y = 32.0;
        let mut lanes = Vec::new();
        for (index, lane) in self.lanes.iter().enumerate() {
            let drawn = lane.draw(Pen { index }, &axis);
            lanes.push(html! { g transform={ "translate(0 " (y) ")" } { (drawn) } });
            y += lane.height();
        }
        let drawing = html! {
            g font-weight="600" { (text(LANE_LEFT, 20.0, "start", &fit(&self.title, 52))) }
            @for lane in lanes { (lane) }
            (rule((LANE_LEFT, y), (LANE_RIGHT, y), 0.6))
            @for AxisTick { value, label } in &axis.ticks {
                @let x = place(&axis, *value);
                (rule((x, y), (x, y + 5.0), 0.6))
                (text(x, y + 20.0, "middle", label))
            }
            (text(CHART_WIDTH / 2.0, y + 40.0, "middle", "ms since the client sent it"))
        };
        canvas(&format!("{}. {}", self.title, self.description), y + 50.0, drawing)
    }
}

fn place(axis: &ChartAxis, ms: f64) -> f64 {
    LANE_LEFT + axis.share(ms) * (LANE_RIGHT - LANE_LEFT)
}
