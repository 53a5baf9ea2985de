//! Files as people save them. Every reader goes through `text` and `grid`, so each quirk of an
//! editor or a spreadsheet is handled once.

pub mod client_sites;
pub mod ends;
pub mod exposition;
#[cfg(test)]
mod fuzz;
mod grid;
pub mod locations;
pub mod log;
pub mod log_rules;
pub mod measurements;
pub mod names;
mod numbers;
mod regions;
pub mod runs;
pub mod series;
pub mod table;
pub mod tables;
#[cfg(test)]
mod tests;
pub mod text;
pub mod time;
mod tools;
pub mod writes;
