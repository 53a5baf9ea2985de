use maud::{Markup, html};

use super::frame::{BOTTOM, Frame, LEFT, RIGHT, TOP, fit, text};
use super::pen::Pen;

/// More labels than this along one side would collide.
const LABELS_A_SIDE: usize = 11;

/// A grid that shows who wins in each cell. Those that tie share the cell.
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
