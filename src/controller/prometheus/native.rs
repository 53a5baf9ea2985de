//! Native histograms, taken apart into the counters that a classic histogram has.

use serde::Deserialize;

/// The label that says which counter a series is: [`COUNT`], [`SUM`], or a bucket's `le`.
pub const PART: &str = "__part__";
pub const COUNT: &str = "count";
pub const SUM: &str = "sum";
/// A histogram with more edges than this gives only its count and sum.
const MOST_EDGES: usize = 512;

/// A sample as the API writes it: seconds, and the histogram.
pub type Point = (f64, Histogram);

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Histogram {
    count: String,
    sum: String,
    /// The buckets that are not empty, each as its boundary rule, lower bound, upper bound and
    /// count.
    buckets: Vec<(u8, String, String, String)>,
}

/// One counter of a histogram, with its samples as the API would write them.
pub struct Part {
    pub name: String,
    pub values: Vec<(f64, String)>,
}

struct Bucket {
    low: f64,
    high: f64,
    count: f64,
}

impl Histogram {
    fn buckets(&self) -> Vec<Bucket> {
        let bucket = |(_, low, high, count): &(u8, String, String, String)| {
            let (low, high) = (low.parse().ok()?, high.parse().ok()?);
            Some(Bucket { low, high, count: count.parse().ok()? })
        };
        self.buckets.iter().filter_map(bucket).collect()
    }
}

pub fn parts(points: &[Point]) -> Vec<Part> {
    if points.is_empty() {
        return Vec::new();
    }
    let part = |name: &str, value: fn(&Histogram) -> &String| Part {
        name: name.into(),
        values: points.iter().map(|(time, whole)| (*time, value(whole).clone())).collect(),
    };
    let mut parts = vec![part(COUNT, |whole| &whole.count), part(SUM, |whole| &whole.sum)];
    let scrapes: Vec<Vec<Bucket>> = points.iter().map(|(_, whole)| whole.buckets()).collect();
    let ends = scrapes.iter().flatten().flat_map(|bucket| [bucket.low, bucket.high]);
    let mut edges: Vec<f64> = ends.filter(|edge| edge.is_finite() && *edge > 0.0).collect();
    edges.sort_by(f64::total_cmp);
    edges.dedup();
    if edges.len() > MOST_EDGES {
        return parts;
    }
    for edge in edges {
        let mut values = Vec::new();
        for ((time, _), buckets) in points.iter().zip(&scrapes) {
            let within = buckets.iter().filter(|bucket| bucket.high <= edge);
            values.push((*time, within.map(|bucket| bucket.count).sum::<f64>().to_string()));
        }
        parts.push(Part { name: edge.to_string(), values });
    }
    parts
}
