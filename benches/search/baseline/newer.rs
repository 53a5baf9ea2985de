//! The enumeration of the protocols that the paper leaves out, each on its own.

use std::array::from_fn;

use super::{Among, Baseline, Clients, Lanes, N, NEVER, choose, least, max, min, sorted, zip};
use crate::model::{Protocol, majority};

impl Baseline<'_> {
    /// The seconds that one placement takes. Atlas must be set to survive any minority, so that
    /// its second round is a majority.
    pub fn time_newer(&self, protocol: Protocol) -> f64 {
        let fast = self.scenario.settings.fast_quorum(protocol, N);
        match protocol {
            Protocol::SwiftPaxos => self.time([protocol], |sites| [self.swiftpaxos(sites, fast)]),
            Protocol::Curp => self.time([protocol], |sites| [self.curp(sites, fast)]),
            _ => self.time([protocol], |sites| [self.two_rounds(sites, fast)]),
        }
    }

    fn swiftpaxos(&self, replicas: [usize; N], fast_quorum: usize) -> f32 {
        let Among { owd, .. } = self.among(replicas);
        self.race(replicas, fast_quorum, |clients, trip, l| {
            let up = clients.sites[replicas[l]].up;
            let mut replies = *trip;
            for r in 0..N {
                let down = clients.sites[replicas[r]].down;
                replies[r] = zip(trip[r], zip(up, down, |up, down| up + owd[l][r] + down), max);
            }
            zip(trip[l], median(replies), max)
        })
    }

    fn curp(&self, replicas: [usize; N], fast_quorum: usize) -> f32 {
        let commit = self.among(replicas).trips[majority(N) - 1];
        self.race(replicas, fast_quorum, |_, trip, l| from_fn(|c| trip[l][c] + commit[l]))
    }

    /// Under the best leader, where a fast path and a `slow` one run at once.
    #[inline(always)]
    fn race(
        &self,
        replicas: [usize; N],
        fast_quorum: usize,
        slow: impl Fn(&Clients, &[Lanes; N], usize) -> Lanes,
    ) -> f32 {
        let mut sums = [[0.0; 8]; N];
        for clients in &self.clients {
            let trip = trips_to(clients, replicas);
            let fast = sorted(trip)[fast_quorum - 1];
            for (l, sum) in sums.iter_mut().enumerate() {
                let slow = slow(clients, &trip, l);
                let first = zip(zip(trip[l], fast, max), slow, min);
                let latency = zip(first, slow, |first, slow| first + self.p_slow * (slow - first));
                *sum = from_fn(|c| sum[c] + latency[c] * clients.shares[c]);
            }
        }
        sums.iter().map(|sum| sum.iter().sum()).fold(f32::MAX, min)
    }

    /// Atlas and Accord.
    fn two_rounds(&self, replicas: [usize; N], fast_quorum: usize) -> f32 {
        let Among { trips, .. } = self.among(replicas);
        let second = trips[majority(N) - 1];
        let commit = zip(trips[fast_quorum - 1], second, |fast, slow| fast + self.p_slow * slow);
        let mut sum = [0.0; 8];
        for clients in &self.clients {
            let trip = trips_to(clients, replicas);
            let nearest = least(trip);
            let via = |r: usize| choose(trip[r], nearest, trip[r].map(|t| t + commit[r]), NEVER);
            let latency = least(from_fn(via));
            sum = from_fn(|c| sum[c] + latency[c] * clients.shares[c]);
        }
        sum.iter().sum()
    }
}

/// The reply that completes a majority of seven, in each lane, by 13 exchanges.
#[inline(always)]
fn median(mut rows: [Lanes; N]) -> Lanes {
    macro_rules! order {
        ($($a:literal $b:literal),+) => {$(
            (rows[$a], rows[$b]) = (zip(rows[$a], rows[$b], min), zip(rows[$a], rows[$b], max));
        )+};
    }
    order!(0 5, 0 3, 1 6, 2 4, 0 1, 3 5, 2 6, 2 3, 3 6, 4 5, 1 4, 1 3, 3 4);
    rows[3]
}

#[inline(always)]
fn trips_to(clients: &Clients, replicas: [usize; N]) -> [Lanes; N] {
    from_fn(|r| {
        let seen = &clients.sites[replicas[r]];
        zip(seen.up, seen.down, |up, down| up + down)
    })
}
