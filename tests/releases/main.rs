//! Holds what each release offered, and opens what it stored. Additions pass, and removals fail.
//!
//! The lists and databases in `tests/fixtures/release-N` were written by release N itself.
//! `tests/fixtures/README.md` says how to record another.

mod agent_groups;
mod commands;
#[path = "../common/mod.rs"]
mod common;
mod daemons;
mod databases;
mod group_scene;
mod groups;
mod library;
mod library_results;
mod offers;
mod scene;
mod settings;
