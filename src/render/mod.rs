//! Text, HTML, charts and alerts. It words a report, and decides and predicts nothing.

mod alert;
pub mod chart;
pub mod estimate;
pub mod html;
pub mod layouts;
pub mod notes;
mod output;
pub mod pictures;
mod plan;
pub mod reasons;
mod recommendation;
pub mod status;
mod steps;
mod sweep;
pub mod tables;
pub mod verdict;

pub use alert::Alert;
pub use output::{Format, Output, Printable, Table, cell, counted, print, without_controls};
