//! The slow-path ratio that a protocol would have, from who writes which key when.
//!
//! A write from origin `a` goes slow if a rival leaves origin `b` within a window that the delays
//! set. Each protocol's file gives its windows. If the writes have precise times, the rivals are
//! counted. If only rates are known, the chance of a rival is worked out.

mod collisions;
#[cfg(test)]
mod tests;
mod trace;

pub use collisions::{Forecast, Write, from_rates};
pub use trace::{Method, Trace};
