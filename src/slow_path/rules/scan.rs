//! Applies rules to a stream of bytes that may be cut anywhere.

use std::borrow::Cow;
use std::collections::BTreeMap;

use memchr::{memchr, memrchr};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::matcher::{Compiled, Counts, Matcher, Test};
use crate::slow_path::keys::KeyCounter;
use crate::slow_path::{Outcomes, Path};

/// Rules see this much of a longer line.
const MAX_LINE: usize = 1 << 20;

/// What must be remembered between two pieces of one log.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Carry {
    #[serde(with = "hex")]
    partial: Vec<u8>,
    /// The last value of each running total, by rule and path.
    totals: BTreeMap<String, u64>,
    /// Reading began in the middle, so the first sight of a total is only a baseline.
    pub joined_late: bool,
}

#[derive(Default)]
pub struct Tally {
    pub outcomes: Outcomes,
    /// The lines that each rule matched.
    pub matches: Vec<u64>,
    /// The lines that any rule matched.
    pub lines: u64,
}

pub struct Scanner {
    pub matcher: Matcher,
    pub carry: Carry,
    pub tally: Tally,
    pub keys: KeyCounter,
    plain: Vec<u8>,
}

impl Scanner {
    pub fn new(matcher: Matcher, keys: KeyCounter) -> Self {
        Self { matcher, carry: Carry::default(), tally: Tally::default(), keys, plain: Vec::new() }
    }

    pub fn feed(&mut self, bytes: &[u8]) {
        // A copy-truncated file can have a hole, which reads as zeros.
        if memchr(0, bytes).is_some() {
            return self.feed(&bytes.iter().copied().filter(|&byte| byte != 0).collect::<Vec<_>>());
        }
        let (Some(first), Some(last)) = (memchr(b'\n', bytes), memrchr(b'\n', bytes)) else {
            return self.hold(bytes);
        };
        self.hold(&bytes[..first]);
        self.finish();
        self.lines(&bytes[first + 1..=last]);
        self.hold(&bytes[last + 1..]);
    }

    /// Takes an unfinished line as whole.
    pub fn finish(&mut self) {
        let line = std::mem::take(&mut self.carry.partial);
        self.lines(&line);
    }

    /// At a rotation, an unfinished line counts if it can, and otherwise waits for its other half.
    pub fn change_file(&mut self) {
        let line = self.carry.partial.clone();
        if self.lines(&line) {
            self.carry.partial.clear();
        }
    }

    fn hold(&mut self, bytes: &[u8]) {
        let room = MAX_LINE.saturating_sub(self.carry.partial.len());
        self.carry.partial.extend_from_slice(&bytes[..bytes.len().min(room)]);
    }

    /// Counts whole lines, and says whether any rule matched.
    pub fn lines(&mut self, text: &[u8]) -> bool {
        let Self { matcher, carry, tally, keys, plain } = self;
        let Some(any) = &matcher.any else { return false };
        let text = without_colours(text, plain);
        tally.matches.resize(matcher.rules.len(), 0);
        let before = tally.lines;
        let mut from = 0;
        while from < text.len()
            && let Some(found) = any.find_at(text, from)
        {
            let start = memrchr(b'\n', &text[..found.start()]).map_or(0, |at| at + 1);
            let end =
                memchr(b'\n', &text[found.start()..]).map_or(text.len(), |at| found.start() + at);
            let mut line = Line {
                text: text[start..end].trim_ascii_end(),
                json: None,
                counted: false,
                keyed: false,
            };
            let mut matched = false;
            for (index, rule) in matcher.rules.iter().enumerate() {
                if line.apply(rule, carry, &mut tally.outcomes, keys).is_some() {
                    tally.matches[index] += 1;
                    matched = true;
                }
            }
            tally.lines += u64::from(matched);
            from = end + 1;
        }
        tally.lines > before
    }
}

/// One line, which gives at most one outcome and one key: those of the first rules to match.
struct Line<'a> {
    text: &'a [u8],
    json: Option<Option<Value>>,
    counted: bool,
    keyed: bool,
}

impl Line<'_> {
    fn apply(
        &mut self,
        compiled: &Compiled,
        carry: &mut Carry,
        outcomes: &mut Outcomes,
        keys: &mut KeyCounter,
    ) -> Option<()> {
        let Compiled { rule, tests, has_outcome } = compiled;
        if self.counted && *has_outcome {
            return None;
        }
        let mut numbers = [None::<u64>; Path::ALL.len()];
        let mut key = None;
        for Test { field, pattern } in tests {
            let subject = match field {
                Some(field) => Cow::Owned(self.field(field)?),
                None => Cow::Borrowed(self.text),
            };
            if pattern.captures_len() == 1 {
                if !pattern.is_match(&subject) {
                    return None;
                }
                continue;
            }
            let groups = pattern.captures(&subject)?;
            key = key.or(groups.name("key").map(|found| keys.hash(found.as_bytes())));
            for (number, path) in numbers.iter_mut().zip(Path::ALL) {
                *number = number.or_else(|| {
                    str::from_utf8(groups.name(path.name())?.as_bytes()).ok()?.parse().ok()
                });
            }
        }
        if let Some(hash) = key.filter(|_| !self.keyed) {
            keys.count(hash);
            self.keyed = true;
        }
        self.counted |= has_outcome;
        if let Some(path) = rule.event {
            outcomes.count(path, 1);
        }
        if rule.counts == Some(Counts::Total) {
            numbers = carry.increases(&rule.describe(), numbers);
        }
        for (path, writes) in Path::ALL.into_iter().zip(numbers) {
            outcomes.count(path, writes.unwrap_or(0));
        }
        Some(())
    }

    fn field(&mut self, path: &str) -> Option<Vec<u8>> {
        let text = self.text;
        let parse =
            || serde_json::from_str(&String::from_utf8_lossy(&text[memchr(b'{', text)?..])).ok();
        let root = self.json.get_or_insert_with(parse).as_ref()?;
        let value = root
            .get(path)
            .or_else(|| path.split('.').try_fold(root, |value, key| value.get(key)))?;
        Some(value.as_str().map_or_else(|| value.to_string(), String::from).into_bytes())
    }
}

impl Carry {
    /// If any total on a line falls, the replica has restarted, and all of them count from zero.
    fn increases(&mut self, rule: &str, totals: [Option<u64>; 4]) -> [Option<u64>; 4] {
        let before: [Option<u64>; 4] = std::array::from_fn(|i| {
            self.totals.insert(format!("{} {rule}", Path::ALL[i].name()), totals[i]?)
        });
        let restarted = totals.iter().zip(&before).any(|(now, before)| now < before);
        std::array::from_fn(|i| match before[i] {
            None if self.joined_late => None,
            Some(before) if !restarted => Some(totals[i]? - before),
            _ => totals[i],
        })
    }
}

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
