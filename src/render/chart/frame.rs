//! What every chart is made of: a frame with a title and a legend, axes with round ticks, and the
//! pen that draws a series.

use chrono::DateTime;
use maud::{Markup, html};

/// At this width, the text is still over 10 px high on a screen 360 px wide.
pub const CHART_WIDTH: f64 = 480.0;
const FONT: f64 = 14.0;
/// A generous mean for a sans-serif font.
pub const CHAR_WIDTH: f64 = 7.6;
const LINE_HEIGHT: f64 = 20.0;
pub const LEFT: f64 = 62.0;
pub const RIGHT: f64 = CHART_WIDTH - 22.0;
pub const TOP: f64 = 40.0;
pub const BOTTOM: f64 = 260.0;

pub struct Frame<'a> {
    pub title: &'a str,
    pub x_label: &'a str,
    pub y_label: &'a str,
    pub legend: Vec<&'a str>,
    /// Draws a series' sample for the legend, centred on a point.
    pub sample: fn(Pen, f64, f64) -> Markup,
}

impl Frame<'_> {
    pub fn around(&self, plot: Markup) -> Markup {
        let mut x = 8.0;
        let mut y = BOTTOM + 64.0;
        let mut legend = Vec::new();
        for (index, name) in self.legend.iter().enumerate() {
            let name = fit(name, 54);
            let width = 50.0 + name.chars().count() as f64 * CHAR_WIDTH;
            if x + width > CHART_WIDTH && index > 0 {
                x = 8.0;
                y += LINE_HEIGHT;
            }
            let sample = (self.sample)(Pen { index }, x + 16.0, y - 5.0);
            legend.push(html! { (sample) (text(x + 37.0, y, "start", &name)) });
            x += width;
        }
        let height = if legend.is_empty() { y - 12.0 } else { y + 12.0 };
        canvas(
            self.title,
            height,
            html! {
                g font-weight="600" { (text(8.0, 20.0, "start", &fit(self.title, 56))) }
                (text(f64::midpoint(LEFT, RIGHT), BOTTOM + 40.0, "middle", &fit(self.x_label, 52)))
                g transform="rotate(-90)" {
                    (text(-f64::midpoint(TOP, BOTTOM), 18.0, "middle", &fit(self.y_label, 32)))
                }
                (plot)
                @for entry in legend { (entry) }
            },
        )
    }
}

/// An empty SVG around a drawing. `description` is what a screen reader says in its place.
pub fn canvas(description: &str, height: f64, drawing: Markup) -> Markup {
    html! {
        svg xmlns="http://www.w3.org/2000/svg" class="chart" role="img"
            viewBox={ "0 0 " (CHART_WIDTH) " " (height) } fill="currentColor"
            font-family="system-ui, sans-serif" font-size=(FONT) {
            title { (fit(description, 2000)) }
            rect class="paper" width=(CHART_WIDTH) height=(height) fill="none" {}
            (drawing)
        }
    }
}

/// About how wide a text is. East Asian characters take two places.
pub fn text_width(words: &str) -> f64 {
    let places = |c: char| {
        if c >= '\u{2e80}' {
            2.0
        } else if c.is_uppercase() {
            1.25
        } else {
            1.0
        }
    };
    words.chars().map(places).sum::<f64>() * CHAR_WIDTH
}

/// Two axes, laid over the plot.
pub struct Plane {
    pub x: ChartAxis,
    pub y: ChartAxis,
}

impl Plane {
    pub fn place(&self, (x, y): (f64, f64)) -> (f64, f64) {
        (self.place_x(x), self.place_y(y))
    }

    pub fn place_x(&self, x: f64) -> f64 {
        LEFT + self.x.share(x) * (RIGHT - LEFT)
    }

    fn place_y(&self, y: f64) -> f64 {
        BOTTOM - self.y.share(y) * (BOTTOM - TOP)
    }

    pub fn grid(&self) -> Markup {
        html! {
            @for AxisTick { value, label } in &self.y.ticks {
                @let y = self.place_y(*value);
                (rule((LEFT, y), (RIGHT, y), 0.15))
                (text(LEFT - 8.0, y + 5.0, "end", label))
            }
            @for AxisTick { value, label } in &self.x.ticks {
                @let x = self.place_x(*value);
                (rule((x, BOTTOM), (x, BOTTOM + 5.0), 0.6))
                (text(x, BOTTOM + 20.0, "middle", label))
            }
            (rule((LEFT, BOTTOM), (RIGHT, BOTTOM), 0.6))
        }
    }
}

pub fn text(x: f64, y: f64, anchor: &str, words: &str) -> Markup {
    html! { text x=(format!("{x:.1}")) y=(format!("{y:.1}")) text-anchor=(anchor) { (words) } }
}

pub fn rule((x1, y1): (f64, f64), (x2, y2): (f64, f64), opacity: f64) -> Markup {
    let path = format!("M{x1:.1} {y1:.1}L{x2:.1} {y2:.1}");
    html! { path d=(path) stroke="currentColor" stroke-opacity=(opacity) {} }
}

/// At most `most` characters, all of them allowed in XML.
pub fn fit(words: &str, most: usize) -> String {
    let allowed = |c: &char| !c.is_control() && !matches!(c, '\u{fffe}' | '\u{ffff}');
    let chars = words.chars().filter(allowed);
    if chars.clone().count() <= most {
        return chars.collect();
    }
    chars.take(most - 1).chain(['…']).collect()
}

const MINUTE_MS: f64 = 60_000.0;
const DAY_MS: f64 = 1440.0 * MINUTE_MS;

pub struct ChartAxis {
    pub low: f64,
    pub high: f64,
    pub ticks: Vec<AxisTick>,
}

pub struct AxisTick {
    pub value: f64,
    pub label: String,
}

impl ChartAxis {
    /// From the least value to the greatest. Whole numbers get whole ticks.
    pub fn tight(values: impl Iterator<Item = f64> + Clone) -> Self {
        let (low, high) = range(values.clone(), 1.0);
        let whole = values.into_iter().all(|value| value.fract() == 0.0);
        Self::stepped(low, high, round_step(high - low).max(if whole { 1.0 } else { 0.0 }))
    }

    /// Widened to the next tick at each end.
    pub fn padded(values: impl Iterator<Item = f64>) -> Self {
        let (low, high) = range(values, 1.0);
        let step = round_step(high - low);
        Self::stepped((low / step).floor() * step, (high / step).ceil() * step, step)
    }

    /// Unix milliseconds, labelled in UTC.
    pub fn time(values: impl Iterator<Item = f64>) -> Self {
        let (low, high) = range(values, MINUTE_MS);
        let seconds = [1.0, 5.0, 15.0, 30.0].map(|seconds| seconds * 1e3);
        let minutes = [1.0, 2.0, 5.0, 15.0, 30.0, 60.0, 120.0, 180.0, 360.0, 720.0];
        let mut steps = seconds.into_iter().chain(minutes.map(|minutes| minutes * MINUTE_MS));
        let step = steps.find(|step| (high - low) / step <= 5.0);
        let step = step.unwrap_or_else(|| round_step((high - low) / DAY_MS).ceil() * DAY_MS);
        let label = |ms: f64| {
            let format = match step {
                ..MINUTE_MS => "%H:%M:%S",
                _ if ms % DAY_MS == 0.0 => "%-d %b",
                _ => "%H:%M",
            };
            let time = DateTime::from_timestamp_millis(ms as i64);
            time.map_or_else(String::new, |time| time.format(format).to_string())
        };
        Self {
            low,
            high,
            ticks: multiples(low, high, step)
                .map(|value| AxisTick { value, label: label(value) })
                .collect(),
        }
    }

    fn stepped(low: f64, high: f64, step: f64) -> Self {
        let decimals = (-step.log10().floor()).clamp(0.0, 9.0) as usize;
        let tick = |value: f64| AxisTick { value, label: format!("{value:.decimals$}") };
        Self { low, high, ticks: multiples(low, high, step).map(tick).collect() }
    }

    /// How far along the axis a value is, from 0 to 1.
    pub fn share(&self, value: f64) -> f64 {
        (value - self.low) / (self.high - self.low)
    }
}

/// Never empty: a lone value gets `margin` above it, and as much below as keeps its sign.
fn range(values: impl Iterator<Item = f64>, margin: f64) -> (f64, f64) {
    let finite: Vec<f64> = values.filter(|value| value.is_finite()).collect();
    let low = finite.iter().copied().reduce(f64::min).unwrap_or(0.0);
    let high = finite.iter().copied().reduce(f64::max).unwrap_or(0.0);
    match high - low {
        1e-6.. => (low, high),
        _ if low >= 0.0 => ((low - margin).max(0.0), high + margin),
        _ => (low - margin, high + margin),
    }
}

/// The least 1, 2 or 5 times a power of ten that cuts `span` into at most six parts.
fn round_step(span: f64) -> f64 {
    let power = 10f64.powf((span / 6.0).log10().floor());
    [1.0, 2.0, 5.0].into_iter().find(|times| span / (times * power) <= 6.0).unwrap_or(10.0) * power
}

fn multiples(low: f64, high: f64, step: f64) -> impl Iterator<Item = f64> {
    let first = (low / step - 1e-6).ceil() as i64;
    let last = (high / step + 1e-6).floor() as i64;
    (first..=last).take(12).map(move |times| times as f64 * step)
}

/// Each colour has a contrast of at least 3 to 1 on both white and near-black.
const COLOURS: [&str; 10] = [
    "#2a7fd4", "#d9640a", "#14956b", "#c2569b", "#9a8500", "#7d8590", "#dd4444", "#8b66dd",
    "#1493a6", "#a4744a",
];
const DASHES: [&str; 6] = ["none", "7 4", "2 3", "9 3 2 3", "13 4", "4 6"];
/// Outlines, so that marks on one spot all show: circle, square, triangle, diamond, cross, plus,
/// three more triangles and a bow tie.
const MARKS: [&str; 10] = [
    "m-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0",
    "m-3.5-3.5h7v7h-7z",
    "m0-4.5l4.5 8h-9z",
    "m0-5l5 5l-5 5l-5-5z",
    "m-3.5-3.5l7 7m0-7l-7 7",
    "m0-4.5v9m-4.5-4.5h9",
    "m0 4.5l4.5-8h-9z",
    "m4.5 0l-8 4.5v-9z",
    "m-4.5 0l8 4.5v-9z",
    "m-4.5-3.5l9 7v-7l-9 7z",
];

/// The pen of the series with this index.
#[derive(Clone, Copy)]
pub struct Pen {
    pub index: usize,
}

impl Pen {
    pub fn colour(self) -> &'static str {
        COLOURS[self.index % COLOURS.len()]
    }

    pub fn line(self, path: &str) -> Markup {
        html! {
            path d=(path) fill="none" stroke=(self.colour()) stroke-width="2"
                stroke-linejoin="round" stroke-dasharray=(DASHES[self.index % DASHES.len()]) {}
        }
    }

    pub fn marks(self, points: impl IntoIterator<Item = (f64, f64)>) -> Markup {
        let mark = MARKS[self.index % MARKS.len()];
        let path: String =
            points.into_iter().map(|(x, y)| format!("M{x:.1} {y:.1}{mark}")).collect();
        html! { path d=(path) fill="none" stroke=(self.colour()) stroke-width="1.5" {} }
    }
}
