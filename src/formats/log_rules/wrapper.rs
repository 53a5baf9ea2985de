//! Recognises what Docker, a CRI runtime, syslog or the journal has put around a replica's line.

use std::sync::LazyLock;

use memchr::memmem::Finder;
use memchr::{memchr, memchr2};

/// A log's own level, which would otherwise pass for syslog's host name.
const LEVELS: [&[u8]; 7] = [b"TRACE", b"DEBUG", b"INFO", b"WARN", b"WARNING", b"ERROR", b"FATAL"];

/// What a wrapped line holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum WrappedContent {
    /// A piece of a message, on standard output (0) or standard error (1).
    Piece { stream: usize, is_last: bool },
    /// A whole message, which was logged this many times.
    Message { times: u32 },
    /// Nothing new: the last message was logged this many times more.
    Repeats { times: u32 },
}

/// Whether a line could be wrapped, by its first bytes. Most plain lines need no other test.
#[inline]
pub fn may_be_wrapped(line: &[u8]) -> bool {
    matches!(
        line,
        [b'{' | b'<', ..] | [b'A'..=b'S', _, _, b' ', ..] | [b'0'..=b'9', _, _, _, b'-', ..]
    )
}

/// Puts the replica's own text in `message`. `None` if the line is not wrapped.
pub fn unwrap(line: &[u8], message: &mut Vec<u8>) -> Option<WrappedContent> {
    message.clear();
    let line = line.strip_suffix(b"\r").unwrap_or(line);
    if line.starts_with(b"{") {
        return json(line, message);
    }
    cri(line, message).or_else(|| syslog(line, message))
}

struct JsonKeys {
    log: Finder<'static>,
    stream: Finder<'static>,
    journal: Finder<'static>,
    message: Finder<'static>,
    docker_split: Finder<'static>,
    journal_split: Finder<'static>,
}

static KEYS: LazyLock<JsonKeys> = LazyLock::new(|| JsonKeys {
    log: Finder::new("\"log\""),
    stream: Finder::new("\"stream\""),
    journal: Finder::new("\"__"),
    message: Finder::new("\"MESSAGE\""),
    docker_split: Finder::new("\"CONTAINER_PARTIAL_MESSAGE\""),
    journal_split: Finder::new("\"line-max\""),
});

/// Docker's json-file driver, or `journalctl --output json`.
fn json(line: &[u8], message: &mut Vec<u8>) -> Option<WrappedContent> {
    let keys = &*KEYS;
    let log = line.strip_prefix(b"{\"log\":\"").map(|_| &line[7..]);
    if let Some(log) = log.or_else(|| json_value(line, &keys.log)) {
        let rest = decode_json_string(log, message)?;
        let name = rest.strip_prefix(b",\"stream\":").or_else(|| json_value(line, &keys.stream))?;
        let stream = stream(name.get(1..7)?)?;
        // Only the last piece has the line's own end.
        let is_last = message.pop_if(|last| *last == b'\n').is_some();
        return line.ends_with(b"}").then_some(WrappedContent::Piece { stream, is_last });
    }
    keys.journal.find(line)?;
    decode_json_string(json_value(line, &keys.message)?, message)?;
    let is_split = keys.docker_split.find(line).or(keys.journal_split.find(line)).is_some();
    line.ends_with(b"}").then_some(WrappedContent::Piece { stream: 0, is_last: !is_split })
}

fn stream(name: &[u8]) -> Option<usize> {
    match name {
        b"stdout" => Some(0),
        b"stderr" => Some(1),
        _ => None,
    }
}

/// `2026-01-05T10:00:00.5Z stderr F text`, with `P` for a piece that is not the last.
fn cri(line: &[u8], message: &mut Vec<u8>) -> Option<WrappedContent> {
    let rest = after_iso_time(line)?;
    let (name, rest) = rest.split_at_checked(6)?;
    let stream = stream(name)?;
    let (tags, text) = split_word(rest.strip_prefix(b" ")?);
    let is_last = match tags {
        [b'F'] | [b'F', b':', ..] => true,
        [b'P'] | [b'P', b':', ..] => false,
        _ => return None,
    };
    message.extend_from_slice(text);
    Some(WrappedContent::Piece { stream, is_last })
}

/// RFC 3164, RFC 3164 with an RFC 3339 time, or RFC 5424. `journalctl` writes the first two.
fn syslog(line: &[u8], message: &mut Vec<u8>) -> Option<WrappedContent> {
    let line = match line.strip_prefix(b"<") {
        Some(priority) => &priority[memchr(b'>', priority).filter(|&at| at <= 3)? + 1..],
        None => line,
    };
    let text = match line.strip_prefix(b"1 ") {
        Some(header) => after_rfc_5424(header)?,
        None => {
            let (host, rest) = split_word(after_iso_time(line).or_else(|| after_date(line))?);
            if LEVELS.contains(&host) {
                return None;
            }
            match split_word(rest) {
                ([.., b':'], text) => text,
                (b"last", _) => rest,
                _ => return None,
            }
        }
    };
    if let Some((times, _)) = repeats(text, b"last message repeated ") {
        return Some(WrappedContent::Repeats { times });
    }
    let repeated = repeats(text, b"message repeated ").and_then(|(times, rest)| {
        let text = rest.strip_prefix(b": [")?.strip_suffix(b"]")?;
        Some((times, text.strip_prefix(b" ").unwrap_or(text)))
    });
    let (times, text) = repeated.unwrap_or((1, text));
    restore_controls(text, message);
    Some(WrappedContent::Message { times })
}

/// The text after a time, host, program, process, message id and structured data.
fn after_rfc_5424(header: &[u8]) -> Option<&[u8]> {
    let mut rest = after_iso_time(header)?;
    for _field in 0..4 {
        (_, rest) = split_word(rest);
    }
    if rest.starts_with(b"[") {
        let is_end = |bytes: &[u8]| matches!(bytes, [before, b']', b' '] if *before != b'\\');
        rest = &rest[rest.windows(3).position(is_end)? + 1..];
    }
    let (_, text) = split_word(rest);
    Some(text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text))
}

/// The number in `<opening>18 times`, and what follows.
fn repeats<'a>(text: &'a [u8], opening: &[u8]) -> Option<(u32, &'a [u8])> {
    let (number, rest) = split_word(text.strip_prefix(opening)?);
    let rest = rest.strip_prefix(b"times").or(rest.strip_prefix(b"time"))?;
    Some((str::from_utf8(number).ok()?.parse().ok()?, rest))
}

/// rsyslog writes a tab as `#011`, and a colour code's escape as `#033`.
fn restore_controls(mut text: &[u8], message: &mut Vec<u8>) {
    while let Some(at) = memchr(b'#', text) {
        message.extend_from_slice(&text[..at]);
        let (byte, length) = match text[at..] {
            [_, b'0', b'1', b'1', ..] => (b'\t', 4),
            [_, b'0', b'1', b'5', ..] => (b'\r', 4),
            [_, b'0', b'3', b'3', b'[', ..] => (0x1b, 4),
            _ => (b'#', 1),
        };
        message.push(byte);
        text = &text[at + length..];
    }
    message.extend_from_slice(text);
}

/// After `2026-01-05T10:00:00`, any fraction and zone, and a space.
fn after_iso_time(line: &[u8]) -> Option<&[u8]> {
    let [b'0'..=b'9', _, _, _, b'-', _, _, b'-', _, _, b'T', rest @ ..] = line else { return None };
    after_clock(rest)
}

/// After `Jan  5 10:00:00`, any fraction, and a space.
fn after_date(line: &[u8]) -> Option<&[u8]> {
    let [b'A'..=b'S', b'a'..=b'z', b'a'..=b'z', b' ', _, b'0'..=b'9', b' ', rest @ ..] = line
    else {
        return None;
    };
    after_clock(rest)
}

fn after_clock(text: &[u8]) -> Option<&[u8]> {
    let [_, _, b':', _, _, b':', _, _, rest @ ..] = text else { return None };
    let (_fraction, rest) = split_word(rest);
    Some(rest)
}

/// What comes before the first space, and what comes after it.
fn split_word(text: &[u8]) -> (&[u8], &[u8]) {
    match text.iter().position(|&byte| byte == b' ') {
        Some(at) => (&text[..at], &text[at + 1..]),
        None => (text, &[]),
    }
}

/// What follows the colon after a JSON key, which is given with its quotes. A key cannot be
/// mistaken for part of a string, where its closing quote would be escaped. Parsing the whole line
/// would take several times as long as all the rest of a scan, and would refuse invalid UTF-8.
fn json_value<'a>(line: &'a [u8], key: &Finder) -> Option<&'a [u8]> {
    let after_key = &line[key.find(line)? + key.needle().len()..];
    Some(after_key.trim_ascii_start().strip_prefix(b":")?.trim_ascii_start())
}

/// Appends a string's bytes to `text`, and returns what follows it. The journal writes anything
/// with colours or invalid UTF-8 as an array of bytes, so that is a string too.
fn decode_json_string<'a>(value: &'a [u8], text: &mut Vec<u8>) -> Option<&'a [u8]> {
    match value.split_first()? {
        (b'"', rest) => json_string(rest, text),
        (b'[', rest) => byte_array(rest, text),
        _ => None,
    }
}

fn json_string<'a>(mut rest: &'a [u8], text: &mut Vec<u8>) -> Option<&'a [u8]> {
    loop {
        let at = memchr2(b'"', b'\\', rest)?;
        text.extend_from_slice(&rest[..at]);
        if rest[at] == b'"' {
            return Some(&rest[at + 1..]);
        }
        let escape = *rest.get(at + 1)?;
        rest = &rest[at + 2..];
        match escape {
            b'n' => text.push(b'\n'),
            b'r' => text.push(b'\r'),
            b't' => text.push(b'\t'),
            b'b' => text.push(0x08),
            b'f' => text.push(0x0c),
            b'u' => rest = code_point(rest, text)?,
            other => text.push(other),
        }
    }
}

/// The four digits after `\u`, and the second half if they begin a surrogate pair.
fn code_point<'a>(digits: &'a [u8], text: &mut Vec<u8>) -> Option<&'a [u8]> {
    let unit = |digits: &'a [u8]| {
        let (digits, rest) = digits.split_at_checked(4)?;
        let add = |sum: u16, &digit: &u8| Some(sum << 4 | char::from(digit).to_digit(16)? as u16);
        Some((digits.iter().try_fold(0, add)?, rest))
    };
    let (first, mut rest) = unit(digits)?;
    let mut second = 0;
    if (0xd800..0xdc00).contains(&first)
        && let Some(next) = rest.strip_prefix(b"\\u")
    {
        (second, rest) = unit(next)?;
    }
    let decoded = char::decode_utf16([first, second]).next()?;
    let character = decoded.unwrap_or(char::REPLACEMENT_CHARACTER);
    text.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
    Some(rest)
}

fn byte_array<'a>(numbers: &'a [u8], text: &mut Vec<u8>) -> Option<&'a [u8]> {
    let numbers = usual_bytes(numbers, text);
    let mut byte: Option<u8> = None;
    for (at, &symbol) in numbers.iter().enumerate() {
        match symbol {
            b'0'..=b'9' => {
                byte = Some(byte.unwrap_or(0).checked_mul(10)?.checked_add(symbol - b'0')?)
            }
            b',' => text.push(byte.take()?),
            b']' => {
                text.extend(byte);
                return Some(&numbers[at + 1..]);
            }
            b' ' => {}
            _ => return None,
        }
    }
    None
}

/// Takes numbers for as long as each has two or three digits and a comma, as text's bytes do, and
/// returns the rest. The CPU cannot predict a number's length, so nothing branches on it.
fn usual_bytes<'a>(mut numbers: &'a [u8], text: &mut Vec<u8>) -> &'a [u8] {
    while let Some(&four) = numbers.first_chunk::<4>() {
        let is_short = u32::from(four[2] == b',');
        let padded = (u32::from_le_bytes(four) << (8 * is_short)) | (is_short * u32::from(b'0'));
        let [hundreds, tens, ones, comma] = (padded ^ u32::from_le_bytes(*b"000,")).to_le_bytes();
        let value = u32::from(hundreds) * 100 + u32::from(tens) * 10 + u32::from(ones);
        if (comma != 0) | (tens > 9) | (ones > 9) | (value > 255) {
            break;
        }
        text.push(value as u8);
        numbers = &numbers[4 - is_short as usize..];
    }
    numbers
}
