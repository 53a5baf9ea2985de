//! Takes one text field out of a line of JSON. Parsing the whole line would take several times as
//! long as all the rest of a scan, and would refuse invalid UTF-8.

use memchr::memchr2;
use memchr::memmem::Finder;

/// What follows the colon after a key, which is given with its quotes. A key cannot be mistaken for
/// part of a string, where its closing quote would be escaped.
pub fn value<'a>(line: &'a [u8], key: &Finder) -> Option<&'a [u8]> {
    let after_key = &line[key.find(line)? + key.needle().len()..];
    Some(after_key.trim_ascii_start().strip_prefix(b":")?.trim_ascii_start())
}

/// Appends a string's bytes to `text`, and returns what follows it. The journal writes anything
/// with colours or invalid UTF-8 as an array of bytes, so that is a string too.
pub fn decode<'a>(value: &'a [u8], text: &mut Vec<u8>) -> Option<&'a [u8]> {
    match value.split_first()? {
        (b'"', rest) => string(rest, text),
        (b'[', rest) => byte_array(rest, text),
        _ => None,
    }
}

fn string<'a>(mut rest: &'a [u8], text: &mut Vec<u8>) -> Option<&'a [u8]> {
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
/// returns the rest. Which of the two comes next cannot be predicted, so nothing branches on it.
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
