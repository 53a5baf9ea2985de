//! How long each side waits. A client must give up an idle connection before a server does.

use std::time::Duration;

/// How long a server waits for a handshake or a request's headers, and between requests.
pub const IDLE_LIMIT: Duration = Duration::from_secs(10);
/// How long a server works on one request.
pub const REQUEST_LIMIT: Duration = Duration::from_secs(10);
/// How long a server keeps one connection.
pub const CONNECTION_LIMIT: Duration = Duration::from_secs(600);
/// How long a client waits for a whole reply.
pub const REPLY_LIMIT: Duration = Duration::from_secs(5);
