//! What must be remembered between two pieces of one log.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::measure::slow_path::Path;

/// Rules see this much of a longer line.
const MAX_LINE: usize = 1 << 20;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Carry {
    /// A line that has yet to end.
    #[serde(with = "hex")]
    pub(super) partial: Vec<u8>,
    /// The start of a line that a runtime has split, on standard output and on standard error.
    pub(super) split: [Kept; 2],
    /// What "last message repeated" would stand for, if a rule matched that.
    pub(super) last: Kept,
    /// The last value of each running total, by rule and path.
    totals: BTreeMap<String, u64>,
    /// Reading began in the middle, so the first sight of a total is only a baseline.
    pub joined_late: bool,
}

/// A message, and the wrapped lines that it came in.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Kept {
    #[serde(with = "hex", skip_serializing_if = "Vec::is_empty")]
    pub message: Vec<u8>,
    #[serde(with = "hex", skip_serializing_if = "Vec::is_empty")]
    pub wrapped: Vec<u8>,
}

impl Kept {
    pub fn add(&mut self, message: &[u8], wrapped: &[u8]) {
        extend_line(&mut self.message, message);
        if !self.is_empty() {
            extend_line(&mut self.wrapped, b"\n");
        }
        extend_line(&mut self.wrapped, wrapped);
    }

    pub fn is_empty(&self) -> bool {
        self.wrapped.is_empty()
    }
}

/// Adds as much as a line has room for.
pub(super) fn extend_line(line: &mut Vec<u8>, bytes: &[u8]) {
    let room = MAX_LINE.saturating_sub(line.len());
    line.extend_from_slice(&bytes[..bytes.len().min(room)]);
}

impl Carry {
    /// For a log that is taken up in the middle.
    pub fn late() -> Self {
        Self { joined_late: true, ..Self::default() }
    }

    /// Whether the rest of a split line is still to come.
    pub fn awaits_a_piece(&self) -> bool {
        self.split.iter().any(|start| !start.is_empty())
    }

    /// If any total on a line falls, the replica has restarted, and all of them count from zero.
    pub(super) fn increases(&mut self, rule: &str, totals: [Option<u64>; 4]) -> [Option<u64>; 4] {
        let before: [Option<u64>; 4] = std::array::from_fn(|i| {
            self.totals.insert(format!("{} {rule}", Path::ALL[i].name()), totals[i]?)
        });
        let restarted = totals.iter().zip(&before).any(|(now, before)| now < before);
        std::array::from_fn(|i| match before[i] {
            None if self.joined_late => None,
            Some(before) if !restarted => Some(totals[i]? - before),
            _ => totals[i],
        })
    }
}
