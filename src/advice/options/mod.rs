//! Finds the options of each kind, and weighs each against today and the less disruptive kinds.

mod assessment;
mod changes;
mod placements;
mod question;
mod ranker;

pub use assessment::{Assessment, assess};
pub use changes::{Change, GainConfidence, KindOptions, tail_cost};
pub use placements::BestPlacements;
pub use question::{AdviceRequest, LastSearch, Question, SharedSearches, Target, Thresholds};
