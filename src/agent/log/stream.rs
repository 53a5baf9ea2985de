//! A run of lines, which stays the same through renames, copies and compression.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::version::{MARK_BYTES, Nanos, Place, Version};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Stream {
    pub id: u64,
    /// How far the stream has been read.
    pub place: Place,
    /// A fingerprint near the start, which is quick to check.
    pub head: Option<Place>,
    /// A hash of the last bytes read, which a copy without the stream's head still has.
    #[serde(default)]
    pub ending: Option<u64>,
    /// When there was last nothing left to read.
    pub caught_up: Nanos,
    /// The log that the stream was, or had lines left for, at the last poll. `None` for a dormant
    /// stream.
    pub log: Option<PathBuf>,
}

impl Stream {
    pub fn move_to(&mut self, version: &mut Version, place: Place) {
        self.place = place;
        self.ending = version.ending(place.offset);
        if self.head.is_none_or(|head| head.offset < MARK_BYTES) {
            self.head = version.place(place.offset.min(MARK_BYTES));
        }
    }

    pub fn begins(&self, version: &mut Version) -> bool {
        self.head.is_none_or(|head| version.has(head))
    }

    /// Whether a gzip file ends where the stream was read to, so that it need not be decompressed.
    pub fn ends_with(&self, version: &Version) -> bool {
        version.is_packed() && self.head.is_some() && version.len == self.place.offset & 0xffff_ffff
    }

    pub fn is_in(&self, version: &mut Version) -> bool {
        self.begins(version) && (self.ends_with(version) || version.has(self.place))
    }
}
