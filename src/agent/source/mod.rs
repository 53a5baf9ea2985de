//! One look at a replica: all of its pages, and the facts in them.

mod fetch;
mod hosts;

use std::sync::Arc;

use anyhow::anyhow;
use futures_util::future::join_all;
use tokio::task::{JoinHandle, spawn_blocking};
use tokio::time::timeout;

use crate::config::{Endpoint, Replica};
use crate::runtime::http::{Access, Certificates, REPLY_LIMIT};
use crate::systems::{Answer, Facts, Format, Page, Reader, one_line};

use fetch::{Fetched, Request, Token};
use hosts::Hosts;

/// How many scrapes skip an optional page after it was refused or timed out.
const REST: u32 = 12;

/// A replica's pages, and how to read them. Members with equal sources share each scrape.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Source {
    requests: Vec<Request>,
    reader: Arc<Reader>,
    server: Endpoint,
    /// `None` unless an agent is scraping, and the expressions use `_hosts`.
    site_address: Option<String>,
}

pub struct Look {
    pub facts: Facts,
    /// The page that the `*_metric` settings read.
    pub metrics: Option<String>,
    /// Why each optional page is missing.
    pub gaps: Vec<String>,
}

#[derive(Clone)]
pub struct Failure {
    pub why: String,
    /// Whether the replica responded at all.
    pub answered: bool,
}

/// What is kept from one scrape to the next.
#[derive(Default)]
pub struct Memory {
    /// For each request, how many more scrapes skip it.
    rests: Vec<u32>,
    hosts: Hosts,
    /// An evaluation that timed out. Expressions cannot be cancelled, so no more start until it
    /// ends.
    overdue: Option<JoinHandle<Result<Look, String>>>,
}

impl Source {
    /// `None` if the settings name nothing to read.
    pub fn of(replica: &Replica) -> Option<Self> {
        let server = replica.server()?;
        let token = replica.token_file.clone().map(|file| Token {
            file,
            header: replica.token_header.as_deref().unwrap_or("Authorization: Bearer").into(),
        });
        let certificates = Certificates {
            ca: replica.tls_ca.clone(),
            cert: replica.tls_cert.clone(),
            key: replica.tls_key.clone(),
        };
        let request = |(name, page): (&String, &Page)| Request {
            name: name.clone(),
            page: page.clone(),
            url: server.page(page.path.as_deref().unwrap_or_default()),
            token: token.clone().filter(|_| page.token),
            certificates: certificates.clone(),
        };
        let mut requests: Vec<Request> = replica.pages.iter().map(request).collect();
        // If there are pages and no metric is named, `metrics_url` only says where the pages are.
        let names_a_metric = replica.selectors().iter().any(|(_, selector)| selector.is_some())
            || replica.rules().iter().any(|rule| rule.metric.is_some());
        if let Some(url) = replica.metrics_url.clone()
            && (names_a_metric || requests.is_empty())
            && !replica.pages.contains_key(Page::METRICS)
        {
            let page = Page { format: Format::Prometheus, ..Page::default() };
            let name = Page::METRICS.into();
            requests.insert(0, Request { name, page, url, token: None, certificates });
        }
        let reader = Reader { facts: replica.read.clone(), values: replica.values.clone() };
        Some(Self { requests, reader: Arc::new(reader), server, site_address: None })
    }

    /// Sets the address of the site whose agent scrapes this source.
    pub fn seen_from(self, address: &str) -> Self {
        Self { site_address: self.reader.asks_for_hosts().then(|| address.into()), ..self }
    }

    /// The replica's URL or socket, without any secret.
    pub fn place(&self) -> String {
        match self.requests.first() {
            Some(first) if first.page.word.is_none() => first.url.to_string(),
            _ => self.server.socket(),
        }
    }

    pub async fn look(&self, access: &Access, memory: &mut Memory) -> Result<Look, Failure> {
        memory.rests.resize(self.requests.len(), 0);
        let each = self.requests.iter().zip(&mut memory.rests);
        let fetched = join_all(each.map(|(request, rest)| fetch(request, access, rest))).await;
        let needed = || fetched.iter().filter(|each| !each.answer.page.optional);
        let answered = needed().any(|each| each.is_there);
        let failed = |why: &str| Failure { why: self.without_token(why), answered };
        // If no required page came, the expressions cannot explain the failure any better.
        let mut faults = needed().map(|each| each.answer.parts.as_ref().err());
        if let Some(why) = faults.next().flatten().filter(|_| !answered || self.reader.is_empty()) {
            return Err(failed(why));
        }
        let mut answers: Vec<Answer> = fetched.into_iter().map(|each| each.answer).collect();
        if let Some(address) = &self.site_address {
            memory.hosts.look_up([&self.server.host(), address]).await;
            answers.push(Answer::of_hosts(&memory.hosts.all()));
        }
        let mut look = self.read(answers, memory).await.map_err(|why| failed(&why))?;
        look.facts.unfit = look.facts.unfit.map(|why| self.without_token(&why));
        Ok(look)
    }

    async fn read(&self, answers: Vec<Answer>, memory: &mut Memory) -> Result<Look, String> {
        const TOO_LONG: &str = "the preset's expressions take too long on its answer";
        if self.reader.is_empty() {
            return Ok(Look::of(Facts::default(), &answers));
        }
        memory.overdue.take_if(|work| work.is_finished());
        if memory.overdue.is_some() {
            return Err(TOO_LONG.into());
        }
        let reader = self.reader.clone();
        let mut work = spawn_blocking(move || Ok(Look::of(reader.read(&answers)?, &answers)));
        match timeout(REPLY_LIMIT, &mut work).await {
            Ok(done) => done.unwrap_or_else(|_| Err("an expression failed on its answer".into())),
            Err(_) => {
                memory.overdue = Some(work);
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

async fn fetch(request: &Request, access: &Access, rest: &mut u32) -> Fetched {
    if *rest > 0 {
        *rest -= 1;
        return Fetched {
            answer: request.answer(None, Err(anyhow!("not asked"))),
            is_there: false,
        };
    }
    let started = tokio::time::Instant::now();
    let fetched = request.fetch(access).await;
    let is_refused = matches!(fetched.answer.status, Some(401 | 403..=405));
    let is_futile = is_refused || started.elapsed() >= REPLY_LIMIT;
    if request.page.optional && fetched.answer.parts.is_err() && is_futile {
        *rest = REST;
    }
    fetched
}

impl Look {
    fn of(facts: Facts, answers: &[Answer]) -> Self {
        let metrics = answers.iter().find(|answer| answer.name == Page::METRICS);
        let metrics = metrics.and_then(|answer| answer.parts.as_ref().ok()?.first());
        let gap = |Answer { name, parts, .. }: &Answer| {
            Some(format!("the page {name}: {}", parts.as_ref().err()?))
        };
        Self {
            facts,
            metrics: metrics.map(|body| String::from_utf8_lossy(body).into_owned()),
            gaps: answers.iter().filter_map(gap).collect(),
        }
    }
}
