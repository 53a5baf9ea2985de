//! The quorums that a protocol leaves to its owner: a fast set, or the failures to survive.

use std::ops::RangeInclusive;

use anyhow::Result;

use super::sites;
use crate::cluster::faults_mistake;
use crate::formats::names;
use crate::model::{self, MOST_TO_CHOOSE_FROM, Protocol, RttMatrix, SiteId};

#[derive(clap::Args)]
pub struct Quorums {
    /// SwiftPaxos's fixed majority, or Accord's electorate, or `best` to choose it [default: none,
    /// so that any replicas will do]
    #[arg(long, value_name = "SITES|best")]
    fast_set: Vec<String>,
    /// The failures that Atlas survives. Fewer make it faster [default: any minority]
    #[arg(long, value_name = "F", value_parser = clap::value_parser!(u8).range(1..))]
    faults: Option<u8>,
}

impl Quorums {
    pub fn faults(&self) -> Option<usize> {
        self.faults.map(usize::from)
    }

    pub fn chooses_fast_set(&self) -> bool {
        self.fast_set == ["best"]
    }

    pub fn names_fast_set(&self) -> bool {
        !self.fast_set.is_empty() && !self.chooses_fast_set()
    }

    /// The fast set that is named. A protocol that has none ignores it.
    pub fn fast_set(&self, matrix: &RttMatrix, protocol: Protocol) -> Result<Vec<SiteId>> {
        let is_heeded = self.names_fast_set() && protocol.fast_set_rule().is_some();
        sites::members(matrix, "--fast-set", if is_heeded { &self.fast_set } else { &[] })
    }

    /// Warns of a flag that none of these protocols heeds, or that `n` replicas cannot meet.
    pub fn review(&self, protocols: &[Protocol], n: RangeInclusive<usize>) {
        let (fewest, largest) = n.into_inner();
        if self.chooses_fast_set() && largest > MOST_TO_CHOOSE_FROM {
            tracing::warn!(
                "--fast-set best chooses no set for more than {MOST_TO_CHOOSE_FROM} replicas"
            );
        }
        let warn_unless = |flag: &str, heeds: fn(Protocol) -> bool| {
            if !protocols.iter().any(|&protocol| heeds(protocol)) {
                let heeding = Protocol::ALL.iter().filter(|&&protocol| heeds(protocol));
                let names = names::list(heeding.map(|protocol| protocol.name()));
                tracing::warn!("{flag} has no effect on any protocol but {names}");
            }
        };
        if !self.fast_set.is_empty() {
            warn_unless("--fast-set", |protocol| protocol.fast_set_rule().is_some());
        }
        if let Some(faults) = self.faults() {
            warn_unless("--faults", Protocol::sets_faults);
            if faults_mistake(faults, fewest).is_some() {
                let most = model::faults(fewest, None);
                tracing::warn!(
                    "--faults is taken as {most} for {fewest} replicas, which survive no more"
                );
            }
        }
    }
}
