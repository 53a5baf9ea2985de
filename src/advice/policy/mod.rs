//! Policy: whether a deployment may be recommended, when advice is paused, and how to get there safely.

mod eligibility;
pub mod pause;
pub mod procedure;
mod steps;

pub use eligibility::Policy;
