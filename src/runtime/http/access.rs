//! Tokens and certificates.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::Result;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig};
use sha2::{Digest, Sha256};
use subtle::{Choice, ConstantTimeEq};
use tokio_rustls::TlsAcceptor;

use super::client::{self, Certificates, ClientKind};
use super::secrets::{locate, read_pem, read_secret};
use crate::config::Security;
use crate::util::error::bad;

#[derive(Clone)]
pub struct Access {
    security: Security,
    /// The first token is sent, and all are accepted, so a new one can be rolled out beside the
    /// old.
    tokens: Vec<String>,
    /// Each client is built when it is first needed.
    clients: Arc<Mutex<HashMap<(ClientKind, Certificates), reqwest::Client>>>,
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let parsed: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&read_pem(path)?).collect();
    parsed
        .ok()
        .filter(|chain| !chain.is_empty())
        .ok_or_else(|| bad!("{} holds no PEM certificate", path.display()))
}

#[expect(
    deprecated,
    reason = "ring has no post-quantum key exchange, but builds with any C compiler"
)]
fn cryptography() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

/// A name for a secret that does not give it away.
pub fn digest(secret: &str) -> String {
    hex::encode(Sha256::digest(secret))
}

/// Compares with every secret, in time that depends only on lengths.
fn any_equal(secrets: impl Iterator<Item = impl AsRef<[u8]>>, offered: &str) -> bool {
    let matches = secrets.map(|secret| secret.as_ref().ct_eq(offered.as_bytes()));
    matches.fold(Choice::from(0), |any, this| any | this).into()
}

impl Access {
    pub fn load(security: &Security) -> Result<Self> {
        cryptography().install_default().ok();
        let mut tokens = Vec::new();
        if let Some(path) = &security.token_file {
            tokens = read_secret(path).map_err(|error| {
bad!("{error}; security.token_file must name a file with a long random line, the same on every host")
})?;
            if !tokens.iter().all(|token| token.bytes().all(|byte| byte.is_ascii_graphic())) {
                return Err(bad!(
                    "{}: a token is one line of ASCII without spaces",
                    path.display()
                ));
            }
        }
        Ok(Self { security: security.clone(), tokens, clients: Arc::default() })
    }

    pub fn tokens(&self) -> &[String] {
        &self.tokens
    }

    /// Whether the token came from the copy that systemd made at the start.
    pub fn has_copied_token(&self) -> bool {
        self.security.token_file.as_deref().is_some_and(|path| locate(path) != path)
    }

    pub fn accepts(&self, offered: &str) -> bool {
        any_equal(self.tokens.iter(), offered)
    }

    /// The cookie that a browser keeps once it has signed in. It opens the page, and reveals no
    /// token.
    pub fn cookie_for(token: &str) -> String {
        digest(&format!("quorumscope page {token}"))
    }

    pub fn accepts_cookie(&self, offered: &str) -> bool {
        any_equal(self.tokens.iter().map(|token| Self::cookie_for(token)), offered)
    }

    /// Refuses to listen beyond loopback without a token, or with certificates that cannot be
    /// served.
    pub fn check_listener(&self, address: SocketAddr) -> Result<()> {
        if !address.ip().is_loopback()
            && self.tokens.is_empty()
            && !self.security.allow_unauthenticated
        {
            return Err(bad!(
                "refusing to listen on {address} without a token; set security.token_file, or \
                 security.allow_unauthenticated = true"
            ));
        }
        self.acceptor().map(drop)
    }

    pub fn acceptor(&self) -> Result<Option<TlsAcceptor>> {
        let Security {
            tls_cert: Some(cert), tls_key: Some(key), tls_ca, require_client_cert, ..
        } = &self.security
        else {
            return Ok(None);
        };
        let provider = Arc::new(cryptography());
        let builder = ServerConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()?;
        let builder = match tls_ca.as_ref().filter(|_| *require_client_cert) {
            Some(ca) => {
                let mut roots = RootCertStore::empty();
                roots.add_parsable_certificates(certificates(ca)?);
                let verifier =
                    WebPkiClientVerifier::builder_with_provider(roots.into(), provider).build();
                builder.with_client_cert_verifier(
                    verifier.map_err(|error| bad!("{}: {error}", ca.display()))?,
                )
            }
            None => builder.with_no_client_auth(),
        };
        let secret = PrivateKeyDer::from_pem_slice(&read_pem(key)?)
            .map_err(|_| bad!("{} holds no PEM private key", key.display()))?;
        let config = builder.with_single_cert(certificates(cert)?, secret);
        let config = config.map_err(|error| {
            bad!("{} does not go with {}: {error}", key.display(), cert.display())
        })?;
        Ok(Some(Arc::new(config).into()))
    }

    /// A request to an agent or a controller, with the token.
    pub fn get_from_daemon(&self, url: &str) -> Result<reqwest::RequestBuilder> {
        let request = self.client(ClientKind::Daemon, self.usual_certificates())?.get(url);
        Ok(match self.tokens.first() {
            Some(token) => request.bearer_auth(token),
            None => request,
        })
    }

    /// The client for receivers and Prometheus, which may be behind a proxy. It never sends the
    /// token.
    pub fn external_client(&self) -> Result<reqwest::Client> {
        self.client(ClientKind::External, self.usual_certificates())
    }

    /// The client for a replica, with `[security]` filling what the replica's `own` settings leave
    /// out.
    pub fn replica(&self, own: &Certificates) -> Result<reqwest::Client> {
        let usual = self.usual_certificates();
        let ca = own.ca.clone().or(usual.ca.clone());
        let shown = if own.cert.is_some() { own.clone() } else { usual };
        self.client(ClientKind::Replica, Certificates { ca, ..shown })
    }

    fn usual_certificates(&self) -> Certificates {
        let Security { tls_ca, tls_cert, tls_key, require_client_cert, .. } = self.security.clone();
        Certificates {
            ca: tls_ca,
            cert: tls_cert.filter(|_| require_client_cert),
            key: tls_key.filter(|_| require_client_cert),
        }
    }

    fn client(&self, kind: ClientKind, certificates: Certificates) -> Result<reqwest::Client> {
        let mut clients = self.clients.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(client) = clients.get(&(kind, certificates.clone())) {
            return Ok(client.clone());
        }
        let client = client::build(&certificates, kind)?;
        clients.insert((kind, certificates), client.clone());
        Ok(client)
    }
}
