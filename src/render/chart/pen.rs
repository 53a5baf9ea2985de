//! How a series is drawn.

use maud::{Markup, html};

/// Each has a contrast of at least 3 to 1 on both white and near-black.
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
