//! The egress proxies that the environment names.

use reqwest::{NoProxy, Proxy};

use crate::config::Endpoint;

/// Never proxied, since to a proxy these would mean its own host.
const THIS_HOST: &str = "localhost,127.0.0.0/8,::1,0.0.0.0";

pub(super) fn from_environment() -> Vec<Proxy> {
    let exceptions = variable("NO_PROXY").unwrap_or_default();
    if exceptions.split(',').any(|exception| exception.trim() == "*") {
        return Vec::new();
    }
    let exceptions = NoProxy::from_string(&format!("{THIS_HOST},{exceptions}"));
    let secure = named_by("HTTPS_PROXY").and_then(|url| Proxy::https(url.reveal().clone()).ok());
    let plain = named_by("HTTP_PROXY").and_then(|url| Proxy::http(url.reveal().clone()).ok());
    secure.into_iter().chain(plain).map(|proxy| proxy.no_proxy(exceptions.clone())).collect()
}

/// The proxy in an environment variable. An invalid one is ignored, so that it blocks no alert that
/// can go directly.
fn named_by(name: &str) -> Option<Endpoint> {
    let proxy = Endpoint::of_server(&variable(name)?).ok();
    match &proxy {
        Some(proxy) => tracing::info!("receivers and Prometheus follow {name}, which is {proxy}"),
        None => tracing::warn!("{name} is ignored; write it as in http://proxy.example:3128"),
    }
    proxy
}

/// An environment variable, by its name in upper case or else in lower.
fn variable(name: &str) -> Option<String> {
    let value = |name: &str| std::env::var(name).ok().filter(|value| !value.trim().is_empty());
    value(name).or_else(|| value(&name.to_lowercase()))
}
