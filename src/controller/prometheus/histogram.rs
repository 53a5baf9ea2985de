//! Round trips from a histogram: one for each reply, each within its bucket, and together equal
//! to the histogram's sum. So the mean is exact, and the buckets give the shape.

use crate::measure::record::Timed;
use std::collections::HashMap;

use super::api::{TimeSeries, TimedValue};
use crate::measure::record::LinkRecord;
use crate::util::clock::Millis;
use crate::util::stats::median;

/// More probes than this between two scrapes add nothing.
pub const MAX_PROBES: f64 = 1000.0;
/// Where the last bucket ends, in seconds. No record may have a longer round trip.
const MAX_RTT_SECONDS: f64 = 60.0;
/// Buckets are too wide to give a tail if the slowest reply may exceed its estimate by both this
/// share and this many seconds.
const WIDE_SHARE: f64 = 0.2;
const WIDE_SECONDS: f64 = 0.002;
/// The seconds by which a reply may be off from float error alone.
const ROUNDING_SECONDS: f64 = 1e-6;

/// The link as known without buckets: by its mean, which is exact for a single reply.
pub fn by_mean(Timed { count, seconds }: Timed) -> LinkRecord {
    let (replies, rtts_us) =
        (count.round().clamp(1.0, MAX_PROBES) as u32, vec![micros(seconds / count)]);
    LinkRecord { rtts_us, replies, coarse: replies > 1, ..LinkRecord::default() }
}

/// One `le` of a histogram.
struct BucketEdge {
    seconds: f64,
    /// By scrape time, how many new replies are at or under this edge.
    rises: HashMap<Millis, f64>,
}

/// The replies of one scrape that fell in one bucket. Times are in seconds.
struct ScrapeBucket {
    low: f64,
    high: f64,
    count: f64,
    estimate: f64,
    /// Whether the estimate comes from other scrapes, and not just from the edges.
    is_known: bool,
}

/// Each scrape's replies. A scrape whose buckets are missing or inconsistent gives only its mean.
pub fn replies(
    totals: &[TimedValue<Timed>],
    buckets: &[&TimeSeries],
) -> Vec<TimedValue<LinkRecord>> {
    let totals = without_pending_scrape(totals, buckets);
    let edges = edges(buckets);
    let scrapes: Vec<Vec<ScrapeBucket>> =
        totals.iter().map(|total| occupied(&edges, total).unwrap_or_default()).collect();
    let usual = usual_by_bucket(totals, &scrapes);
    let mut links = Vec::new();
    for (total, mut buckets) in totals.iter().zip(scrapes) {
        for bucket in &mut buckets {
            if let Some(&seconds) = usual.get(&micros(bucket.low)) {
                bucket.estimate = seconds;
                bucket.is_known = true;
            }
        }
        links.push(total.with(spread(buckets, total).unwrap_or_else(|| by_mean(total.value))));
    }
    links
}

/// Drops the last scrape if its buckets have yet to come. Buckets are a query of their own, which
/// may be answered just before a scrape is stored, so that scrape is left for the next fetch. If
/// several scrapes lack buckets, the buckets have stopped, and all scrapes are kept.
fn without_pending_scrape<'a>(
    totals: &'a [TimedValue<Timed>],
    buckets: &[&TimeSeries],
) -> &'a [TimedValue<Timed>] {
    let Some(end) = buckets.iter().map(|series| series.end()).max() else { return totals };
    let covered = totals.partition_point(|total| total.time <= end);
    if totals.len() - covered == 1 { &totals[..covered] } else { totals }
}

/// The edges in order, and without `+Inf`, which the count repeats.
fn edges(buckets: &[&TimeSeries]) -> Vec<BucketEdge> {
    let edge = |series: &&TimeSeries| {
        let seconds = series.labels.get("le")?.parse().ok()?;
        let rises = series.increases().map(|rise| (rise.time, rise.value)).collect();
        (0.0..MAX_RTT_SECONDS).contains(&seconds).then_some(BucketEdge { seconds, rises })
    };
    let mut edges: Vec<BucketEdge> = buckets.iter().filter_map(edge).collect();
    edges.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
    edges
}

/// The buckets that hold a scrape's replies, quickest first. `None` if the scrape has no buckets,
/// or they disagree with each other or with the count.
fn occupied(edges: &[BucketEdge], total: &TimedValue<Timed>) -> Option<Vec<ScrapeBucket>> {
    let mut buckets = Vec::new();
    let mut low = 0.0;
    let mut below = 0.0;
    for edge in edges {
        let Some(&within) = edge.rises.get(&total.time) else { continue };
        if within < below || within > total.value.count {
            return None;
        }
        let estimate = f64::midpoint(low, edge.seconds);
        let count = within - below;
        buckets.push(ScrapeBucket { low, high: edge.seconds, count, estimate, is_known: false });
        low = edge.seconds;
        below = within;
    }
    if buckets.is_empty() {
        return None;
    }
    let count = total.value.count - below;
    buckets.push(ScrapeBucket {
        low,
        high: MAX_RTT_SECONDS,
        count,
        estimate: low,
        is_known: false,
    });
    buckets.retain(|bucket| bucket.count > 0.0);
    Some(buckets)
}

/// Where in each bucket replies usually fall, by its lower edge in microseconds. A scrape whose
/// replies are all in one bucket shows that exactly.
fn usual_by_bucket(
    totals: &[TimedValue<Timed>],
    scrapes: &[Vec<ScrapeBucket>],
) -> HashMap<u32, f64> {
    let mut means: HashMap<u32, Vec<f64>> = HashMap::new();
    for (total, buckets) in totals.iter().zip(scrapes) {
        if let [only] = buckets.as_slice() {
            let mean = (total.value.seconds / total.value.count).clamp(only.low, only.high);
            means.entry(micros(only.low)).or_default().push(mean);
        }
    }
    means.into_iter().filter_map(|(low, means)| Some((low, median(means)?))).collect()
}

/// `None` if no round trips within these buckets add up to the sum.
fn spread(mut buckets: Vec<ScrapeBucket>, total: &TimedValue<Timed>) -> Option<LinkRecord> {
    let Timed { count, seconds } = total.value;
    // A high sum is put down to a spike first, and only then to the usual replies.
    close_gap(&mut buckets, seconds, |bucket| !bucket.is_known);
    close_gap(&mut buckets, seconds, |_| true);
    if gap(&buckets, seconds).abs() > ROUNDING_SECONDS * count {
        return None;
    }
    let slowest = buckets.last()?;
    let over_edges: f64 =
        buckets.iter().map(|bucket| bucket.count * (bucket.estimate - bucket.low)).sum();
    let hidden = slowest.high.min(slowest.low + over_edges) - slowest.estimate;

    let kept = count.min(MAX_PROBES) / count;
    let mut rtts_us = Vec::new();
    let mut so_far = 0.0;
    for bucket in &buckets {
        so_far += bucket.count;
        rtts_us.resize((so_far * kept).round() as usize, micros(bucket.estimate));
    }
    // The replies' order is not known. Left sorted, every link would be slow at the same moment.
    fastrand::Rng::with_seed(total.time as u64 ^ seconds.to_bits()).shuffle(&mut rtts_us);
    Some(LinkRecord {
        replies: rtts_us.len() as u32,
        rtts_us,
        coarse: hidden > WIDE_SECONDS.max(slowest.estimate * WIDE_SHARE),
        ..LinkRecord::default()
    })
}

/// How much of the sum the estimates leave unexplained.
fn gap(buckets: &[ScrapeBucket], seconds: f64) -> f64 {
    seconds - buckets.iter().map(|bucket| bucket.count * bucket.estimate).sum::<f64>()
}

/// Moves estimates towards the sum, each by the same share of the way to its bucket's edge.
fn close_gap(buckets: &mut [ScrapeBucket], seconds: f64, may_move: fn(&ScrapeBucket) -> bool) {
    let gap = gap(buckets, seconds);
    let way =
        |bucket: &ScrapeBucket| if gap > 0.0 { bucket.high } else { bucket.low } - bucket.estimate;
    let movable = buckets.iter().filter(|bucket| may_move(bucket));
    let room: f64 = movable.map(|bucket| bucket.count * way(bucket)).sum();
    if room == 0.0 {
        return;
    }
    let share = (gap / room).clamp(0.0, 1.0);
    for bucket in buckets.iter_mut().filter(|bucket| may_move(bucket)) {
        bucket.estimate += share * way(bucket);
    }
}

fn micros(seconds: f64) -> u32 {
    (seconds * 1e6).round() as u32
}
