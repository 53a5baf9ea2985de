//! One page of a replica's status: how to ask for it, and how to take the answer apart.

use std::collections::BTreeSet;

use jaq_json::Val;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::expression::{Expression, input};
use crate::formats::exposition::Exposition;

/// The key under which a page of pairs keeps the lines that are not pairs.
const OTHER_LINES: &str = "_text";

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub struct StatusPage {
    /// The path and query, which follow the replica's address.
    pub path: Option<String>,
    /// JSON to POST.
    pub body: Option<String>,
    /// What to send over plain TCP, in place of a request.
    #[serde(rename = "word")]
    pub tcp_command: Option<String>,
    pub format: PageFormat,
    /// The HTTP statuses that count as an answer. If empty, any success does.
    pub statuses: Vec<u16>,
    pub optional: bool,
    /// Whether the replica's token goes with the request.
    pub token: bool,
    /// Gives the query parameters of the page's next part, from the part before it.
    pub next: Option<Expression>,
    /// Gives a message if the response is only the replica's refusal to serve the page.
    pub refusal: Option<Expression>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum PageFormat {
    #[default]
    Json,
    Prometheus,
    /// A key and a value on each line.
    Pairs,
}

impl StatusPage {
    /// The name of the page that the `*_metric` settings read.
    pub const METRICS: &str = "metrics";

    /// What is wrong with the page's settings, if anything.
    pub fn fault(&self) -> Option<&'static str> {
        let is_http = self.body.is_some() || self.token || !self.statuses.is_empty();
        match (&self.path, &self.tcp_command) {
            (None, None) | (Some(_), Some(_)) => Some("give either a path or a word"),
            (Some(path), _) if !path.starts_with('/') => {
                Some("a path starts with /, and follows replica.address")
            }
            (_, Some(_)) if is_http || self.next.is_some() => {
                Some("body, statuses, token and next need a path, and not a word")
            }
            _ if self.statuses.iter().any(|status| !(200..600).contains(status)) => {
                Some("statuses are from 200 to 599")
            }
            _ if self.next.is_some() && self.format != PageFormat::Json => {
                Some("only JSON can have a next part")
            }
            _ => None,
        }
    }

    /// The query parameters that fetch the part after this one. `None` after the last.
    pub fn after(&self, part: &[u8]) -> Result<Option<Vec<(String, String)>>, String> {
        let Some(next) = &self.next else { return Ok(None) };
        let text = |value: Value| value.as_str().map_or_else(|| value.to_string(), String::from);
        match next.evaluate(&parse_json(part)?).map_err(|why| format!("next: {why}"))? {
            Value::Null => Ok(None),
            Value::Object(query) => {
                Ok(Some(query.into_iter().map(|(name, value)| (name, text(value))).collect()))
            }
            _ => Err("next must give an object of query parameters, or null".into()),
        }
    }

    /// Why the replica will not give the page, if that is what this answer says.
    pub fn refused(&self, parts: &[Vec<u8>]) -> Option<String> {
        let refusal = self.refusal.as_ref()?;
        let page = self.parse(parts, &BTreeSet::new()).ok()?;
        refusal.evaluate(&page).ok()?.as_str().map(String::from)
    }

    /// The page as expressions see it. Of Prometheus text, only the `wanted` metrics are parsed.
    pub(super) fn parse(&self, parts: &[Vec<u8>], wanted: &BTreeSet<&str>) -> Result<Val, String> {
        let whole = parts.first().map_or(&[][..], Vec::as_slice);
        match self.format {
            PageFormat::Json if self.next.is_some() => {
                parts.iter().map(|part| parse_json(part)).collect()
            }
            PageFormat::Json => parse_json(whole),
            PageFormat::Prometheus => Ok(parse_metrics(&String::from_utf8_lossy(whole), wanted)),
            PageFormat::Pairs => Ok(parse_pairs(&String::from_utf8_lossy(whole))),
        }
    }
}

/// serde's own message may quote the body, which the other side chose.
fn parse_json(body: &[u8]) -> Result<Val, String> {
    serde_json::from_slice(body).map_err(|error| {
        format!("the answer is not JSON (line {}, column {})", error.line(), error.column())
    })
}

fn parse_metrics(text: &str, wanted: &BTreeSet<&str>) -> Val {
    let mut metrics = Map::new();
    for (name, all) in Exposition::parse_named(text, wanted.iter().copied()).into_metrics() {
        let series = all.into_iter().map(|series| {
            let labels = series.labels.into_iter().map(|(name, value)| (name, Value::from(value)));
            json!({"labels": Map::from_iter(labels), "value": series.value})
        });
        metrics.insert(name.into(), series.collect());
    }
    input(metrics.into())
}

/// A key has no space in it, and ends at a tab, an `=` or a `:`.
fn parse_pairs(text: &str) -> Val {
    const MAX_PAIR_LINES: usize = 50_000;
    let (mut pairs, mut others) = (Map::new(), Vec::new());
    for line in text.lines().take(MAX_PAIR_LINES) {
        let pair = line.split_once(['\t', '=', ':']).map(|(key, value)| (key.trim(), value.trim()));
        match pair.filter(|(key, _)| !key.is_empty() && !key.contains(' ')) {
            Some((key, value)) => {
                let number = value.parse().map(Value::Number);
                pairs.insert(key.into(), number.unwrap_or_else(|_| value.into()));
            }
            None => others.push(line),
        }
    }
    pairs.insert(OTHER_LINES.into(), others.join("\n").into());
    input(pairs.into())
}
