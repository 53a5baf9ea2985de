//! What is particular to etcd and the other systems. It knows nothing of advice.
//!
//! A system is data: a file in `config/presets` with the keys of `[replica]`.

mod command;
mod presets;

pub use command::{Contact, move_leader_command};
pub use presets::preset_text;
