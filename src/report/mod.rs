//! What was concluded, as plain, owned data. Metrics, JSON, the page and alerts are views of it, and
//! its field names are promised to programs.

mod episode;
mod estimate;
mod figures;
mod fleet;
mod notes;
pub mod picture;
mod plan;
mod problem;
mod reasons;
mod recommendation;
mod replay;
mod sentence;
mod status;
mod sweep;

pub use episode::*;
pub use estimate::*;
pub use figures::*;
pub use fleet::*;
pub use notes::*;
pub use plan::*;
pub use problem::*;
pub use reasons::*;
pub use recommendation::*;
pub use replay::*;
pub use sentence::*;
pub use status::*;
pub use sweep::*;
