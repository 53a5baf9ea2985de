use std::collections::BTreeMap;

use fastrand::Rng;

use super::{
    EntryReplicas, KeyLog, KeyRates, KeySummary, LogTimestamp, LoggedWrites, SummarySpan,
    WriteOrigin, Writes,
};
use crate::measure::slow_path::forecast::from_rates;
use crate::model::*;

const SECONDS: f64 = 300.0;
const RECORD: f64 = 5.0;

/// Independent writes, as times and keys.
fn poisson(rng: &mut Rng, rate: f64, keys: f64, skew: f64) -> Vec<(f64, u64)> {
    let mut writes: Vec<(f64, u64)> = (0..(rate * (SECONDS + RECORD)) as usize)
        .map(|_| (rng.f64() * (SECONDS + RECORD), (rng.f64().powf(skew) * keys) as u64))
        .collect();
    writes.sort_by(|(a, _), (b, _)| a.total_cmp(b));
    writes
}

/// A window's records, from an agent whose first record begins at `start`.
fn records(writes: &[(f64, u64)], start: f64) -> Vec<KeySummary> {
    let mut log = KeyLog::new(b"secret");
    let within: Vec<_> =
        writes.iter().filter(|(time, _)| (start..start + SECONDS).contains(time)).collect();
    let record = |time: f64| ((time - start) / RECORD) as u32;
    let flush = |writes: &[&(f64, u64)]| {
        for (time, key) in writes {
            let line = format!("{:.3} PUT", 1.7e9 + time);
            let stamp = LogTimestamp::of([line.as_bytes()].into_iter());
            log.count(log.hash(&key.to_le_bytes()), WriteOrigin::Unknown, stamp, 1);
        }
        log.take().unplaced.unwrap()
    };
    within.chunk_by(|(a, _), (b, _)| record(*a) == record(*b)).map(flush).collect()
}

fn logged(origin: Option<SiteId>, records: &[KeySummary]) -> LoggedWrites<'_> {
    let spans = records.iter().map(|summary| SummarySpan { summary, seconds: RECORD }).collect();
    LoggedWrites { origin, seconds: SECONDS, spans }
}

fn total(writes: &Writes) -> f64 {
    writes.keys.iter().map(|key| key.unplaced * key.stands_for).sum()
}

#[test]
fn bounded_summaries_forecast_like_exact_counts() {
    let rng = &mut Rng::with_seed(5);
    let mut matrix = RttMatrix::new(["a", "b", "c"].map(Site::new)).unwrap();
    for (a, b, ms) in [(0, 1, 100.0), (0, 2, 160.0), (1, 2, 140.0)] {
        matrix.set_rtt(a, b, Latency::from_ms(ms));
    }
    let scenario = Scenario::new(matrix);
    let p = |writes: &Writes| {
        let deployment = Deployment::new(Protocol::EPaxos, 0..3, None);
        from_rates(&scenario, &deployment, writes, false).unwrap().unwrap().p_slow
    };
    for (count, skew) in [(20.0, 1.0), (5000.0, 1.0), (100_000.0, 4.0)] {
        let mut exact = BTreeMap::<u64, [f64; 2]>::new();
        let summaries = [0, 1].map(|site| {
            let writes = poisson(rng, 200.0, count, skew);
            for (_, key) in &writes {
                exact.entry(*key).or_default()[site] += 1.0 / (SECONDS + RECORD);
            }
            records(&writes, 0.0)
        });
        assert!(!summaries[0][0].oversized());
        let logs = [0, 1].map(|site| logged(Some(site), &summaries[site]));
        let summarised = Writes::of(logs.into(), EntryReplicas::Many).unwrap();
        let rates = |&[a, b]: &[f64; 2]| KeyRates {
            stands_for: 1.0,
            by_site: vec![(0, a), (1, b)],
            unplaced: 0.0,
        };
        let exact = Writes {
            keys: exact.values().map(rates).collect(),
            burstiness: 1.0,
            had_copies: false,
        };
        assert!(
            (p(&summarised) - p(&exact)).abs() < 0.03,
            "{count}: {}, {}",
            p(&summarised),
            p(&exact)
        );
    }
}

#[test]
fn a_write_that_three_replicas_log_counts_once_and_three_writes_count_thrice() {
    let rng = &mut Rng::with_seed(6);
    for (keys, entry_replicas) in
        [(1.0, EntryReplicas::One), (30.0, EntryReplicas::Many), (100_000.0, EntryReplicas::Many)]
    {
        let same = poisson(rng, 20.0, keys, 1.0);
        let copies = [0.0, 1.5, 3.0].map(|start| records(&same, start));
        let once = Writes::of(copies.iter().map(|log| logged(None, log)).collect(), entry_replicas)
            .unwrap();
        assert!(once.had_copies && (total(&once) - 20.0).abs() < 1.0, "{keys}: {}", total(&once));

        let own = [0.0, 1.5, 3.0].map(|start| records(&poisson(rng, 20.0, keys, 1.0), start));
        let thrice =
            Writes::of(own.iter().map(|log| logged(None, log)).collect(), EntryReplicas::Many)
                .unwrap();
        assert!(
            !thrice.had_copies && (total(&thrice) - 60.0).abs() < 2.0,
            "{keys}: {}",
            total(&thrice)
        );
    }
}

#[test]
fn bursts_show_however_short_they_are_and_steady_writes_have_none() {
    let steady = poisson(&mut Rng::with_seed(7), 20.0, 50.0, 1.0);
    // Every `period`, all of its writes come within `length`.
    let burstiness = |period: f64, length: f64| {
        let squeeze =
            |&(time, key): &(f64, u64)| (time - time % period * (1.0 - length / period), key);
        let records = records(&steady.iter().map(squeeze).collect::<Vec<_>>(), 0.0);
        Writes::of(vec![logged(None, &records)], EntryReplicas::Many).unwrap().burstiness
    };
    for (period, length) in [(1.0, 1.0), (1.0, 0.1), (5.0, 1.0), (60.0, 5.0)] {
        let found = burstiness(period, length);
        assert!((found * length / period - 1.0).abs() < 0.1, "{length} s in {period}: {found}");
    }
}

#[test]
fn copies_of_a_few_keys_are_found_where_a_site_has_one_entry_replica() {
    let log = records(&poisson(&mut Rng::with_seed(8), 20.0, 1.0, 1.0), 0.0);
    let had_copies = |origin: Option<SiteId>, entry_replicas: EntryReplicas| {
        Writes::of(vec![logged(origin, &log), logged(origin, &log)], entry_replicas)
            .unwrap()
            .had_copies
    };
    assert!(had_copies(Some(0), EntryReplicas::OneForEachSite));
    assert!(!had_copies(None, EntryReplicas::OneForEachSite));
    assert!(!had_copies(Some(0), EntryReplicas::Many));
}
