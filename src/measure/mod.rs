//! What is known: the agents' records, and what they say of links, replicas, clients and p_slow.
//! Nothing here does I/O or decides anything.

pub mod directory;
pub mod membership_cache;
pub mod network;
pub mod readings;
pub mod record;
pub mod slow_path;
