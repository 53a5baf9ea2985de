//! Incoming requests: the token check, TLS, and limits on what a stranger can tie up.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use axum::Router;
use axum::extract::{DefaultBodyLimit, Request, State};
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use socket2::{Domain, Socket, Type};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;

use super::access::Access;
use super::client::IDLE_LIMIT;

/// How long a server works on one request.
const REQUEST_LIMIT: Duration = Duration::from_secs(10);
/// How long a server keeps one connection.
const CONNECTION_LIMIT: Duration = Duration::from_secs(600);
const MAX_CONNECTIONS: usize = 256;
const MAX_REQUEST_BYTES: usize = 4096;
const MAX_HEADER_BYTES: usize = 32 << 10;

pub const METRICS_TYPE: [(header::HeaderName, &str); 1] =
    [(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")];

/// What a server needs of the process that it runs in.
pub trait ServerContext: Clone + Send + Sync + 'static {
    /// Whatever holds the tokens and certificates. A reload replaces it whole.
    type LoadedConfig: AsRef<Access> + Send + Sync;

    fn live(&self) -> &watch::Receiver<Arc<Self::LoadedConfig>>;
    /// What `/healthz` answers.
    fn is_healthy(&self) -> bool;
    /// Called once requests are served.
    fn announce_ready(&self);
    fn stop(&self) -> &CancellationToken;
}

/// The unspecified IPv6 address takes IPv4 too, and falls back to it on a host without IPv6.
pub fn bind(address: SocketAddr) -> Result<std::net::TcpListener> {
    let listen = |address: SocketAddr| -> std::io::Result<Socket> {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        if address.is_ipv6() {
            socket.set_only_v6(false)?;
        }
        socket.set_reuse_address(true)?;
        socket.set_nonblocking(true)?;
        socket.bind(&address.into())?;
        socket.listen(1024)?;
        Ok(socket)
    };
    let socket = listen(address).or_else(|error| match address {
        SocketAddr::V6(any) if any.ip().is_unspecified() => {
            listen(([0, 0, 0, 0], any.port()).into())
        }
        _ => Err(error),
    });
    Ok(socket.with_context(|| format!("cannot listen on {address}"))?.into())
}

pub fn authorized(access: &Access, headers: &HeaderMap) -> bool {
    let offered =
        headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
    access.tokens().is_empty()
        || offered.is_some_and(|(scheme, token)| {
            scheme.eq_ignore_ascii_case("bearer") && access.accepts(token.trim())
        })
}

pub fn unauthorized(body: impl IntoResponse) -> Response {
    (StatusCode::UNAUTHORIZED, [(header::WWW_AUTHENTICATE, "Bearer")], body).into_response()
}

pub fn unavailable(_: anyhow::Error) -> (StatusCode, &'static str) {
    (StatusCode::SERVICE_UNAVAILABLE, "the database cannot be read; see the daemon's log\n")
}

/// Serves until stopped. `guarded` needs the token; `open` does its own checks.
pub async fn serve<H: ServerContext>(
    listener: std::net::TcpListener,
    guarded: Router,
    open: Router,
    context: H,
) -> Result<()> {
    let listener = TcpListener::from_std(listener)?;
    let health = context.clone();
    let healthz = async move || {
        if health.is_healthy() {
            (StatusCode::OK, "ok\n")
        } else {
            (StatusCode::SERVICE_UNAVAILABLE, "stuck\n")
        }
    };
    let router = guarded
        .fallback(async || (StatusCode::NOT_FOUND, "no such route\n"))
        .layer(middleware::from_fn_with_state(context.clone(), require_token::<H>))
        .merge(open.route("/healthz", get(healthz)))
        .layer(DefaultBodyLimit::max(MAX_REQUEST_BYTES))
        .layer(middleware::from_fn(limit_request));

    let acceptor = |setup: &H::LoadedConfig| setup.as_ref().acceptor();
    let mut live = context.live().clone();
    let mut tls = acceptor(&live.borrow())?;
    let mut connections: VecDeque<JoinHandle<()>> = VecDeque::new();
    context.announce_ready();
    while let Some(accepted) = context.stop().run_until_cancelled(listener.accept()).await {
        let Ok((stream, _)) = accepted else {
            // Most likely out of file descriptors: let some close.
            tokio::time::sleep(Duration::from_millis(50)).await;
            continue;
        };
        if live.has_changed().unwrap_or(false) {
            tls = acceptor(&live.borrow_and_update()).unwrap_or(tls);
        }
        // The oldest connection is closed, so that idle ones cannot lock a scraper out.
        connections.retain(|task| !task.is_finished());
        if connections.len() >= MAX_CONNECTIONS
            && let Some(oldest) = connections.pop_front()
        {
            oldest.abort();
        }
        connections.push_back(tokio::spawn(handle_connection(stream, tls.clone(), router.clone())));
    }
    for connection in connections {
        connection.abort();
    }
    Ok(())
}

async fn handle_connection(stream: TcpStream, tls: Option<TlsAcceptor>, router: Router) {
    stream.set_nodelay(true).ok();
    match tls {
        None => serve_http(stream, router).await,
        Some(tls) => {
            if let Ok(Ok(stream)) = timeout(IDLE_LIMIT, tls.accept(stream)).await {
                serve_http(stream, router).await;
            }
        }
    }
}

async fn serve_http(stream: impl AsyncRead + AsyncWrite + Unpin, router: Router) {
    let mut http = hyper::server::conn::http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(IDLE_LIMIT).max_buf_size(MAX_HEADER_BYTES);
    let mut connection = std::pin::pin!(
        http.serve_connection(TokioIo::new(stream), TowerToHyperService::new(router))
    );
    if timeout(CONNECTION_LIMIT, connection.as_mut()).await.is_err() {
        connection.as_mut().graceful_shutdown();
        timeout(REQUEST_LIMIT, connection).await.ok();
    }
}

async fn require_token<H: ServerContext>(
    State(context): State<H>,
    request: Request,
    next: Next,
) -> Response {
    let setup = context.live().borrow().clone();
    if authorized((*setup).as_ref(), request.headers()) {
        return next.run(request).await;
    }
    unauthorized("send the header Authorization: Bearer TOKEN\n")
}

async fn limit_request(request: Request, next: Next) -> Response {
    let answer = timeout(REQUEST_LIMIT, next.run(request)).await;
    let mut response = answer.unwrap_or_else(|_| StatusCode::REQUEST_TIMEOUT.into_response());
    let policy = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'self'; frame-ancestors 'none'";
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, policy),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}
