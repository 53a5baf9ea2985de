//! A length of time, with exact sums.

use derive_more::{Add, Sub};
use std::cmp::Ordering;
use std::fmt;
use std::ops::Mul;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// A length of time, or a difference between two. It serializes as milliseconds.
///
/// It counts nanoseconds in a float. Measured delays are whole nanoseconds, so their sums are
/// exact, and two paths of equal length tie whichever way they were added up.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Add, Sub)]
pub struct Latency(f64);

impl Latency {
    /// No time at all.
    pub const ZERO: Self = Self(0.0);
    /// The delay of a link that is known to be cut.
    pub const NEVER: Self = Self(f64::INFINITY);

    /// From milliseconds, to the nearest nanosecond.
    pub fn from_ms(ms: f64) -> Self {
        Self((ms * 1e6).round())
    }

    /// From seconds, to the nearest nanosecond.
    pub fn from_seconds(seconds: f64) -> Self {
        Self((seconds * 1e9).round())
    }

    /// From nanoseconds, unrounded.
    pub(crate) fn from_ns(ns: f64) -> Self {
        Self(ns)
    }

    /// In nanoseconds.
    pub(crate) fn ns(self) -> f64 {
        self.0
    }

    /// In milliseconds.
    pub fn ms(self) -> f64 {
        self.ns() / 1e6
    }

    /// In seconds.
    pub fn seconds(self) -> f64 {
        self.ns() / 1e9
    }

    /// False for [`Latency::NEVER`].
    pub fn is_finite(self) -> bool {
        self.ns().is_finite()
    }

    /// A total order, for sorting.
    pub fn total_cmp(&self, other: &Self) -> Ordering {
        self.ns().total_cmp(&other.ns())
    }

    /// The longer of the two.
    pub fn max(self, other: Self) -> Self {
        Self(self.ns().max(other.ns()))
    }

    /// The shorter of the two.
    pub fn min(self, other: Self) -> Self {
        Self(self.ns().min(other.ns()))
    }

    /// Rounds a weighted mean to whole nanoseconds, so that float error cannot break a tie. The
    /// rounding point is off the half, which means of round numbers often land on exactly.
    pub(crate) fn rounded(self) -> Self {
        Self((self.ns() + 0.513_7).floor())
    }
}

impl Mul<f64> for Latency {
    type Output = Self;
    /// A path that no request takes adds nothing, even if it is cut.
    fn mul(self, share: f64) -> Self {
        if share == 0.0 { Self::ZERO } else { Self(self.ns() * share) }
    }
}

impl fmt::Display for Latency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.*} ms", f.precision().unwrap_or(1), self.ms())
    }
}

impl Serialize for Latency {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_f64(self.ns().round() / 1e6)
    }
}

impl<'de> Deserialize<'de> for Latency {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        f64::deserialize(deserializer).map(Self::from_ms)
    }
}
