//! What the pictures are drawn from. It is in no JSON, and is not stored.

use super::ClientFigures;
use crate::cluster::Layout;
use crate::model::{Figures, Objective, Site};

#[derive(Clone, Debug)]
pub struct Picture {
    pub sites: Vec<Site>,
    pub objective: Objective,
    /// The client whose write is shown.
    pub writer: String,
    /// One deployment, or two to compare.
    pub sides: Vec<Side>,
}

#[derive(Clone, Debug)]
pub struct Side {
    pub title: &'static str,
    pub layout: Layout,
    pub figures: Figures,
    pub clients: Vec<ClientFigures>,
    /// In rising order.
    pub percentiles: Vec<Percentile>,
    pub write: Vec<WriteStep>,
    /// How many of the writer's writes go that way.
    pub write_share: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Percentile {
    pub share: f64,
    pub ms: f64,
}

#[derive(Clone, Debug)]
pub struct WriteStep {
    pub from: String,
    /// `None` for time spent on a disk or on processing.
    pub to: Option<String>,
    pub ms: f64,
}
