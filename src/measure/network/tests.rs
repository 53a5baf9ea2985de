use std::time::Duration;

use super::series::{ProbeSeries, RecordedNetwork, TimedProbe};
use super::{Mesh, Sampling};
use crate::measure::record;
use crate::model::{RttMatrix, Site};
use crate::util::clock::Millis;

const WINDOW: Millis = 300_000;
const RECORD_SPAN: Millis = 2_000;
const PROBE_TIMEOUT: Millis = 2_000;

/// The mean round trip that predictions use, when an agent probes a link once a second and puts
/// each probe in the record that it ends in. `rtt_ms` is by second, and `None` for a lost probe.
fn predicted_mean_ms(rtt_ms: impl Fn(Millis) -> Option<Millis>) -> f64 {
    let mut mesh = Mesh::new(Sampling {
        window: WINDOW,
        from_agents: true,
        probe_interval: Duration::from_secs(1),
        flush_interval: Duration::from_millis(RECORD_SPAN as u64),
        stale_after: None,
        min_samples: 3,
        max_loss_ratio: 0.2,
        election_timeout: 1_000,
        max_time_slices: Sampling::LIVE_TIME_SLICES,
    });
    mesh.renumber(&[None, None]);
    mesh.note_record_span(0, RECORD_SPAN);
    let mut records = vec![record::LinkRecord::default(); (WINDOW / RECORD_SPAN) as usize];
    for second in 0..WINDOW / 1000 {
        let ended = second * 1000 + 900 + rtt_ms(second).unwrap_or(PROBE_TIMEOUT);
        let Some(link) = records.get_mut((ended / RECORD_SPAN) as usize) else { continue };
        match rtt_ms(second) {
            Some(ms) => {
                link.rtts_us.push(ms as u32 * 1000);
                link.replies += 1;
            }
            None => link.lost += 1,
        }
    }
    for (number, link) in (1..).zip(&records) {
        mesh.add_link(number * RECORD_SPAN, 0, 1, link);
    }
    let sites = RttMatrix::new(["a", "b"].map(Site::new)).unwrap();
    mesh.network(&sites, WINDOW).matrix.mean_trip(0, 1).unwrap().ms()
}

#[test]
fn a_probe_that_ends_in_a_later_record_counts_as_much_as_any_other() {
    // One probe in ten takes 220 ms more, be it in a queue or as a retransmission.
    let queued = predicted_mean_ms(|second| Some(if second % 10 == 5 { 240 } else { 20 }));
    let lossy = predicted_mean_ms(|second| (second % 10 != 5).then_some(20));
    assert!((queued - 42.0).abs() < 0.5 && (lossy - 42.0).abs() < 0.5, "{queued}, {lossy}");
}

/// The mean of a link over ten minutes. `rtt_ms` gives the probe that one end sends in one second:
/// `None` if it sends none, and NaN if it is lost.
fn two_way_mean_ms(rtt_ms: impl Fn(usize, Millis) -> Option<f64>) -> f64 {
    let mut probes = Vec::new();
    for second in 0..600 {
        for source in 0..2 {
            probes.extend(rtt_ms(source, second).map(|ms| TimedProbe {
                time: (1_700_000_000 + second) * 1000,
                source,
                target: 1 - source,
                rtt_ms: Some(ms).filter(|ms| !ms.is_nan()),
            }));
        }
    }
    let series = ProbeSeries { sites: RttMatrix::new(["a", "b"].map(Site::new)).unwrap(), probes };
    let recorded = RecordedNetwork::of(series, Duration::from_secs(1)).unwrap();
    recorded.network.matrix.mean_trip(0, 1).unwrap().ms()
}

#[test]
fn a_direction_counts_only_for_the_time_in_which_it_was_probed() {
    let link = |second| if second >= 540 { 210.0 } else { 10.0 };
    let late =
        two_way_mean_ms(|source, second| (source == 0 || second >= 540).then(|| link(second)));
    let seldom = two_way_mean_ms(|source, second| match (source, second) {
        (0, _) | (_, 0) => Some(10.0),
        (_, 599) => Some(610.0),
        _ => None,
    });
    assert!((late - 30.0).abs() < 1.0 && (seldom - 10.5).abs() < 1.0, "{late}, {seldom}");
}

#[test]
fn a_stuck_probers_losses_add_no_latency_and_an_outage_does() {
    let is_out = |second| (200..260).contains(&second);
    let stuck = two_way_mean_ms(|source, second| {
        Some(if source == 0 && is_out(second) { f64::NAN } else { 10.0 })
    });
    let outage = two_way_mean_ms(|_, second| Some(if is_out(second) { f64::NAN } else { 10.0 }));
    assert!(stuck == 10.0 && (outage - 31.0).abs() < 0.5, "{stuck}, {outage}");
}
