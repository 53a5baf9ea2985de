use std::time::Duration;

use super::{Mesh, Sampling};
use crate::clock::Millis;
use crate::model::{RttMatrix, Site};
use crate::record;

const WINDOW: Millis = 300_000;
const RECORD_SPAN: Millis = 2_000;
const PROBE_TIMEOUT: Millis = 2_000;

/// The mean round trip that a link is priced at, when an agent probes it once a second and puts
/// each probe in the record that it ends in. `rtt_ms` is by second, and `None` for a lost probe.
fn priced_mean_ms(rtt_ms: impl Fn(Millis) -> Option<Millis>) -> f64 {
    let mut mesh = Mesh::new(Sampling {
        window: WINDOW,
        from_agents: true,
        probe_interval: Duration::from_secs(1),
        flush_interval: Duration::from_millis(RECORD_SPAN as u64),
        stale_after: None,
        min_samples: 3,
        max_loss_ratio: 0.2,
        election_timeout: 1_000,
        most_moments: Sampling::MOMENTS_WHILE_LIVE,
    });
    mesh.renumber(&[None, None]);
    mesh.note_record_span(0, RECORD_SPAN);
    let mut records = vec![record::Link::default(); (WINDOW / RECORD_SPAN) as usize];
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
    // One probe in ten costs 220 ms more, be it in a queue or as a retransmission.
    let queued = priced_mean_ms(|second| Some(if second % 10 == 5 { 240 } else { 20 }));
    let lossy = priced_mean_ms(|second| (second % 10 != 5).then_some(20));
    assert!((queued - 42.0).abs() < 0.5 && (lossy - 42.0).abs() < 0.5, "{queued}, {lossy}");
}
