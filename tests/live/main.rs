//! The daemons and the commands around them, on loopback and without root.

mod clients;
mod commands;
#[path = "../common/mod.rs"]
mod common;
mod daemons;
mod delivery;
mod fleet;
mod following;
mod queries;
mod replay;
mod replicas;
mod security;
mod switches;
mod systems;
mod tails;
mod what_if;
