//! Reads a whole log, of any size, in pieces.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;

use anyhow::Result;
use encoding_rs::{Encoding, UTF_8};
use flate2::read::MultiGzDecoder;

use super::text::GZIP;
use crate::util::error::bad;

/// Small enough to stay in a core's cache between passes.
const PIECE: usize = 128 << 10;
const OTHER_ARCHIVES: [&[u8]; 5] =
    [b"\x28\xb5\x2f\xfd", b"\xfd7zX", b"BZh9", b"PK\x03\x04", b"LPKS"];

/// Passes the text to `take`, unpacked and without a byte-order mark. The text always ends in a
/// newline. `-` is standard input.
pub fn read(path: &Path, mut take: impl FnMut(&[u8])) -> Result<()> {
    let mut last = b'\n';
    let mut ends_in_cr = None;
    let mut pass_on = |bytes: &[u8]| {
        let cr_alone = || !bytes.contains(&b'\n') && bytes.trim_ascii_end().contains(&b'\r');
        let mended: Vec<u8>;
        let bytes = if *ends_in_cr.get_or_insert_with(cr_alone) {
            mended = bytes.iter().map(|&byte| if byte == b'\r' { b'\n' } else { byte }).collect();
            &mended
        } else {
            bytes
        };
        last = bytes.last().copied().unwrap_or(last);
        take(bytes);
    };
    stream(path, &mut pass_on).map_err(|error| bad!("cannot read {}: {error}", path.display()))?;
    if last != b'\n' {
        take(b"\n");
    }
    Ok(())
}

fn stream(path: &Path, take: &mut impl FnMut(&[u8])) -> io::Result<()> {
    let mut source: Box<dyn Read> =
        if path == Path::new("-") { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    let mut head = first_bytes(&mut source)?;
    if head.starts_with(GZIP) {
        source = Box::new(MultiGzDecoder::new(Cursor::new(head).chain(source)));
        head = first_bytes(&mut source)?;
    }
    if OTHER_ARCHIVES.contains(&&head[..]) {
        return Err(io::Error::other("it is neither text nor gzip; pipe its text in, and give -"));
    }
    let (encoding, mark) = Encoding::for_bom(&head).unwrap_or((UTF_8, 0));
    let mut decoder = (encoding != UTF_8).then(|| encoding.new_decoder_without_bom_handling());
    // The first piece should show how lines end.
    source.by_ref().take(PIECE as u64).read_to_end(&mut head)?;
    let mut source = BufReader::with_capacity(PIECE, head[mark..].chain(source));
    let mut decoded = String::with_capacity(2 * PIECE);
    loop {
        let piece = source.fill_buf()?;
        let used = match &mut decoder {
            _ if piece.is_empty() => return Ok(()),
            Some(decoder) => {
                decoded.clear();
                let (_, used, _) = decoder.decode_to_string(piece, &mut decoded, false);
                take(decoded.as_bytes());
                used
            }
            None => {
                take(piece);
                piece.len()
            }
        };
        source.consume(used);
    }
}

fn first_bytes(source: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut head = Vec::new();
    source.take(4).read_to_end(&mut head).map(|_| head)
}
