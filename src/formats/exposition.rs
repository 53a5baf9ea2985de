//! Picks series out of Prometheus's text format. Only lines with a wanted name are parsed, which
//! matters beside a replica that exports thousands.

use std::collections::HashMap;
use std::str::FromStr;

/// A metric's name, with labels that must be equal: `name{label="value"}`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct MetricSelector {
    name: String,
    labels: Vec<(String, String)>,
}

pub struct MetricSample {
    pub labels: Vec<(String, String)>,
    pub value: f64,
}

impl FromStr for MetricSelector {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, rest) = split_name(text.trim());
        match parse_labels(rest) {
            Some((labels, "")) if !name.is_empty() => Ok(Self { name: name.into(), labels }),
            _ => Err(format!("{text:?} is not a metric; write name or name{{label=\"value\"}}")),
        }
    }
}

impl MetricSelector {
    /// The selector of one part of a histogram, such as its `_sum`.
    pub fn part(&self, suffix: &str) -> Self {
        Self { name: format!("{}{suffix}", self.name), labels: self.labels.clone() }
    }
}

/// The finite series of some metrics. One pass over the text serves any number of selectors.
pub struct Exposition<'a> {
    by_name: HashMap<&'a str, Vec<MetricSample>>,
}

impl<'a> Exposition<'a> {
    pub fn parse(text: &str, wanted: impl IntoIterator<Item = &'a MetricSelector>) -> Self {
        Self::parse_named(text, wanted.into_iter().map(|selector| selector.name.as_str()))
    }

    pub fn parse_named(text: &str, wanted: impl IntoIterator<Item = &'a str>) -> Self {
        let mut by_name: HashMap<&str, Vec<MetricSample>> =
            wanted.into_iter().map(|name| (name, Vec::new())).collect();
        for (name, rest) in text.lines().map(split_name) {
            if let Some(all) = by_name.get_mut(name) {
                all.extend(parse_series(rest));
            }
        }
        Self { by_name }
    }

    /// The metrics that have at least one series.
    pub fn into_metrics(self) -> impl Iterator<Item = (&'a str, Vec<MetricSample>)> {
        self.by_name.into_iter().filter(|(_, series)| !series.is_empty())
    }

    pub fn select(&self, selector: &MetricSelector) -> impl Iterator<Item = &MetricSample> {
        let named = self.by_name.get(selector.name.as_str()).into_iter().flatten();
        named.filter(|series| selector.labels.iter().all(|wanted| series.labels.contains(wanted)))
    }

    /// `None` if no series matches.
    pub fn sum(&self, selector: &MetricSelector) -> Option<f64> {
        self.select(selector).map(|series| series.value).reduce(|a, b| a + b)
    }
}

/// Parses what follows the name on a line.
fn parse_series(text: &str) -> Option<MetricSample> {
    let (labels, rest) = parse_labels(text).filter(|_| text.starts_with(['{', ' ', '\t']))?;
    let value: f64 = rest.split_whitespace().next()?.parse().ok()?;
    value.is_finite().then_some(MetricSample { labels, value })
}

fn split_name(text: &str) -> (&str, &str) {
    text.split_at(
        text.find(|c: char| !c.is_ascii_alphanumeric() && !"_:".contains(c)).unwrap_or(text.len()),
    )
}

/// The labels in braces, if there are any, and what follows.
fn parse_labels(text: &str) -> Option<(Vec<(String, String)>, &str)> {
    let mut labels = Vec::new();
    let Some(mut rest) = text.trim_start().strip_prefix('{') else { return Some((labels, text)) };
    loop {
        rest = rest.trim_start_matches([',', ' ']);
        if let Some(after) = rest.strip_prefix('}') {
            return Some((labels, after));
        }
        let (name, after) = split_name(rest);
        let mut chars =
            after.trim_start().strip_prefix('=')?.trim_start().strip_prefix('"')?.chars();
        let mut value = String::new();
        loop {
            match chars.next()? {
                '"' => break,
                '\\' => value.push(chars.next().map(|c| if c == 'n' { '\n' } else { c })?),
                c => value.push(c),
            }
        }
        labels.push((name.to_owned(), value));
        rest = chars.as_str();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn selects_by_whole_name_and_labels() {
        let text = "# HELP rpc_sum x\nrpc_sum{op=\"Put\",note=\"a \\\"}\\\" b\"} 1.5e1 1700000000\nrpc_sum{op=\"Get\"} 4\n\
            rpc_summary 9\nrpc_sum{op=\"Put\"} NaN\nrpc_sum{op=\"Put\nup 1\n";
        let sum = |selector: &str, suffix| {
            let selector = selector.parse::<MetricSelector>().unwrap().part(suffix);
            Exposition::parse(text, [&selector]).sum(&selector)
        };
        assert_eq!(sum("rpc{op=\"Put\"}", "_sum"), Some(15.0));
        assert_eq!(
            (sum("rpc", "_sum"), sum("up", ""), sum("down", "")),
            (Some(19.0), Some(1.0), None)
        );
        assert!("rpc{op=~\"P.*\"}".parse::<MetricSelector>().is_err());
    }
}
