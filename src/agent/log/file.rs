//! One file of a log, plain or gzip, and fingerprints of its content.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::time::{SystemTime, UNIX_EPOCH};

use flate2::read::MultiGzDecoder;
use serde::{Deserialize, Serialize};
use siphasher::sip::SipHasher13;

pub const FINGERPRINT_BYTES: u64 = 1024;
/// A few lines' worth.
const TAIL_BYTES: usize = 256;
/// How much of a file is searched for a tail hash.
const MAX_SEARCHED_BYTES: u64 = 64 << 20;

/// Unix nanoseconds, as files are dated.
pub type Nanos = i64;

/// An offset in a file, known by the bytes before it. So the offset is found again in a copy, and
/// is not mistaken in a file that was truncated and has regrown.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fingerprint {
    pub inode: u64,
    pub offset: u64,
    /// A hash of the first bytes, and of the last ones before `offset`.
    #[serde(rename = "mark")]
    hash: u64,
}

pub struct LogFile {
    pub file: File,
    pub inode: u64,
    /// The length of the text. For gzip it comes from the trailer, which is wrong past 4 GiB.
    pub len: u64,
    pub modified: Nanos,
    /// `None` where the file system does not say.
    pub created: Option<Nanos>,
    gzip: Option<GzipReader>,
}

/// Gzip can only be read forwards.
#[derive(Default)]
struct GzipReader {
    decoder: Option<MultiGzDecoder<File>>,
    head: Vec<u8>,
    /// The last bytes that were decompressed, which end at `position`.
    recent: Vec<u8>,
    position: u64,
}

/// The time by the clock that dates files, which runs a little behind the fine one.
pub fn coarse_now() -> Nanos {
    let time = rustix::time::clock_gettime(rustix::time::ClockId::RealtimeCoarse);
    time.tv_sec.saturating_mul(1_000_000_000) + time.tv_nsec
}

pub fn nanos(time: io::Result<SystemTime>) -> Option<Nanos> {
    time.ok()?.duration_since(UNIX_EPOCH).ok()?.as_nanos().try_into().ok()
}

impl LogFile {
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
            version.gzip = Some(GzipReader::default());
        }
        Ok(version)
    }

    /// A plain file.
    pub fn of(file: File) -> io::Result<Self> {
        let metadata = file.metadata()?;
        let modified = nanos(metadata.modified()).unwrap_or(0);
        let created = nanos(metadata.created());
        Ok(Self { file, inode: metadata.ino(), len: metadata.len(), modified, created, gzip: None })
    }

    pub fn is_gzip(&self) -> bool {
        self.gzip.is_some()
    }

    /// Up to `most` bytes from `offset` on, and none at the end.
    pub fn read(&mut self, offset: u64, most: usize) -> io::Result<Vec<u8>> {
        if let Some(gzip) = &mut self.gzip {
            return gzip.read(&self.file, offset, most);
        }
        let mut bytes = vec![0; most];
        let count = self.file.read_at(&mut bytes, offset)?;
        bytes.truncate(count);
        Ok(bytes)
    }

    /// `None` if the file does not reach that far.
    pub fn fingerprint(&mut self, offset: u64) -> Option<Fingerprint> {
        let length = offset.min(FINGERPRINT_BYTES);
        let mut bytes = self.read(0, length as usize).ok()?;
        bytes.extend(self.read(offset - length, length as usize).ok()?);
        let hash = SipHasher13::new().hash(&bytes);
        (bytes.len() as u64 == 2 * length).then_some(Fingerprint {
            inode: self.inode,
            offset,
            hash,
        })
    }

    /// A hash of the bytes just before `offset`, wherever the file begins.
    pub fn tail_hash(&mut self, offset: u64) -> Option<u64> {
        let bytes = self.read(offset.checked_sub(TAIL_BYTES as u64)?, TAIL_BYTES).ok()?;
        Some(SipHasher13::new().hash(&bytes))
    }

    /// Whether any line ends with this [`tail_hash`](Self::tail_hash).
    pub fn has_tail_hash(&mut self, tail_hash: u64) -> bool {
        let text = self.read(0, self.len.min(MAX_SEARCHED_BYTES) as usize).unwrap_or_default();
        memchr::memchr_iter(b'\n', &text)
            .filter_map(|end| text[..=end].last_chunk::<TAIL_BYTES>())
            .any(|bytes| SipHasher13::new().hash(bytes) == tail_hash)
    }

    pub fn has(&mut self, fingerprint: Fingerprint) -> bool {
        self.fingerprint(fingerprint.offset).is_some_and(|found| found.hash == fingerprint.hash)
    }
}

impl GzipReader {
    const STEP_BYTES: u64 = 128 << 10;

    fn read(&mut self, file: &File, offset: u64, most: usize) -> io::Result<Vec<u8>> {
        let end = offset + most as u64;
        if let Some(bytes) = self.head.get(offset as usize..end as usize) {
            return Ok(bytes.to_vec());
        }
        if offset < self.position - self.recent.len() as u64 {
            *self = Self::default();
        }
        while self.position < end && self.decompress(file, end, offset)? {}
        let start = self.position - self.recent.len() as u64;
        let within = |at: u64| (at.clamp(start, self.position) - start) as usize;
        Ok(self.recent[within(offset)..within(end)].to_vec())
    }

    /// Decompresses one step towards `end`, keeping the bytes that a fingerprint at `wanted` needs.
    /// Returns whether it made progress.
    fn decompress(&mut self, file: &File, end: u64, wanted: u64) -> io::Result<bool> {
        let decoder = match &mut self.decoder {
            Some(decoder) => decoder,
            unopened => {
                let mut file = file.try_clone()?;
                file.rewind()?;
                unopened.insert(MultiGzDecoder::new(file))
            }
        };
        let start = self.position - self.recent.len() as u64;
        let spent =
            wanted.min(self.position).saturating_sub(FINGERPRINT_BYTES).saturating_sub(start);
        self.recent.drain(..spent as usize);
        let step = (end - self.position).clamp(FINGERPRINT_BYTES, Self::STEP_BYTES);
        let mut bytes = Vec::new();
        decoder.take(step).read_to_end(&mut bytes)?;
        if self.position == 0 {
            self.head = bytes[..bytes.len().min(FINGERPRINT_BYTES as usize)].to_vec();
        }
        self.position += bytes.len() as u64;
        self.recent.extend(&bytes);
        Ok(!bytes.is_empty())
    }
}
