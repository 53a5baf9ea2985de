//! HTTP in both directions, with its limits, tokens and TLS.

mod access;
pub mod client;
mod faults;
mod proxy;
mod secrets;
pub mod server;
mod timeouts;

pub use access::{Access, digest};
pub use client::Certificates;
pub use faults::TlsFault;
pub use secrets::read_secret;
pub use timeouts::REPLY_LIMIT;
