//! Outgoing requests, with their proxies and errors that say what to change. No request follows a
//! redirect, waits for ever, reads without limit or puts its URL in an error.

use std::error::Error;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use reqwest::{
    Certificate, Client, Identity, NoProxy, Proxy, RequestBuilder, Response, StatusCode,
};
use rustls::AlertDescription::{BadCertificate, CertificateRequired, UnknownCA};
use serde::de::DeserializeOwned;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::secrets::read_pem;
use crate::config::Endpoint;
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
pub(super) enum ClientKind {
    /// Our own daemons: with a private CA, only that one is trusted.
    Daemon,
    /// The system's CAs are trusted as well.
    Replica,
    /// The system's CAs are trusted as well, and the environment's proxy is used.
    External,
}

pub(super) fn build(certificates: &Certificates, kind: ClientKind) -> Result<Client> {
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
    let proxies =
        if kind == ClientKind::External { proxies_from_environment() } else { Vec::new() };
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
    let client = if kind == ClientKind::Daemon && !roots.is_empty() {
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
pub async fn tcp_command(socket: &str, command: &str, limit: usize) -> Result<Vec<u8>> {
    let talk = async {
        let mut stream = TcpStream::connect(socket).await?;
        stream.write_all(command.as_bytes()).await?;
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

/// How long a server waits for a handshake or a request's headers, and between requests. A client
/// must give up an idle connection before a server does.
pub const IDLE_LIMIT: Duration = Duration::from_secs(10);
/// How long a client waits for a whole reply.
pub const REPLY_LIMIT: Duration = Duration::from_secs(5);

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

    fn find_in(error: &(dyn Error + 'static)) -> Option<Self> {
        // An I/O error's `source` skips the error that it wraps.
        if let Some(wrapper) = error.downcast_ref::<std::io::Error>() {
            return Self::find_in(wrapper.get_ref()?);
        }
        match error.downcast_ref::<rustls::Error>() {
            None => Self::find_in(error.source()?),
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
    if let Some(fault) = TlsFault::find_in(&error) {
        return fault.into();
    }
    // etcd closes a plain HTTP connection to a TLS port with no response. So does a server that is
    // going down.
    let is_plain = error.url().is_some_and(|url| url.scheme() == "http");
    let hung_up = is_plain && error.is_request() && !error.is_connect();
    let hint = if hung_up { "; if this port serves TLS, write https:// in its URL" } else { "" };
    anyhow!("{}{hint}", anyhow::Error::new(error.without_url()).root_cause())
}

/// Never proxied, since to a proxy these would mean its own host.
const THIS_HOST: &str = "localhost,127.0.0.0/8,::1,0.0.0.0";

fn proxies_from_environment() -> Vec<Proxy> {
    let exceptions = environment_variable("NO_PROXY").unwrap_or_default();
    if exceptions.split(',').any(|exception| exception.trim() == "*") {
        return Vec::new();
    }
    let exceptions = NoProxy::from_string(&format!("{THIS_HOST},{exceptions}"));
    let secure = proxy_in("HTTPS_PROXY").and_then(|url| Proxy::https(url.reveal().clone()).ok());
    let plain = proxy_in("HTTP_PROXY").and_then(|url| Proxy::http(url.reveal().clone()).ok());
    secure.into_iter().chain(plain).map(|proxy| proxy.no_proxy(exceptions.clone())).collect()
}

/// The proxy in an environment variable. An invalid one is ignored, so that it blocks no alert that
/// can go directly.
fn proxy_in(name: &str) -> Option<Endpoint> {
    let proxy = Endpoint::of_server(&environment_variable(name)?).ok();
    match &proxy {
        Some(proxy) => tracing::info!("receivers and Prometheus follow {name}, which is {proxy}"),
        None => tracing::warn!("{name} is ignored; write it as in http://proxy.example:3128"),
    }
    proxy
}

/// An environment variable, by its name in upper case or else in lower.
fn environment_variable(name: &str) -> Option<String> {
    let value = |name: &str| std::env::var(name).ok().filter(|value| !value.trim().is_empty());
    value(name).or_else(|| value(&name.to_lowercase()))
}
