//! Asks a replica for one page.

use std::path::PathBuf;

use anyhow::{Result, anyhow, bail};
use reqwest::header::{ACCEPT, CONTENT_TYPE, HeaderValue};
use reqwest::{RequestBuilder, StatusCode};
use tokio::task::spawn_blocking;

use crate::config::Endpoint;
use crate::runtime::http::client::{self, Reply, TooLarge};
use crate::runtime::http::{Access, Certificates, REPLY_LIMIT, TlsFault, read_secret};
use crate::systems::{Answer, Format, Page};

/// The limit for Prometheus text is higher, since most of such a page is skipped unparsed.
const MAX_PROMETHEUS_BYTES: usize = 16 << 20;
const MAX_BYTES: usize = 8 << 20;
const MAX_PARTS: usize = 100;

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Request {
    pub name: String,
    pub page: Page,
    pub url: Endpoint,
    pub token: Option<Token>,
    pub certificates: Certificates,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Token {
    pub file: PathBuf,
    /// A header's name, and perhaps a colon and a scheme, as in `Authorization: Bearer`.
    pub header: String,
}

pub struct Fetched {
    pub answer: Answer,
    /// Whether the fetch succeeded, or failed for a reason other than no response.
    pub is_there: bool,
}

/// How far an exchange got.
#[derive(Default)]
struct Progress {
    status: Option<u16>,
    is_there: bool,
}

impl Request {
    pub async fn fetch(&self, access: &Access) -> Fetched {
        let mut progress = Progress::default();
        let parts = tokio::time::timeout(REPLY_LIMIT, self.granted(access, &mut progress)).await;
        let parts = parts.unwrap_or_else(|_| Err(anyhow!("no answer in time")));
        let shows_life = |why: &anyhow::Error| why.is::<TooLarge>() || why.is::<TlsFault>();
        let is_there = progress.is_there || parts.as_ref().err().is_none_or(shows_life);
        let parts = parts.map_err(with_setting);
        Fetched { answer: self.answer(progress.status, parts), is_there }
    }

    pub fn answer(&self, status: Option<u16>, parts: Result<Vec<Vec<u8>>>) -> Answer {
        let parts = parts.map_err(|why| format!("{why:#}"));
        Answer { name: self.name.clone(), page: self.page.clone(), status, parts }
    }

    /// Fetches the page's parts, and fails if the preset reads them as a refusal.
    async fn granted(&self, access: &Access, progress: &mut Progress) -> Result<Vec<Vec<u8>>> {
        let parts = self.parts(access, progress).await?;
        if self.page.refusal.is_none() {
            return Ok(parts);
        }
        progress.is_there = true;
        let page = self.page.clone();
        spawn_blocking(move || page.refused(&parts).map_or(Ok(parts), |why| Err(anyhow!(why))))
            .await?
    }

    async fn parts(&self, access: &Access, progress: &mut Progress) -> Result<Vec<Vec<u8>>> {
        let is_text = self.page.format == Format::Prometheus;
        let limit = if is_text { MAX_PROMETHEUS_BYTES } else { MAX_BYTES };
        if let Some(word) = &self.page.word {
            return Ok(vec![client::say(&self.url.socket(), word, limit).await?]);
        }
        let (mut parts, mut query) = (Vec::<Vec<u8>>::new(), Vec::new());
        while parts.len() < MAX_PARTS {
            let request = self.request(access, &query).inspect_err(|_| progress.is_there = true)?;
            let Reply { status, body } = client::exchange(request, limit).await?;
            *progress = Progress { status: Some(status.as_u16()), is_there: true };
            self.accept(status)?;
            if parts.iter().chain([&body]).map(Vec::len).sum::<usize>() > limit {
                bail!(TooLarge { limit });
            }
            if self.page.next.is_none() {
                return Ok(vec![body]);
            }
            let page = self.page.clone();
            let (next, body) = spawn_blocking(move || (page.after(&body), body)).await?;
            parts.push(body);
            match next.map_err(|why| anyhow!(why))? {
                Some(next) => query = next,
                None => return Ok(parts),
            }
        }
        bail!("the answer has more than {MAX_PARTS} parts")
    }

    fn request(&self, access: &Access, query: &[(String, String)]) -> Result<RequestBuilder> {
        let mut url = self.url.reveal().clone();
        if !query.is_empty() {
            let own = self.url.reveal().query_pairs();
            let kept = own.filter(|(name, _)| query.iter().all(|(new, _)| new != name));
            url.query_pairs_mut().clear().extend_pairs(kept).extend_pairs(query);
        }
        let client = access.replica(&self.certificates)?;
        let request = match &self.page.body {
            Some(body) => {
                client.post(url).header(CONTENT_TYPE, "application/json").body(body.clone())
            }
            None => client.get(url),
        };
        let kind = if self.page.format == Format::Json { "application/json" } else { "text/plain" };
        let request = request.header(ACCEPT, kind);
        match &self.token {
            Some(token) => token.sign(request),
            None => Ok(request),
        }
    }

    fn accept(&self, status: StatusCode) -> Result<()> {
        let listed = &self.page.statuses;
        match status.as_u16() {
            code if listed.contains(&code) => Ok(()),
            401 | 403 if self.token.is_some() => {
                bail!("answered {status}; the token in replica.token_file may not read it")
            }
            401 | 403 if self.page.token => {
                bail!("answered {status}; it needs a read-only token, in replica.token_file")
            }
            200..300 if !listed.is_empty() => bail!("answered {status}"),
            _ => client::require_success(status),
        }
    }
}

/// Adds the setting that fixes a TLS error to its message.
fn with_setting(why: anyhow::Error) -> anyhow::Error {
    match why.downcast_ref() {
        Some(TlsFault::OurCertificate) => anyhow!("{why}; set replica.tls_cert and tls_key"),
        Some(TlsFault::TheirCertificate(_)) => {
            anyhow!("{why}; set replica.tls_ca, and use a host that the certificate names")
        }
        _ => why,
    }
}

impl Token {
    /// Read for each request, so that a new token needs no reload.
    pub fn secret(&self) -> Result<String> {
        let lines = read_secret(&self.file).map_err(|why| anyhow!("replica.token_file: {why}"))?;
        Ok(lines.into_iter().next().unwrap_or_default())
    }

    fn sign(&self, request: RequestBuilder) -> Result<RequestBuilder> {
        let (name, scheme) = self.header.split_once(':').unwrap_or((&self.header, ""));
        let mut value = HeaderValue::from_str(format!("{scheme} {}", self.secret()?).trim())
            .map_err(|_| anyhow!("replica.token_file: a token is one line of ASCII"))?;
        value.set_sensitive(true);
        Ok(request.header(name, value))
    }
}
