//! Matchers that share out a selector's series by the site that measured them.

use std::ops::Range;

use anyhow::Result;

use super::api::{self, Labels};
use super::labels::Mapping;
use crate::runtime::daemon::Setup;
use crate::util::clock::Millis;

/// One of `source_labels`.
struct Label {
    name: String,
    /// The label's values that name a site.
    values: Vec<String>,
    /// Whether the label has other values too.
    has_others: bool,
}

/// Shards a selector's series by the site that measured them. The label values come from the
/// server, as a site may be spelled in many ways.
#[derive(Default)]
pub struct Origins(Vec<Label>);

/// The series whose source is named by some values of one label.
#[derive(Clone)]
pub struct Share {
    label: usize,
    values: Range<usize>,
}

impl Origins {
    pub async fn discover(setup: &Setup, times: Range<Millis>) -> Result<Self> {
        let mapping = Mapping::new(&setup.config);
        let mut labels = Vec::new();
        for name in &setup.config.prometheus.source_labels {
            let mut values = api::label_values(setup, name, times.clone()).await?;
            let all = values.len();
            values.retain(|value| {
                mapping.source(&Labels::from([(name.clone(), value.clone())])).is_some()
            });
            if !values.is_empty() {
                labels.push(Label { name: name.clone(), has_others: values.len() < all, values });
            }
        }
        Ok(Self(labels))
    }

    /// One shard for each label. Each series that names a source is in exactly one shard.
    pub fn shares(&self) -> Vec<Share> {
        let share = |(label, all): (usize, &Label)| Share { label, values: 0..all.values.len() };
        self.0.iter().enumerate().map(share).collect()
    }

    /// The matchers that select a shard. The first label that names a site decides, so the earlier
    /// labels must name none.
    pub fn matchers(&self, share: &Share) -> Vec<String> {
        let names_none = |Label { name, values, has_others }: &Label| match has_others {
            true => format!("{name}!~{}", any_of(values)),
            false => format!("{name}=\"\""),
        };
        let mut matchers: Vec<String> = self.0[..share.label].iter().map(names_none).collect();
        let Label { name, values, .. } = &self.0[share.label];
        matchers.push(format!("{name}=~{}", any_of(&values[share.values.clone()])));
        matchers
    }
}

impl Share {
    pub fn sites(&self) -> usize {
        self.values.len()
    }

    pub fn halves(&self) -> [Self; 2] {
        let Range { start, end } = self.values;
        let middle = start.midpoint(end);
        [start..middle, middle..end].map(|values| Self { label: self.label, values })
    }
}

/// A quoted pattern for just these values. A JSON string is also one of PromQL.
fn any_of(values: &[String]) -> String {
    let escaped: Vec<String> = values.iter().map(|value| regex::escape(value)).collect();
    serde_json::Value::from(escaped.join("|")).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_stay_text_and_an_earlier_label_takes_its_series_first() {
        let label = |name: &str, values: &[&str], has_others| Label {
            name: name.into(),
            values: values.iter().map(|value| value.to_string()).collect(),
            has_others,
        };
        let origins = Origins(vec![
            label("site", &["a"], false),
            label("source", &["b\"}", "c|d"], true),
            label("instance", &["[::1]:80", "192.0.2.1"], false),
        ]);
        let [_, second] = origins.shares()[2].halves();
        assert_eq!(
            origins.matchers(&second).join(","),
            r#"site="",source!~"b\"\\}|c\\|d",instance=~"192\\.0\\.2\\.1""#
        );
    }
}
