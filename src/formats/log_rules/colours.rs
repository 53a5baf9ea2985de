use memchr::memchr;

/// Removes ANSI control sequences, using `buffer` only if there are any.
pub fn without_colours<'a>(text: &'a [u8], buffer: &'a mut Vec<u8>) -> &'a [u8] {
    buffer.clear();
    let mut rest = text;
    while let Some(at) = memchr(0x1b, rest) {
        buffer.extend_from_slice(&rest[..at]);
        rest = &rest[at + 1..];
        if let Some(sequence) = rest.strip_prefix(b"[") {
            let length = sequence.iter().take_while(|byte| (0x20..0x40).contains(*byte)).count();
            rest = &sequence
                [length + usize::from(sequence.get(length).is_some_and(u8::is_ascii_graphic))..];
        }
    }
    if rest.len() == text.len() {
        return text;
    }
    buffer.extend_from_slice(rest);
    buffer
}
