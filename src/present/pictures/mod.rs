//! The pictures that the status page and `plan --html` share.

mod draw;
mod take;

pub use draw::all;
pub use take::{Panel, take};
