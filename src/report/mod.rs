//! What an evaluation concludes, as plain data. Metrics, JSON, the page and alerts are views of
//! it, and its field names are promised to programs.

pub mod clients;
mod episode;
mod fleet;
mod percentiles;
pub mod picture;
mod places;
mod recommendation;
mod status;

pub use episode::{Earlier, Ending, Episode, GroupEpisode, Measured};
pub use fleet::{FleetReport, GroupSummary, Headline, MeshReport, Overview};
pub use percentiles::Percentiles;
pub use places::Places;
pub use recommendation::{Phase, Recommendation, RuledOut, SingleMove, Standing};
pub use status::{Current, Link, Observed, Problem, ProtocolBest, Report, Site, SlowPath};
