//! How often writes take the slow path: counted in logs, estimated from the counts, or forecast
//! from who writes which key. `docs/reference/slow-path.md` has the reasoning. Nothing here does I/O.

pub mod estimate;
pub mod forecast;
pub mod keys;
mod load;
mod outcomes;

pub use load::Load;
pub use outcomes::{Outcomes, Path};
