//! Asks a query in pieces that are within the server's limits and ours, and joins the answers.
//!
//! A selector is cut by source site, and then by time. An expression is cut only by time: it may
//! combine sites or rewrite their labels, so a matcher could change what it means.

use std::collections::{BTreeMap, HashMap};
use std::sync::Mutex;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::sync::{OnceCell, Semaphore};
use tokio::time::{Instant, timeout_at};

use super::api::{self, Answer, Clock, Labels, Sample, Series};
use super::limits::Excess;
use super::origins::{Origins, Share};
use crate::runtime::daemon::{Setup, lock};
use crate::util::clock::{Millis, millis};

/// For all queries together.
const AT_ONCE: usize = 4;
/// A larger mesh is cut before any limit is met, so that each answer is small and quick.
const LINKS_IN_A_PIECE: usize = 8192;
/// Limits for one query, which bound the server's work and the controller's memory.
const MOST_PIECES: usize = 1024;
const MOST_SAMPLES: usize = 8_000_000;
/// All the pieces of all queries may take this many times `prometheus.timeout`.
const TIMEOUTS: u32 = 3;

/// The largest piece to ask for. `None` is no limit.
#[derive(Clone, Copy, Default)]
struct Size {
    sites: Option<usize>,
    span: Option<Millis>,
}

/// The piece size that has worked for each query, so that a limit is met once and not at every
/// refresh.
#[derive(Default)]
pub struct Sizes(Mutex<HashMap<&'static str, Size>>);

#[derive(Clone)]
struct Piece {
    /// `None` for all series.
    share: Option<Share>,
    start: Millis,
    end: Millis,
}

struct Query<'a> {
    expression: &'a str,
    is_subquery: bool,
    /// Pieces begin and end on multiples of this, so that all have their points at the same times.
    grain: Millis,
}

/// One refresh's queries, which all end at the same time.
pub struct Splitter<'a> {
    setup: &'a Setup,
    sizes: &'a Sizes,
    clock: Clock,
    range: Millis,
    step: Duration,
    began: Instant,
    turns: Semaphore,
    origins: OnceCell<Result<Origins>>,
}

impl<'a> Splitter<'a> {
    pub fn new(
        setup: &'a Setup,
        sizes: &'a Sizes,
        clock: Clock,
        range: Duration,
        step: Duration,
    ) -> Self {
        Self {
            setup,
            sizes,
            clock,
            range: millis(range),
            step: Duration::from_secs(step.as_secs().max(1)),
            began: Instant::now(),
            turns: Semaphore::new(AT_ONCE),
            origins: OnceCell::new(),
        }
    }

    /// All of a query's samples or none, since a hole would pass for a link that is not measured.
    pub async fn ask(&self, key: &'static str, expression: &str) -> Result<Answer> {
        let is_subquery = api::is_subquery(&api::over(expression, "", self.step, self.step));
        let grain = if is_subquery { millis(self.step) } else { 1000 };
        let query = Query { expression, is_subquery, grain };
        let known = lock(&self.sizes.0).get(key).copied();
        let mut size = known.unwrap_or_else(|| self.first_size(key, &query));
        let deadline = self.began + TIMEOUTS * self.setup.config.prometheus.timeout;
        let answer =
            timeout_at(deadline, self.gather(&query, &mut size)).await.map_err(|_| {
                anyhow!("no answer in time; raise prometheus.timeout, or shorten controller.window")
            })??;
        lock(&self.sizes.0).insert(key, size);
        Ok(answer)
    }

    fn first_size(&self, key: &str, query: &Query) -> Size {
        let sites = self.setup.config.sites.len();
        let is_of_links = key.starts_with("rtt")
            || ["success", "attempted", "sent", "send_errors", "lost"].contains(&key);
        let is_large = is_of_links && !query.is_subquery && sites * sites > LINKS_IN_A_PIECE;
        Size { sites: is_large.then(|| LINKS_IN_A_PIECE / sites), span: None }
    }

    async fn gather(&self, query: &Query<'_>, size: &mut Size) -> Result<Answer> {
        let Self { clock: Clock { now, .. }, range, .. } = *self;
        let end = if query.is_subquery { now - now % query.grain } else { now };
        let start = end - (range / query.grain + 1) * query.grain;
        let mut waiting = vec![Piece { share: None, start, end }];
        let mut under_way = FuturesUnordered::new();
        let mut joined = Joined::default();
        let mut asked = 0;
        loop {
            while under_way.len() < AT_ONCE
                && let Some(piece) = waiting.pop()
            {
                if let Some(parts) = self.cut(&piece, query, *size).await {
                    waiting.extend(parts);
                    continue;
                }
                asked += 1;
                ensure!(
                    asked <= MOST_PIECES,
                    "the server's limits would take over {MOST_PIECES} requests; raise them"
                );
                under_way.push(async move { (self.request(query, &piece).await, piece) });
            }
            let Some((answer, piece)) = under_way.next().await else { return Ok(joined.whole()) };
            match answer {
                Ok(answer) => joined.add(answer, piece.end)?,
                Err(error) => {
                    self.shrink(size, query, &piece, error).await?;
                    waiting.push(piece);
                }
            }
        }
    }

    async fn origins(&self) -> &Result<Origins> {
        let times = self.clock.now - self.range - 1000..self.clock.now;
        self.origins.get_or_init(|| Origins::discover(self.setup, times)).await
    }

    /// Empty if the server does not say which sites it has.
    async fn shares(&self) -> Vec<Share> {
        self.origins().await.as_ref().map(Origins::shares).unwrap_or_default()
    }

    /// The parts of a piece that is larger than `size`.
    async fn cut(&self, piece: &Piece, query: &Query<'_>, size: Size) -> Option<Vec<Piece>> {
        let shares = match (&piece.share, size.sites) {
            (None, Some(_)) => self.shares().await,
            (Some(share), Some(most)) if share.sites() > most => share.halves().into(),
            _ => Vec::new(),
        };
        if !shares.is_empty() {
            let part = |share| Piece { share: Some(share), ..piece.clone() };
            return Some(shares.into_iter().map(part).collect());
        }
        let span = piece.end - piece.start;
        let middle = piece.start + span / query.grain / 2 * query.grain;
        (span > size.span?.max(query.grain)).then(|| {
            vec![Piece { start: middle, ..piece.clone() }, Piece { end: middle, ..piece.clone() }]
        })
    }

    /// Makes `size` smaller than a piece that failed, or gives the error if that cannot help.
    async fn shrink(
        &self,
        size: &mut Size,
        query: &Query<'_>,
        piece: &Piece,
        error: anyhow::Error,
    ) -> Result<()> {
        let Some(excess) = Excess::of(&error) else { return Err(error) };
        if !query.is_subquery && excess != Excess::Points {
            let sites = match &piece.share {
                Some(share) => Some(share.sites()).filter(|&sites| sites > 1),
                None => self.shares().await.iter().map(Share::sites).max(),
            };
            if let Some(half) = sites.map(|sites| sites.div_ceil(2)) {
                size.sites = Some(size.sites.map_or(half, |most| most.min(half)));
                return Ok(());
            }
        }
        let grains = (piece.end - piece.start) / query.grain;
        if excess != Excess::Series && grains > 1 {
            let half = (grains + 1) / 2 * query.grain;
            size.span = Some(size.span.map_or(half, |most| most.min(half)));
            return Ok(());
        }
        let advice = if query.is_subquery {
            "an expression is not split by site, so raise the limit or read a recording rule".into()
        } else if piece.share.is_some() {
            "that is for one site alone, so raise the limit or narrow prometheus.filter".into()
        } else if let Err(why) = self.origins().await {
            format!("it cannot be split by site without the values of its labels: {why:#}")
        } else {
            "raise the limit, or check that prometheus.source_labels name sites".to_owned()
        };
        bail!("it is over a limit ({error:#}); {advice}")
    }

    async fn request(&self, query: &Query<'_>, piece: &Piece) -> Result<Answer> {
        let settings = &self.setup.config.prometheus;
        let mut matchers = vec![settings.filter.trim_matches(['{', '}', ' ', ',']).to_owned()];
        if let (Some(share), Some(Ok(origins))) = (&piece.share, self.origins.get()) {
            matchers.extend(origins.matchers(share));
        }
        matchers.retain(|matcher| !matcher.is_empty());
        let _turn = self.turns.acquire().await.context("the refresh has ended")?;
        let end = self.end_to_ask_for(query, piece);
        // `over` adds a second, which would move a subquery's points off their steps.
        let range = end - piece.start - if query.is_subquery { 1000 } else { 0 };
        let range = Duration::from_millis(range as u64);
        let text = api::over(query.expression, &matchers.join(","), range, self.step);
        api::query_at(self.setup, &text, Some(end)).await
    }

    /// VictoriaMetrics overwrites a subquery's points within `-search.latencyOffset` with the one
    /// before them, unless the subquery ends over a step after the request comes. So it is made to,
    /// and the points to come are dropped.
    fn end_to_ask_for(&self, query: &Query, piece: &Piece) -> Millis {
        let Clock { now, lag } = self.clock;
        if !query.is_subquery || lag == 0 || piece.end <= now - lag {
            return piece.end;
        }
        let latest = now + millis(self.began.elapsed() + self.setup.config.prometheus.timeout);
        (latest / query.grain + 3) * query.grain
    }
}

/// The answers to a query's pieces so far.
#[derive(Default)]
struct Joined {
    series: BTreeMap<Labels, Vec<Sample>>,
    samples: usize,
    warnings: Vec<String>,
}

impl Joined {
    fn add(&mut self, answer: Answer, end: Millis) -> Result<()> {
        if self.warnings.is_empty() {
            self.warnings = answer.warnings;
        }
        for Series { labels, mut points } in answer.series {
            points.retain(|point| point.time <= end);
            self.samples += points.len();
            if !points.is_empty() {
                self.series.entry(labels).or_default().extend(points);
            }
        }
        ensure!(
            self.samples <= MOST_SAMPLES,
            "it gives over {MOST_SAMPLES} samples; shorten controller.window, scrape less often \
             or narrow prometheus.filter"
        );
        Ok(())
    }

    fn whole(self) -> Answer {
        let series = |(labels, mut points): (Labels, Vec<Sample>)| {
            points.sort_by_key(|point| point.time);
            points.dedup_by_key(|point| point.time);
            Series { labels, points }
        };
        Answer { series: self.series.into_iter().map(series).collect(), warnings: self.warnings }
    }
}
