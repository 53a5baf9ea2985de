//! From bytes to text.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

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
        let file = File::open(path).map_err(unreadable)?;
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
