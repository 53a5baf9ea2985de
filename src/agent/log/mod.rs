//! The replicas' logs.

mod file;
mod follower;
mod journal;
mod logs;
mod sink;
#[cfg(test)]
mod tests;

pub use logs::Logs;
