//! How far a log's files have been read, as it is stored.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::listing::Log;
use super::names;
use super::stream::Stream;
use super::version::{Nanos, Place, Version};
use crate::formats::log_rules::Carry;
use crate::util::clock::Millis;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Position {
    pub pattern: PathBuf,
    /// When the last poll began. That poll saw whatever was written before.
    pub looked: Nanos,
    /// The logs of the last poll, and any earlier ones with lines left to read.
    pub logs: Vec<Log>,
    pub linked_at: Option<Nanos>,
    pub streams: Vec<Stream>,
    pub last_id: u64,
    /// By the log's name.
    pub carries: BTreeMap<PathBuf, Carried>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Carried {
    pub carry: Carry,
    /// The id of the stream that was read last.
    pub stream: u64,
}

/// The position as stored by releases that followed a single path.
#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub struct SinglePath {
    path: PathBuf,
    /// `None` before any byte was read.
    place: Option<Place>,
    finished: Vec<Place>,
    caught_up: Millis,
}

impl SinglePath {
    pub fn upgrade(self, carry: Carry) -> Position {
        let Self { path, place, finished, caught_up } = self;
        let caught_up = caught_up.saturating_mul(1_000_000);
        let live = place.or_else(|| Version::open(&path).ok()?.place(0));
        let places = finished.into_iter().map(|place| (place, None));
        let places = places.chain(live.map(|place| (place, Some(path.clone()))));
        let stream =
            |((place, log), id)| Stream { id, place, head: None, ending: None, caught_up, log };
        let streams: Vec<Stream> = places.zip(1..).map(stream).collect();
        let last_id = streams.len() as u64;
        Position {
            looked: caught_up,
            logs: vec![Log { name: path.clone(), real: names::real(&path) }],
            linked_at: names::linked_at(&path),
            streams,
            last_id,
            carries: [(path.clone(), Carried { carry, stream: last_id })].into(),
            pattern: path,
        }
    }
}
