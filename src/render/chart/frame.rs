//! What every chart has: a title, a plot with labelled sides, and a legend.

use maud::{Markup, html};

use super::axis::{Axis, Tick};
use super::pen::Pen;

/// At this width, the text is still over 10 px high on a screen 360 px wide.
pub const WIDTH: f64 = 480.0;
const FONT: f64 = 14.0;
/// A generous mean for a sans-serif font.
pub const CHAR_WIDTH: f64 = 7.6;
const LINE: f64 = 20.0;
pub const LEFT: f64 = 62.0;
pub const RIGHT: f64 = WIDTH - 22.0;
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
            if x + width > WIDTH && index > 0 {
                x = 8.0;
                y += LINE;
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

/// `description` is what a screen reader says in its place.
pub fn canvas(description: &str, height: f64, drawing: Markup) -> Markup {
    html! {
        svg xmlns="http://www.w3.org/2000/svg" class="chart" role="img"
            viewBox={ "0 0 " (WIDTH) " " (height) } fill="currentColor"
            font-family="system-ui, sans-serif" font-size=(FONT) {
            title { (fit(description, 2000)) }
            rect class="paper" width=(WIDTH) height=(height) fill="none" {}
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
    pub x: Axis,
    pub y: Axis,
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
            @for Tick { value, label } in &self.y.ticks {
                @let y = self.place_y(*value);
                (rule((LEFT, y), (RIGHT, y), 0.15))
                (text(LEFT - 8.0, y + 5.0, "end", label))
            }
            @for Tick { value, label } in &self.x.ticks {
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
