//! The query API that Prometheus, Thanos, Mimir and VictoriaMetrics share.

use std::collections::BTreeMap;
use std::sync::LazyLock;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use regex::Regex;
use serde::Deserialize;

use crate::clock::Millis;
use crate::daemon::Setup;
use crate::net::{client, read_secret};
use crate::stats::median_step;

const MAX_BODY: usize = 128 << 20;

/// A metric's name, and what is in the braces after it.
static SELECTOR: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r#"^\s*([a-zA-Z_:][\w:]*)\s*(?:\{((?:[^{}"]|"(?:[^"\\]|\\.)*")*)\})?\s*$"#)
        .expect("the pattern is valid")
});

pub type Labels = BTreeMap<String, String>;

#[derive(Clone, Debug, Default)]
pub struct Series {
    /// Without the metric's name.
    pub labels: Labels,
    /// In order of time, and all finite.
    pub points: Vec<Sample>,
}

/// A value, at a time on the server's clock.
#[derive(Clone, Copy, Debug)]
pub struct Sample<T = f64> {
    pub time: Millis,
    pub value: T,
}

impl<T> Sample<T> {
    /// Another value at the same time.
    pub fn with<U>(&self, value: U) -> Sample<U> {
        Sample { time: self.time, value }
    }
}

#[derive(Default)]
pub struct Answer {
    pub series: Vec<Series>,
    /// With any of these, series may be missing.
    pub warnings: Vec<String>,
}

#[derive(Deserialize)]
struct Envelope {
    status: String,
    data: Option<Data>,
    error: Option<String>,
    warnings: Option<Vec<String>>,
    /// VictoriaMetrics's way to say it.
    #[serde(default, rename = "isPartial")]
    partial: bool,
}

#[derive(Deserialize)]
struct Data {
    result: Box<serde_json::value::RawValue>,
}

/// A sample as the API writes it: seconds, and the value as text.
type Point = (f64, String);

#[derive(Default, Deserialize)]
#[serde(default)]
struct Row {
    metric: Labels,
    value: Option<Point>,
    values: Vec<Point>,
}

pub async fn query(setup: &Setup, expression: &str) -> Result<Answer> {
    let settings = &setup.config.prometheus;
    let url = settings.url.as_ref().context("prometheus.url is not set")?.join("/api/v1/query");
    let timeout = format!("{}ms", settings.timeout.as_millis());
    let mut request = setup
        .access
        .outside()?
        .post(url)
        .timeout(settings.timeout)
        .form(&[("query", expression), ("timeout", &timeout)]);
    // Secrets are read each time, as some are replaced every hour.
    if let Some(path) = &settings.bearer_token_file {
        request = request.bearer_auth(&read_secret(path)?[0]);
    }
    if let Some(username) = &settings.username {
        let password = settings.password_file.as_deref().map(read_secret).transpose()?;
        request = request.basic_auth(username, password.as_ref().map(|lines| &lines[0]));
    }
    if let Some(tenant) = &settings.tenant {
        request = request.header(&settings.tenant_header, tenant);
    }
    let client::Reply { status, body } = client::exchange(request, MAX_BODY).await?;
    let envelope = serde_json::from_slice::<Envelope>(&body).ok();
    if let Some(Envelope { error: Some(error), .. }) =
        envelope.as_ref().filter(|_| !matches!(status.as_u16(), 401 | 403))
    {
        bail!("{}", brief(error));
    }
    client::require_success(status)?;
    envelope
        .and_then(unwrap)
        .context("the answer is not that of a Prometheus query API; check prometheus.url")
}

fn brief(text: &str) -> String {
    text.chars().filter(|c| !c.is_control()).take(200).collect()
}

fn unwrap(envelope: Envelope) -> Option<Answer> {
    let result = envelope.data.filter(|_| envelope.status == "success")?.result;
    let scalar = || {
        serde_json::from_str(result.get())
            .ok()
            .map(|value: Point| vec![Row { value: Some(value), ..Row::default() }])
    };
    let rows: Vec<Row> = serde_json::from_str::<Option<_>>(result.get())
        .ok()
        .map(Option::unwrap_or_default)
        .or_else(scalar)?;
    let series = |Row { metric: mut labels, value, values }| {
        labels.remove("__name__");
        let point = |(time, value): Point| {
            let value = value.parse().ok().filter(|value: &f64| value.abs() < 1e18)?;
            (0.0..1e12)
                .contains(&time)
                .then_some(Sample { time: (time * 1e3).round() as Millis, value })
        };
        let mut points: Vec<Sample> = values.into_iter().chain(value).filter_map(point).collect();
        points.sort_by_key(|point| point.time);
        (!points.is_empty()).then_some(Series { labels, points })
    };
    // Some versions put remarks on a query's style among the warnings.
    let warnings =
        envelope.warnings.iter().flatten().filter(|warning| !warning.starts_with("PromQL info"));
    let mut warnings: Vec<String> = warnings.take(3).map(|warning| brief(warning)).collect();
    if envelope.partial {
        warnings.push("the result is partial".into());
    }
    Some(Answer { warnings, series: rows.into_iter().filter_map(series).collect() })
}

/// A query for the samples of the last `range`: a selector's own, or an expression's at each `step`.
pub fn over(expression: &str, filter: &str, range: Duration, step: Duration) -> String {
    let range = range.as_secs() + 1;
    match SELECTOR.captures(expression) {
        Some(parts) => {
            let own = parts.get(2).map_or("", |own| own.as_str()).replace("$filter", "");
            let matchers =
                [own.trim().trim_matches(','), filter].into_iter().filter(|part| !part.is_empty());
            format!("{}{{{}}}[{range}s]", &parts[1], matchers.collect::<Vec<_>>().join(","))
        }
        None => format!(
            "({})[{range}s:{}s]",
            expression.replace("$filter", filter),
            step.as_secs().max(1)
        ),
    }
}

impl Series {
    /// How much a counter rose up to each point. Across a restart that is unknown, and left out.
    pub fn increases(&self) -> impl Iterator<Item = Sample> {
        let rises = self
            .points
            .array_windows()
            .map(|[earlier, later]| later.with(later.value - earlier.value));
        rises.filter(|rise| rise.value >= 0.0)
    }

    /// The usual time between its points.
    pub fn step(&self) -> Option<Millis> {
        median_step(self.points.iter().map(|point| point.time))
    }

    pub fn end(&self) -> Millis {
        self.points.last().map_or(0, |point| point.time)
    }
}
