//! The replicas' logs.

mod file;
mod follower;
mod journal;
mod listing;
mod logs;
mod names;
mod origins;
mod position;
#[cfg(test)]
mod shuffle_tests;
mod sink;
mod stream;
#[cfg(test)]
mod tests;
mod verdict;
mod version;

pub use logs::Logs;
