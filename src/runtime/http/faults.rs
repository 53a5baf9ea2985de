//! Why a request failed, in words that say what to change and leave out its URL.

use std::error::Error;

use anyhow::anyhow;
use rustls::AlertDescription::{BadCertificate, CertificateRequired, UnknownCA};

/// The server responded, but its TLS settings do not match ours.
#[derive(Debug, thiserror::Error)]
pub enum TlsFault {
    #[error("this port serves TLS; write https:// in its URL")]
    Expected,
    #[error("this port does not serve TLS; write http:// in its URL")]
    NotServed,
    #[error("{0}")]
    TheirCertificate(String),
    #[error("it wants a client certificate from a CA that it trusts")]
    OurCertificate,
}

impl TlsFault {
    /// How a server written in Go answers plain HTTP on a port for TLS.
    pub(super) const GO_REFUSAL: &[u8] = b"Client sent an HTTP request to an HTTPS server";

    fn behind(error: &(dyn Error + 'static)) -> Option<Self> {
        // An I/O error's `source` skips the error that it wraps.
        if let Some(wrapper) = error.downcast_ref::<std::io::Error>() {
            return Self::behind(wrapper.get_ref()?);
        }
        match error.downcast_ref::<rustls::Error>() {
            None => Self::behind(error.source()?),
            Some(rustls::Error::InvalidMessage(_)) => Some(Self::NotServed),
            Some(rustls::Error::InvalidCertificate(_)) => {
                Some(Self::TheirCertificate(error.to_string()))
            }
            Some(rustls::Error::AlertReceived(
                BadCertificate | CertificateRequired | UnknownCA,
            )) => Some(Self::OurCertificate),
            Some(_) => None,
        }
    }
}

pub(super) fn explain(error: reqwest::Error) -> anyhow::Error {
    if error.is_timeout() {
        return anyhow!("no answer in time");
    }
    if let Some(fault) = TlsFault::behind(&error) {
        return fault.into();
    }
    // etcd closes a plain HTTP connection to a TLS port with no response. So does a server that is
    // going down.
    let is_plain = error.url().is_some_and(|url| url.scheme() == "http");
    let hung_up = is_plain && error.is_request() && !error.is_connect();
    let hint = if hung_up { "; if this port serves TLS, write https:// in its URL" } else { "" };
    anyhow!("{}{hint}", anyhow::Error::new(error.without_url()).root_cause())
}
