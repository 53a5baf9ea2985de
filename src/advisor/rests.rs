//! Keeps long searches from taking the whole of a controller's CPU.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::assess::Proof;
use crate::model::Protocol;
use crate::util::clock::{Millis, millis};

/// A quicker search is run at every evaluation.
const LONG: Duration = Duration::from_millis(250);
/// A longer one then rests for this many times as long, or for a window if that is less.
const REST: Millis = 60;

/// How long searches that took so long are to rest.
pub fn rest_after(took: Duration, window: Millis) -> Millis {
    if took > LONG { (millis(took) * REST).min(window) } else { 0 }
}

#[derive(Default)]
pub struct SearchCooldown {
    by_protocol: BTreeMap<Protocol, Cooldown>,
}

struct Cooldown {
    until: Millis,
    proof: Proof,
}

impl SearchCooldown {
    /// The protocols that are not to be searched now, and how far their last search got.
    pub fn at(&self, now: Millis) -> BTreeMap<Protocol, Proof> {
        let resting = self.by_protocol.iter().filter(|(_, rest)| now < rest.until);
        resting.map(|(&protocol, rest)| (protocol, rest.proof)).collect()
    }

    /// How far each protocol's last search got.
    pub fn proofs(&self) -> BTreeMap<Protocol, Proof> {
        self.at(Millis::MIN)
    }

    pub fn note(
        &mut self,
        protocol: Protocol,
        took: Duration,
        proof: Proof,
        now: Millis,
        window: Millis,
    ) {
        self.by_protocol
            .insert(protocol, Cooldown { until: now + rest_after(took, window), proof });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_long_search_rests_and_never_for_more_than_a_window() {
        for (took_ms, rest_ms) in [(200, 0), (1000, 60_000), (9000, 300_000)] {
            let mut rests = SearchCooldown::default();
            rests.note(
                Protocol::Domino,
                Duration::from_millis(took_ms),
                Proof::COMPLETE,
                0,
                300_000,
            );
            assert_eq!((rests.at(rest_ms - 1).len(), rests.at(rest_ms).len()), (1, 0));
        }
    }
}
