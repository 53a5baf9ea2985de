use std::ops::{Add, Mul};

use super::latency::Latency;
use super::site::SiteId;
use super::view::Time;

/// One message on the path that sets a client's latency.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Hop {
    /// The sender.
    pub from: SiteId,
    /// The receiver.
    pub to: SiteId,
    /// The one-way delay.
    pub delay: Latency,
    /// How often the mean request waits for it: 0.2 on a slow path taken by one in five.
    pub times: f64,
}

/// One client's latency, and where it comes from.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ClientLatency {
    /// Where the client is.
    pub site: SiteId,
    /// Its share of all requests.
    pub share: f64,
    /// Its mean latency.
    pub latency: Latency,
    /// The hops that make up `latency`, apart from overhead and execution delay.
    pub hops: Vec<Hop>,
}

/// A time that keeps its hops. The formulas run on it unchanged, so an explanation cannot drift
/// from the figure that it explains.
#[derive(Clone)]
pub(super) struct Traced {
    pub total: Latency,
    pub hops: Vec<Hop>,
}

impl Time for Traced {
    fn hop(from: SiteId, to: SiteId, delay: Latency) -> Self {
        let hop = (from != to).then_some(Hop { from, to, delay, times: 1.0 });
        Self { total: delay, hops: hop.into_iter().collect() }
    }

    fn value(&self) -> Latency {
        self.total
    }
}

impl Add for Traced {
    type Output = Self;

    fn add(mut self, other: Self) -> Self {
        for hop in other.hops {
            match self.hops.iter_mut().find(|known| (known.from, known.to) == (hop.from, hop.to)) {
                Some(known) => known.times += hop.times,
                None => self.hops.push(hop),
            }
        }
        Self { total: self.total + other.total, hops: self.hops }
    }
}

impl Mul<f64> for Traced {
    type Output = Self;

    fn mul(self, share: f64) -> Self {
        let scaled = self.hops.into_iter().map(|hop| Hop { times: hop.times * share, ..hop });
        Self { total: self.total * share, hops: scaled.filter(|hop| hop.times > 0.0).collect() }
    }
}
