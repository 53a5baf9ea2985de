//! One scrape of a replica: fetches all of its pages, and reads the facts in them.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use futures_util::future::join_all;
use indexmap::IndexMap;
use reqwest::header::{ACCEPT, CONTENT_TYPE, HeaderValue};
use reqwest::{RequestBuilder, StatusCode};
use tokio::net::lookup_host;
use tokio::task::{JoinHandle, spawn_blocking};
use tokio::time::timeout;

use crate::config::{Endpoint, Replica};
use crate::runtime::http::client::{self, Reply, TooLarge};
use crate::runtime::http::{Access, Certificates, REPLY_LIMIT, TlsFault, read_secret};
use crate::systems::{FactReader, PageFormat, PageResponse, ReplicaFacts, StatusPage, one_line};

/// How many scrapes skip an optional page after it was refused or timed out.
const BACKOFF_SCRAPES: u32 = 12;

/// A replica's pages, and how to read them. Members with equal sources share each scrape.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct ScrapeSource {
    requests: Vec<PageRequest>,
    reader: Arc<FactReader>,
    server: Endpoint,
    /// `None` unless an agent is scraping, and the expressions use `_hosts`.
    site_address: Option<String>,
}

pub struct Scrape {
    pub facts: ReplicaFacts,
    /// The page that the `*_metric` settings read.
    pub metrics: Option<String>,
    /// Why each optional page is missing.
    pub missing_pages: Vec<String>,
}

#[derive(Clone)]
pub struct ScrapeError {
    pub why: String,
    /// Whether the replica responded at all.
    pub answered: bool,
}

/// What is kept from one scrape to the next.
#[derive(Default)]
pub struct ScrapeState {
    /// For each request, how many more scrapes skip it.
    backoffs: Vec<u32>,
    hosts: HostAddresses,
    /// An evaluation that timed out. Expressions cannot be cancelled, so no more start until it
    /// ends.
    timed_out: Option<JoinHandle<Result<Scrape, String>>>,
}

impl ScrapeSource {
    /// `None` if the settings name nothing to read.
    pub fn of(replica: &Replica) -> Option<Self> {
        let server = replica.server()?;
        let token = replica.token_file.clone().map(|file| ReplicaToken {
            file,
            header: replica.token_header.as_deref().unwrap_or("Authorization: Bearer").into(),
        });
        let certificates = Certificates {
            ca: replica.tls_ca.clone(),
            cert: replica.tls_cert.clone(),
            key: replica.tls_key.clone(),
        };
        let request = |(name, page): (&String, &StatusPage)| PageRequest {
            name: name.clone(),
            page: page.clone(),
            url: server.page(page.path.as_deref().unwrap_or_default()),
            token: token.clone().filter(|_| page.token),
            certificates: certificates.clone(),
        };
        let mut requests: Vec<PageRequest> = replica.pages.iter().map(request).collect();
        // If there are pages and no metric is named, `metrics_url` only says where the pages are.
        let names_a_metric = replica.selectors().iter().any(|(_, selector)| selector.is_some())
            || replica.rules().iter().any(|rule| rule.metric.is_some());
        if let Some(url) = replica.metrics_url.clone()
            && (names_a_metric || requests.is_empty())
            && !replica.pages.contains_key(StatusPage::METRICS)
        {
            let page = StatusPage { format: PageFormat::Prometheus, ..StatusPage::default() };
            let name = StatusPage::METRICS.into();
            requests.insert(0, PageRequest { name, page, url, token: None, certificates });
        }
        let reader = FactReader { facts: replica.read.clone(), values: replica.values.clone() };
        Some(Self { requests, reader: Arc::new(reader), server, site_address: None })
    }

    /// Sets the address of the site whose agent scrapes this source.
    pub fn at_site(self, address: &str) -> Self {
        Self { site_address: self.reader.asks_for_hosts().then(|| address.into()), ..self }
    }

    /// The replica's URL or socket, without any secret.
    pub fn location(&self) -> String {
        match self.requests.first() {
            Some(first) if first.page.tcp_command.is_none() => first.url.to_string(),
            _ => self.server.socket(),
        }
    }

    pub async fn scrape(
        &self,
        access: &Access,
        state: &mut ScrapeState,
    ) -> Result<Scrape, ScrapeError> {
        state.backoffs.resize(self.requests.len(), 0);
        let each = self.requests.iter().zip(&mut state.backoffs);
        let fetched =
            join_all(each.map(|(request, backoff)| fetch_or_skip(request, access, backoff))).await;
        let needed = || fetched.iter().filter(|each| !each.answer.page.optional);
        let answered = needed().any(|each| each.is_reachable);
        let failed = |why: &str| ScrapeError { why: self.without_token(why), answered };
        // If no required page came, the expressions cannot explain the failure any better.
        let mut faults = needed().map(|each| each.answer.parts.as_ref().err());
        if let Some(why) = faults.next().flatten().filter(|_| !answered || self.reader.is_empty()) {
            return Err(failed(why));
        }
        let mut answers: Vec<PageResponse> = fetched.into_iter().map(|each| each.answer).collect();
        if let Some(address) = &self.site_address {
            state.hosts.look_up([&self.server.host(), address]).await;
            answers.push(PageResponse::of_hosts(&state.hosts.all()));
        }
        let mut scrape = self.read(answers, state).await.map_err(|why| failed(&why))?;
        scrape.facts.unfit = scrape.facts.unfit.map(|why| self.without_token(&why));
        Ok(scrape)
    }

    async fn read(
        &self,
        answers: Vec<PageResponse>,
        state: &mut ScrapeState,
    ) -> Result<Scrape, String> {
        const TOO_LONG: &str = "the preset's expressions take too long on its answer";
        if self.reader.is_empty() {
            return Ok(Scrape::of(ReplicaFacts::default(), &answers));
        }
        state.timed_out.take_if(|work| work.is_finished());
        if state.timed_out.is_some() {
            return Err(TOO_LONG.into());
        }
        let reader = self.reader.clone();
        let mut work = spawn_blocking(move || Ok(Scrape::of(reader.read(&answers)?, &answers)));
        match timeout(REPLY_LIMIT, &mut work).await {
            Ok(done) => done.unwrap_or_else(|_| Err("an expression failed on its answer".into())),
            Err(_) => {
                state.timed_out = Some(work);
                Err(TOO_LONG.into())
            }
        }
    }

    /// Removes the token from a message, which may quote a page that quotes the request.
    fn without_token(&self, message: &str) -> String {
        let token = self.requests.iter().find_map(|request| request.token.as_ref()?.secret().ok());
        one_line(&token.map_or(message.into(), |token| message.replace(&token, "(the token)")))
    }
}

async fn fetch_or_skip(request: &PageRequest, access: &Access, backoff: &mut u32) -> FetchedPage {
    if *backoff > 0 {
        *backoff -= 1;
        return FetchedPage {
            answer: request.answer(None, Err(anyhow!("not asked"))),
            is_reachable: false,
        };
    }
    let started = tokio::time::Instant::now();
    let fetched = request.fetch(access).await;
    let is_refused = matches!(fetched.answer.status, Some(401 | 403..=405));
    let should_back_off = is_refused || started.elapsed() >= REPLY_LIMIT;
    if request.page.optional && fetched.answer.parts.is_err() && should_back_off {
        *backoff = BACKOFF_SCRAPES;
    }
    fetched
}

impl Scrape {
    fn of(facts: ReplicaFacts, answers: &[PageResponse]) -> Self {
        let metrics = answers.iter().find(|answer| answer.name == StatusPage::METRICS);
        let metrics = metrics.and_then(|answer| answer.parts.as_ref().ok()?.first());
        let gap = |PageResponse { name, parts, .. }: &PageResponse| {
            Some(format!("the page {name}: {}", parts.as_ref().err()?))
        };
        Self {
            facts,
            metrics: metrics.map(|body| String::from_utf8_lossy(body).into_owned()),
            missing_pages: answers.iter().filter_map(gap).collect(),
        }
    }
}

/// The limit for Prometheus text is higher, since most of such a page is skipped unparsed.
const MAX_PROMETHEUS_BYTES: usize = 16 << 20;
const MAX_PAGE_BYTES: usize = 8 << 20;
const MAX_PARTS: usize = 100;

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct PageRequest {
    pub name: String,
    pub page: StatusPage,
    pub url: Endpoint,
    pub token: Option<ReplicaToken>,
    pub certificates: Certificates,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct ReplicaToken {
    pub file: PathBuf,
    /// A header's name, and perhaps a colon and a scheme, as in `Authorization: Bearer`.
    pub header: String,
}

pub struct FetchedPage {
    pub answer: PageResponse,
    /// Whether the fetch succeeded, or failed for a reason other than no response.
    pub is_reachable: bool,
}

/// How far an exchange got.
#[derive(Default)]
struct FetchProgress {
    status: Option<u16>,
    is_reachable: bool,
}

impl PageRequest {
    pub async fn fetch(&self, access: &Access) -> FetchedPage {
        let mut progress = FetchProgress::default();
        let parts =
            tokio::time::timeout(REPLY_LIMIT, self.parts_unless_refused(access, &mut progress))
                .await;
        let parts = parts.unwrap_or_else(|_| Err(anyhow!("no answer in time")));
        let proves_reachable = |why: &anyhow::Error| why.is::<TooLarge>() || why.is::<TlsFault>();
        let is_reachable =
            progress.is_reachable || parts.as_ref().err().is_none_or(proves_reachable);
        let parts = parts.map_err(with_setting);
        FetchedPage { answer: self.answer(progress.status, parts), is_reachable }
    }

    pub fn answer(&self, status: Option<u16>, parts: Result<Vec<Vec<u8>>>) -> PageResponse {
        let parts = parts.map_err(|why| format!("{why:#}"));
        PageResponse { name: self.name.clone(), page: self.page.clone(), status, parts }
    }

    /// Fetches the page's parts, and fails if the preset reads them as a refusal.
    async fn parts_unless_refused(
        &self,
        access: &Access,
        progress: &mut FetchProgress,
    ) -> Result<Vec<Vec<u8>>> {
        let parts = self.parts(access, progress).await?;
        if self.page.refusal.is_none() {
            return Ok(parts);
        }
        progress.is_reachable = true;
        let page = self.page.clone();
        spawn_blocking(move || page.refused(&parts).map_or(Ok(parts), |why| Err(anyhow!(why))))
            .await?
    }

    async fn parts(&self, access: &Access, progress: &mut FetchProgress) -> Result<Vec<Vec<u8>>> {
        let is_text = self.page.format == PageFormat::Prometheus;
        let limit = if is_text { MAX_PROMETHEUS_BYTES } else { MAX_PAGE_BYTES };
        if let Some(command) = &self.page.tcp_command {
            return Ok(vec![client::tcp_command(&self.url.socket(), command, limit).await?]);
        }
        let (mut parts, mut query) = (Vec::<Vec<u8>>::new(), Vec::new());
        while parts.len() < MAX_PARTS {
            let request =
                self.request(access, &query).inspect_err(|_| progress.is_reachable = true)?;
            let Reply { status, body } = client::exchange(request, limit).await?;
            *progress = FetchProgress { status: Some(status.as_u16()), is_reachable: true };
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
        let kind =
            if self.page.format == PageFormat::Json { "application/json" } else { "text/plain" };
        let request = request.header(ACCEPT, kind);
        match &self.token {
            Some(token) => token.authorize(request),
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

impl ReplicaToken {
    /// Read for each request, so that a new token needs no reload.
    pub fn secret(&self) -> Result<String> {
        let lines = read_secret(&self.file).map_err(|why| anyhow!("replica.token_file: {why}"))?;
        Ok(lines.into_iter().next().unwrap_or_default())
    }

    fn authorize(&self, request: RequestBuilder) -> Result<RequestBuilder> {
        let (name, scheme) = self.header.split_once(':').unwrap_or((&self.header, ""));
        let mut value = HeaderValue::from_str(format!("{scheme} {}", self.secret()?).trim())
            .map_err(|_| anyhow!("replica.token_file: a token is one line of ASCII"))?;
        value.set_sensitive(true);
        Ok(request.header(name, value))
    }
}

const LOOKUP_LIMIT: Duration = Duration::from_secs(1);

/// The names that a replica may go by, each with the addresses that it last resolved to. They
/// identify the replica in a system that does not say which member it is.
#[derive(Default)]
pub struct HostAddresses(IndexMap<String, Vec<String>>);

impl HostAddresses {
    /// A lookup that fails keeps the last addresses.
    pub async fn look_up(&mut self, hosts: [&str; 2]) {
        for host in hosts {
            let known = self.0.entry(host.into()).or_default();
            if let Ok(Ok(found)) = timeout(LOOKUP_LIMIT, lookup_host((host, 0))).await {
                *known = found.map(|socket| socket.ip().to_string()).collect();
                known.retain(|address| address != host);
            }
        }
    }

    pub fn all(&self) -> Vec<String> {
        let each = self.0.iter().flat_map(|(host, addresses)| [host].into_iter().chain(addresses));
        each.cloned().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_name_is_followed_by_its_addresses() {
        let mut hosts = HostAddresses::default();
        hosts.look_up(["127.0.0.9", "localhost"]).await;
        let all = hosts.all();
        assert_eq!(all[..2], ["127.0.0.9", "localhost"]);
        assert!(all[2..].iter().any(|address| address == "127.0.0.1"), "{all:?}");
    }
}
