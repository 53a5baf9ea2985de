//! Tests on simulated clusters.
//!
//! - [`scenes`] are written one by one, and each checks one behaviour of the advice.
//! - [`incidents`] are made from seeds, and judged against a truth that the simulator knows.
//! - [`messages`] plays each protocol's messages, and [`agreement`] compares the models with it.

mod agreement;
mod incidents;
mod messages;
mod scenes;
