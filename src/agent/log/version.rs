//! One file of a log, plain or gzip. A place in it is known by the bytes before it, so it is found
//! again in a copy, and not mistaken in a file that was cut and has regrown.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::time::{SystemTime, UNIX_EPOCH};

use flate2::read::MultiGzDecoder;
use serde::{Deserialize, Serialize};
use siphasher::sip::SipHasher13;

pub const MARK_BYTES: u64 = 1024;
/// A few lines' worth.
const ENDING_BYTES: usize = 256;
/// How much of a file is searched for a tail hash.
const MOST_SEARCHED: u64 = 64 << 20;

/// Unix nanoseconds, as files are dated.
pub type Nanos = i64;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Place {
    pub inode: u64,
    pub offset: u64,
    /// A hash of the first bytes, and of the last ones before `offset`.
    mark: u64,
}

pub struct Version {
    pub file: File,
    pub inode: u64,
    /// The length of the text. For gzip it comes from the trailer, which is wrong past 4 GiB.
    pub len: u64,
    pub changed: Nanos,
    /// `None` where the file system does not say.
    pub born: Option<Nanos>,
    packed: Option<Packed>,
}

/// Gzip can only be read forwards.
#[derive(Default)]
struct Packed {
    decoder: Option<MultiGzDecoder<File>>,
    head: Vec<u8>,
    /// The last bytes that were decompressed, which end at `position`.
    recent: Vec<u8>,
    position: u64,
}

/// The time by the clock that dates files, which runs a little behind the fine one.
pub fn now() -> Nanos {
    let time = rustix::time::clock_gettime(rustix::time::ClockId::RealtimeCoarse);
    time.tv_sec.saturating_mul(1_000_000_000) + time.tv_nsec
}

pub fn nanos(time: io::Result<SystemTime>) -> Option<Nanos> {
    time.ok()?.duration_since(UNIX_EPOCH).ok()?.as_nanos().try_into().ok()
}

impl Version {
    pub fn open(path: &Path) -> io::Result<Self> {
        // Opening a pipe would block.
        if !std::fs::metadata(path)?.is_file() {
            return Err(io::Error::other("it is not a regular file"));
        }
        let mut version = Self::of(File::open(path)?)?;
        if path.extension().is_some_and(|extension| extension == "gz") {
            let mut size = [0; 4];
            version.file.read_exact_at(&mut size, version.len.saturating_sub(4)).ok();
            version.len = u32::from_le_bytes(size).into();
            version.packed = Some(Packed::default());
        }
        Ok(version)
    }

    /// A plain file.
    pub fn of(file: File) -> io::Result<Self> {
        let about = file.metadata()?;
        let changed = nanos(about.modified()).unwrap_or(0);
        let born = nanos(about.created());
        Ok(Self { file, inode: about.ino(), len: about.len(), changed, born, packed: None })
    }

    pub fn is_packed(&self) -> bool {
        self.packed.is_some()
    }

    /// Up to `most` bytes from `offset` on, and none at the end.
    pub fn read(&mut self, offset: u64, most: usize) -> io::Result<Vec<u8>> {
        if let Some(packed) = &mut self.packed {
            return packed.read(&self.file, offset, most);
        }
        let mut bytes = vec![0; most];
        let count = self.file.read_at(&mut bytes, offset)?;
        bytes.truncate(count);
        Ok(bytes)
    }

    /// `None` if the file does not reach that far.
    pub fn place(&mut self, offset: u64) -> Option<Place> {
        let length = offset.min(MARK_BYTES);
        let mut bytes = self.read(0, length as usize).ok()?;
        bytes.extend(self.read(offset - length, length as usize).ok()?);
        let mark = SipHasher13::new().hash(&bytes);
        (bytes.len() as u64 == 2 * length).then_some(Place { inode: self.inode, offset, mark })
    }

    /// A hash of the bytes just before `offset`, wherever the file begins.
    pub fn ending(&mut self, offset: u64) -> Option<u64> {
        let bytes = self.read(offset.checked_sub(ENDING_BYTES as u64)?, ENDING_BYTES).ok()?;
        Some(SipHasher13::new().hash(&bytes))
    }

    /// Whether any line ends with this [`tail_hash`](Self::tail_hash).
    pub fn has_ending(&mut self, ending: u64) -> bool {
        let text = self.read(0, self.len.min(MOST_SEARCHED) as usize).unwrap_or_default();
        memchr::memchr_iter(b'\n', &text)
            .filter_map(|end| text[..=end].last_chunk::<ENDING_BYTES>())
            .any(|bytes| SipHasher13::new().hash(bytes) == ending)
    }

    pub fn has(&mut self, place: Place) -> bool {
        self.place(place.offset).is_some_and(|found| found.mark == place.mark)
    }
}

impl Packed {
    const STEP: u64 = 128 << 10;

    fn read(&mut self, file: &File, offset: u64, most: usize) -> io::Result<Vec<u8>> {
        let end = offset + most as u64;
        if let Some(bytes) = self.head.get(offset as usize..end as usize) {
            return Ok(bytes.to_vec());
        }
        if offset < self.position - self.recent.len() as u64 {
            *self = Self::default();
        }
        while self.position < end && self.unpack(file, end, offset)? {}
        let start = self.position - self.recent.len() as u64;
        let within = |at: u64| (at.clamp(start, self.position) - start) as usize;
        Ok(self.recent[within(offset)..within(end)].to_vec())
    }

    /// Decompresses one step towards `end`, keeping the bytes that a fingerprint at `wanted` needs.
    /// Returns whether it made progress.
    fn unpack(&mut self, file: &File, end: u64, wanted: u64) -> io::Result<bool> {
        let decoder = match &mut self.decoder {
            Some(decoder) => decoder,
            unopened => {
                let mut file = file.try_clone()?;
                file.rewind()?;
                unopened.insert(MultiGzDecoder::new(file))
            }
        };
        let start = self.position - self.recent.len() as u64;
        let spent = wanted.min(self.position).saturating_sub(MARK_BYTES).saturating_sub(start);
        self.recent.drain(..spent as usize);
        let step = (end - self.position).clamp(MARK_BYTES, Self::STEP);
        let mut bytes = Vec::new();
        decoder.take(step).read_to_end(&mut bytes)?;
        if self.position == 0 {
            self.head = bytes[..bytes.len().min(MARK_BYTES as usize)].to_vec();
        }
        self.position += bytes.len() as u64;
        self.recent.extend(&bytes);
        Ok(!bytes.is_empty())
    }
}
