//! Outgoing requests. None follows a redirect, waits for ever, reads without limit or puts its
//! URL in an error.

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail};
use reqwest::{Certificate, Client, Identity, RequestBuilder, Response, StatusCode};
use serde::de::DeserializeOwned;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::faults::{TlsFault, explain};
use super::proxy;
use super::secrets::read_pem;
use super::timeouts::{IDLE_LIMIT, REPLY_LIMIT};
use crate::util::error::bad;

/// The CA that a client trusts, and the certificate that it presents.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Certificates {
    pub ca: Option<PathBuf>,
    pub cert: Option<PathBuf>,
    pub key: Option<PathBuf>,
}

/// Whom a client talks to.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Party {
    /// Our own daemons: with a private CA, only that one is trusted.
    Own,
    /// The system's CAs are trusted as well.
    Replica,
    /// The system's CAs are trusted as well, and the environment's proxy is used.
    Outside,
}

pub(super) fn build(certificates: &Certificates, party: Party) -> Result<Client> {
    let mut roots = Vec::new();
    if let Some(ca) = &certificates.ca {
        let parsed =
            Certificate::from_pem_bundle(&read_pem(ca)?).ok().filter(|roots| !roots.is_empty());
        roots = parsed.ok_or_else(|| bad!("{} holds no PEM certificate", ca.display()))?;
    }
    let identity = match certificates {
        Certificates { cert: Some(cert), key: Some(key), .. } => {
            let pem = [read_pem(key)?, read_pem(cert)?].join(&b'\n');
            Some(
                Identity::from_pem(&pem)
                    .map_err(|_| bad!("{} holds no PEM private key", key.display()))?,
            )
        }
        _ => None,
    };
    let proxies = if party == Party::Outside { proxy::from_environment() } else { Vec::new() };
    let builder = || {
        let builder = Client::builder()
            .user_agent(concat!("quorumscope/", env!("CARGO_PKG_VERSION")))
            .redirect(reqwest::redirect::Policy::none())
            .timeout(REPLY_LIMIT)
            .pool_idle_timeout(IDLE_LIMIT / 2)
            .no_proxy();
        let builder = proxies.iter().cloned().fold(builder, reqwest::ClientBuilder::proxy);
        identity.iter().cloned().fold(builder, reqwest::ClientBuilder::identity)
    };
    let private = || builder().tls_certs_only(roots.clone()).build();
    let client = if party == Party::Own && !roots.is_empty() {
        private()
    } else {
        // A host with no CA bundle can still speak plain HTTP.
        builder().tls_certs_merge(roots.clone()).build().or_else(|_| private())
    };
    client.context("cannot set up an HTTP client")
}

pub struct Reply {
    pub status: StatusCode,
    pub body: Vec<u8>,
}

/// The server responded, with a body over the limit.
#[derive(Debug, thiserror::Error)]
#[error("the answer is larger than {} MiB", limit >> 20)]
pub struct TooLarge {
    pub limit: usize,
}

/// Sends a command over plain TCP to `host:port`, and reads until the other side closes.
pub async fn say(socket: &str, word: &str, limit: usize) -> Result<Vec<u8>> {
    let talk = async {
        let mut stream = TcpStream::connect(socket).await?;
        stream.write_all(word.as_bytes()).await?;
        let mut body = Vec::new();
        stream.take(limit as u64 + 1).read_to_end(&mut body).await?;
        anyhow::ensure!(body.len() <= limit, TooLarge { limit });
        Ok(body)
    };
    tokio::time::timeout(REPLY_LIMIT, talk).await.map_err(|_| anyhow!("no answer in time"))?
}

/// The reply, whatever its status.
pub async fn exchange(request: RequestBuilder, limit: usize) -> Result<Reply> {
    read(send(request).await?, limit).await
}

/// The first half of an exchange, for a caller that wants the headers.
pub async fn send(request: RequestBuilder) -> Result<Response> {
    request.send().await.map_err(explain)
}

pub async fn read(mut response: Response, limit: usize) -> Result<Reply> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(explain)? {
        if body.len() + chunk.len() > limit {
            bail!(TooLarge { limit });
        }
        body.extend_from_slice(&chunk);
    }
    if response.status() == StatusCode::BAD_REQUEST && body.starts_with(TlsFault::GO_REFUSAL) {
        bail!(TlsFault::Expected);
    }
    Ok(Reply { status: response.status(), body })
}

pub fn require_success(status: StatusCode) -> Result<()> {
    match status.as_u16() {
        200..300 => Ok(()),
        300..=399 => bail!("answered {status}; redirects are not followed, so give the final URL"),
        404 => bail!("answered {status}; check the URL's path"),
        401 | 403 => {
            bail!("answered {status}; check that both sides have the same token or password")
        }
        _ => bail!("answered {status}"),
    }
}

pub async fn bytes(request: RequestBuilder, limit: usize) -> Result<Vec<u8>> {
    let Reply { status, body } = exchange(request, limit).await?;
    require_success(status).map(|()| body)
}

pub async fn json<T: DeserializeOwned>(request: RequestBuilder, limit: usize) -> Result<T> {
    // serde's own message may quote the body, which the other side chose.
    let malformed = |error: serde_json::Error| {
        anyhow!(
            "the answer is not the JSON expected (line {}, column {})",
            error.line(),
            error.column()
        )
    };
    serde_json::from_slice(&bytes(request, limit).await?).map_err(malformed)
}
