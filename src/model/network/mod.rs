//! Sites, and the round trips between them.
//!
//! A link has a typical round trip. A noisy link also has a sample for each *time slice*: a short
//! period that all links share, so that delays which occur together are evaluated together.

mod latency;
mod matrix;
mod row;
mod site;

pub use latency::Latency;
pub use matrix::RttMatrix;
pub use site::{Location, Site, SiteId, name_key};

pub(crate) use matrix::{Pair, RttSamples};
pub(crate) use row::{Leg, Row, RowSummary, awaited_row, nth_row, share_over};
