//! What is particular to etcd and the other systems. It knows nothing of advice.
//!
//! A system is data: a file in `config/presets` with the keys of `[replica]`. `docs/reference/systems.md` is
//! the reference.

mod expression;
mod facts;
mod moves;
mod page;
mod presets;
#[cfg(test)]
mod tests;

pub use expression::Expression;
pub use facts::{Expressions, Fact, FactReader, PageResponse};
pub use facts::{ReplicaFacts, ReportedMember, one_line};
pub use moves::{Contact, TemplateContext};
pub use moves::{Moves, Playbook, fill_steps};
pub use page::{PageFormat, StatusPage};
pub use presets::preset_text;
