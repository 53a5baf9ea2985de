//! Reads files and folders as text, whatever their encoding, under a limit on size.

use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use anyhow::Result;
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use flate2::read::MultiGzDecoder;

use crate::util::error::bad;

/// How a gzip file begins.
pub const GZIP: &[u8] = b"\x1f\x8b";
pub const MIB: u64 = 1 << 20;
/// The largest table, list of locations or list of measurements.
pub const TABLE_LIMIT: u64 = 64 * MIB;
/// The largest series or list of writes.
pub const SERIES_LIMIT: u64 = 1024 * MIB;

/// Reads a file, plain or gzip, whose text is at most `limit` bytes. `-` is standard input.
pub fn read(path: &Path, limit: u64) -> Result<String> {
    let name = path.display();
    let unreadable = |error: std::io::Error| bad!("cannot read {name}: {error}");
    let too_large =
        || bad!("{name} is larger than {} MiB; cut it down to what you need", limit / MIB);
    let source: Box<dyn Read> = if path == Path::new("-") {
        Box::new(std::io::stdin())
    } else {
        let file = std::fs::File::open(path).map_err(unreadable)?;
        if file.metadata().map_err(unreadable)?.len() > limit {
            return Err(too_large());
        }
        Box::new(file)
    };
    let mut source = BufReader::new(source);
    let source: Box<dyn Read> = match source.fill_buf().map_err(unreadable)?.starts_with(GZIP) {
        true => Box::new(MultiGzDecoder::new(source)),
        false => Box::new(source),
    };
    let mut bytes = Vec::new();
    if source.take(limit + 1).read_to_end(&mut bytes).map_err(unreadable)? as u64 > limit {
        return Err(too_large());
    }
    decode(bytes, &name.to_string())
}

/// UTF-8, UTF-16 with or without a byte-order mark, or else Windows-1252. Lines end in `\n`.
pub fn decode(bytes: Vec<u8>, name: &str) -> Result<String> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        return Err(bad!("{name} is a workbook or an archive; save the sheet as CSV"));
    }
    let head = &bytes[..bytes.len().min(256)];
    let zeros = |first: usize| head.iter().skip(first).step_by(2).filter(|&&b| b == 0).count();
    let encoding = match Encoding::for_bom(&bytes) {
        Some((marked, _)) => Some(marked),
        None if zeros(1) * 4 > head.len() => Some(UTF_16LE),
        None if zeros(0) * 4 > head.len() => Some(UTF_16BE),
        None => None,
    };
    let decode_as = |encoding: &'static Encoding, bytes: &[u8]| {
        let (text, ..) = encoding.decode(bytes);
        text.into_owned()
    };
    let mut text = match encoding {
        Some(encoding) => decode_as(encoding, &bytes),
        None => String::from_utf8(bytes).unwrap_or_else(|error| {
            tracing::warn!(
                "{name} is not UTF-8, so it is read as Windows-1252; save it as UTF-8 if names \
                 look wrong"
            );
            decode_as(WINDOWS_1252, error.as_bytes())
        }),
    };
    if text.contains('\0') {
        return Err(bad!("{name} is not a text file; unpack it, or save it as text"));
    }
    if text.contains('\r') {
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
    }
    text.truncate(text.trim_end_matches('\x1a').len());
    Ok(text)
}

/// The endings that say what a file is. Any other may be part of a host's name.
const ENDINGS: [&str; 14] = [
    "gz", "txt", "dat", "log", "out", "csv", "tsv", "md", "json", "jsonl", "ndjson", "ping",
    "fping", "mtr",
];

pub struct File {
    /// The file's name, as messages give it.
    pub name: String,
    /// The site that the file is named after. Standard input has none.
    pub site: Option<String>,
    pub text: String,
}

/// The files themselves, and those in each folder that are not hidden. Each comes once.
pub fn list_files(paths: &[impl AsRef<Path>]) -> Result<Vec<PathBuf>> {
    let mut files = indexmap::IndexSet::new();
    for path in paths.iter().map(AsRef::as_ref) {
        if path == Path::new("-") || !path.is_dir() {
            files.insert(path.to_owned());
            continue;
        }
        let unreadable = |error| bad!("cannot read {}: {error}", path.display());
        let mut inside = Vec::new();
        for entry in path.read_dir().map_err(unreadable)? {
            let entry = entry.map_err(unreadable)?;
            if !entry.file_name().as_encoded_bytes().starts_with(b".") && entry.path().is_file() {
                inside.push(entry.path());
            }
        }
        if inside.is_empty() {
            return Err(bad!("{} has no files; name the folder that holds them", path.display()));
        }
        inside.sort();
        files.extend(inside);
    }
    Ok(files.into_iter().collect())
}

/// Reads one file at a time. Together they may unpack to `limit` bytes.
pub fn read_all(files: &[PathBuf], limit: u64) -> impl Iterator<Item = Result<File>> {
    let mut bytes = 0;
    files.iter().enumerate().map(move |(index, path)| {
        let name = path.display().to_string();
        let text = read(path, limit)?;
        bytes += text.len() as u64;
        if index > 0 && bytes > limit {
            return Err(bad!(
                "{name} and the files before it are larger than {} MiB; keep those that you need",
                limit / MIB
            ));
        }
        Ok(File { name, site: site_in(path), text })
    })
}

/// `paris` from `logs/paris.ping.txt.gz`, and from `paris.log.1` as logrotate leaves it.
fn site_in(path: &Path) -> Option<String> {
    let is_ending = |word: &str| ENDINGS.contains(&word.to_lowercase().as_str());
    let mut name = path.file_name()?.to_str().filter(|_| !is_stream(path))?;
    while let Some((stem, ending)) = name.rsplit_once('.') {
        let is_rotated = ending.parse::<u16>().is_ok()
            && stem.rsplit_once('.').is_some_and(|(_, before)| is_ending(before));
        if !is_ending(ending) && !is_rotated {
            break;
        }
        name = stem;
    }
    Some(name.to_owned())
}

/// Such as `-`, `/dev/stdin` and a shell's `<(…)`.
fn is_stream(path: &Path) -> bool {
    path == Path::new("-") || path.starts_with("/dev/fd") || path == Path::new("/dev/stdin")
}
