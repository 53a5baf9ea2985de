//! Makes a [`Network`] from a recorded series of probes, taken as one window.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::Result;

use super::history::SiteHistory;
use super::link::{Health, Probe, Sampling, TICK};
use super::mesh::{FixedLink, Mesh};
use super::snapshot::{Network, SiteStatus};
use crate::model::{Pair, RttMatrix, SiteId};
use crate::util::clock::{Millis, Moment, millis};
use crate::util::error::bad;
use crate::util::stats::{median, median_step};

const MAX_TIME_SLICES: usize = 2048;
/// Over all links. These take 128 MiB, and allow every time slice for up to 128 sites.
const MAX_SAMPLES: usize = 1 << 24;
/// A mesh can represent ages of up to six years.
const LONGEST_SPAN_DAYS: Millis = 2000;

/// Memory grows with the square of the number of sites.
pub const MAX_SERIES_SITES: usize = 250;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TimedProbe {
    pub time: Millis,
    pub source: SiteId,
    pub target: SiteId,
    /// `None` if the probe was lost.
    pub rtt_ms: Option<f64>,
}

/// Probes, and the sites that they name.
pub struct ProbeSeries {
    /// Any round trips in this matrix are for the pairs that are not probed.
    pub sites: RttMatrix,
    /// In no order.
    pub probes: Vec<TimedProbe>,
}

/// The network over a whole series. Loss adds to latency, and rules no option out.
pub struct RecordedNetwork {
    pub network: Network,
    /// Links on which no probe was answered.
    pub cut: Vec<Pair>,
    /// Links that had replies, and end in an outage. Predictions use all of their probes.
    pub died: Vec<Pair>,
}

impl RecordedNetwork {
    /// The result does not depend on the order of the probes.
    pub fn of(series: ProbeSeries, election_timeout: Duration) -> Result<Self> {
        let ProbeSeries { sites, mut probes } = series;
        let count = sites.sites().len();
        if count > MAX_SERIES_SITES {
            return Err(bad!(
                "the series and the table have {count} sites; keep the {MAX_SERIES_SITES} or fewer that \
                 you would use"
            ));
        }
        let start = probes.iter().map(|probe| probe.time).min().unwrap_or_default();
        let end = probes.iter().map(|probe| probe.time).max().unwrap_or_default();
        let days = (end - start) / 86_400_000;
        if days > LONGEST_SPAN_DAYS {
            return Err(bad!(
                "the series spans {days} days; correct its times, or keep {LONGEST_SPAN_DAYS} days \
                 of it"
            ));
        }
        put_in_order(&mut probes);
        let probed: BTreeSet<Pair> = probes
            .chunk_by(same_direction)
            .map(|link| Pair::new(link[0].source, link[0].target))
            .collect();

        let window = end - start + 2 * TICK;
        let max_time_slices = MAX_TIME_SLICES.min(MAX_SAMPLES / probed.len().max(1));
        // Under this sampling no link is thin, stale or lossy.
        let mut mesh = Mesh::new(Sampling {
            window,
            from_agents: false,
            probe_interval: usual_step(&probes),
            flush_interval: Duration::ZERO,
            stale_after: Some(Duration::MAX),
            min_samples: 1,
            max_loss_ratio: 1.0,
            election_timeout: millis(election_timeout),
            max_time_slices,
        });
        mesh.renumber(&vec![None; count]);
        mesh.fixed = unprobed_links(&probed, &sites);
        for TimedProbe { time, source, target, rtt_ms } in probes {
            mesh.add_probe(time, source, target, rtt_ms.map_or(Probe::LOST, Probe::reply));
        }

        let mut site_statuses = mesh.site_statuses(end);
        let mut died: Vec<Pair> = probed.iter().copied().collect();
        died.retain(|&pair| ends_dead(&site_statuses, pair));
        for link in site_statuses.iter_mut().flat_map(|site| site.links.iter_mut().flatten()) {
            link.health = if link.replies > 0 { Health::Good } else { Health::Dead };
        }
        let mut network =
            mesh.network_of(&RttMatrix::new(sites.sites().to_vec())?, site_statuses, end);
        // A down site's links stay cut. Only a controller can fall back on earlier round trips.
        network.down.clear();
        SiteHistory::default().sync_with(&mut network, Moment::recorded(end), window);

        let mut cut: Vec<Pair> = probed.into_iter().collect();
        cut.retain(|pair| !network.matrix.connected(pair.a, pair.b));
        died.retain(|pair| network.matrix.connected(pair.a, pair.b));
        Ok(Self { network, cut, died })
    }
}

fn same_direction(a: &TimedProbe, b: &TimedProbe) -> bool {
    a.source == b.source && a.target == b.target
}

/// By link, and then by time. Probes that share a time are shuffled with a fixed seed: in order of
/// size, the slow ones of all links would seem to happen together.
fn put_in_order(probes: &mut [TimedProbe]) {
    probes.sort_unstable_by_key(|probe| {
        (probe.source, probe.target, probe.time, probe.rtt_ms.map(f64::to_bits))
    });
    let mut random = fastrand::Rng::with_seed(0);
    for at_one_time in probes.chunk_by_mut(|a, b| same_direction(a, b) && a.time == b.time) {
        random.shuffle(at_one_time);
    }
}

/// How often most links are probed.
fn usual_step(in_order: &[TimedProbe]) -> Duration {
    let links = in_order.chunk_by(same_direction);
    let steps = links.filter_map(|link| median_step(link.iter().map(|probe| probe.time)));
    let step = median(steps.map(|step| step as f64)).unwrap_or_default() as Millis;
    Duration::from_millis(step.max(TICK) as u64)
}

/// The table's round trips for the pairs that are probed in neither direction.
fn unprobed_links(probed: &BTreeSet<Pair>, table: &RttMatrix) -> Vec<FixedLink> {
    let mut links = Vec::new();
    for source in table.ids() {
        for target in table.ids().filter(|&target| !probed.contains(&Pair::new(source, target))) {
            let rtt = table.rtt(source, target);
            links.extend(rtt.map(|rtt| FixedLink { source, target, rtt_ms: rtt.ms() }));
        }
    }
    links
}

fn ends_dead(site_statuses: &[SiteStatus], Pair { a, b }: Pair) -> bool {
    let directions = [&site_statuses[a].links[b], &site_statuses[b].links[a]];
    directions.into_iter().flatten().all(|link| link.health == Health::Dead)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_window_that_is_too_large_gives_each_links_newest_probes() {
        let mut mesh = Mesh::new(Sampling {
            window: 10_000,
            from_agents: false,
            probe_interval: Duration::from_secs(1),
            flush_interval: Duration::ZERO,
            stale_after: Some(Duration::MAX),
            min_samples: 1,
            max_loss_ratio: 1.0,
            election_timeout: 1000,
            max_time_slices: 10,
        });
        mesh.renumber(&[None; 3]);
        for second in [3, 1, 4, 2] {
            mesh.add_probe(second * 1000, 0, 1, Probe::reply(second as f64));
        }
        mesh.add_probe(1000, 2, 0, Probe::LOST);
        mesh.add_probe(2000, 2, 0, Probe::REFUSED);
        let ages = |now, most| -> Vec<Vec<Millis>> {
            let probes_by_link = mesh.probes_by_link(now, most);
            probes_by_link
                .iter()
                .map(|trace| trace.probes.iter().map(|aged| aged.age).collect())
                .collect()
        };
        assert_eq!(ages(5000, 100), [vec![4000, 3000, 2000, 1000], vec![4000]]);
        assert_eq!(ages(5000, 5), [vec![2000, 1000], vec![4000]]);
        assert_eq!(ages(13_500, 100), [vec![9500], vec![]]);
    }
}
