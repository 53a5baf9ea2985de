//! The formulas and the forecasts, against the simulation of each protocol's messages.

mod forecasts;
mod latencies;
mod pairing;
