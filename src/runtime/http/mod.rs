//! HTTP in both directions, with its limits, tokens and TLS.

mod access;
pub mod client;
mod secrets;
pub mod server;

pub use access::{Access, digest};
pub use client::{Certificates, REPLY_LIMIT, TlsFault};
pub use secrets::read_secret;
