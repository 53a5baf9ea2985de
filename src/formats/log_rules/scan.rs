//! Applies rules to a stream of bytes that may be cut anywhere.

use std::collections::BTreeMap;
use std::mem::take;

use memchr::{memchr, memchr_iter, memrchr};
use serde::{Deserialize, Serialize};

use super::rules::{Captured, CountKind, LogLine, Matcher};
use super::wrapper::{self, WrappedContent};
use crate::measure::slow_path::keys::{KeyLog, LogTimestamp, WriteOrigin};
use crate::measure::slow_path::{CommitPath, Outcomes};

#[derive(Default)]
pub struct ScanTally {
    pub outcomes: Outcomes,
    /// How often each rule matched.
    pub matches: Vec<u64>,
    /// The lines that any rule matched.
    pub lines: u64,
}

pub struct Scanner {
    pub matcher: Matcher,
    pub carry: CarryOver,
    pub tally: ScanTally,
    pub keys: KeyLog,
    buffers: Buffers,
}

/// Reused, so that a line needs no allocation.
#[derive(Default)]
struct Buffers {
    message: Vec<u8>,
    /// For text without its colours.
    plain: Vec<u8>,
    plain_wrapped: Vec<u8>,
}

impl Scanner {
    pub fn new(matcher: Matcher, keys: KeyLog) -> Self {
        let tally = ScanTally { matches: vec![0; matcher.rules.len()], ..ScanTally::default() };
        Self { matcher, carry: CarryOver::default(), tally, keys, buffers: Buffers::default() }
    }

    pub fn feed(&mut self, bytes: &[u8]) {
        // A copy-truncated file can have a hole, which reads as zeros.
        if memchr(0, bytes).is_some() {
            return self.feed(&bytes.iter().copied().filter(|&byte| byte != 0).collect::<Vec<_>>());
        }
        let (Some(first), Some(last)) = (memchr(b'\n', bytes), memrchr(b'\n', bytes)) else {
            return extend_line(&mut self.carry.partial, bytes);
        };
        extend_line(&mut self.carry.partial, &bytes[..first]);
        let line = take(&mut self.carry.partial);
        self.lines(&line);
        self.lines(&bytes[first + 1..=last]);
        extend_line(&mut self.carry.partial, &bytes[last + 1..]);
    }

    /// Counts any unfinished line or message as if it were whole.
    pub fn finish(&mut self) {
        let line = take(&mut self.carry.partial);
        self.lines(&line);
        for WrappedMessage { message, wrapped } in take(&mut self.carry.split) {
            if !wrapped.is_empty() {
                self.message(&message, &wrapped, 1);
            }
        }
    }

    /// At a rotation, an unfinished line counts if a rule matches it, or else waits for its rest.
    pub fn change_file(&mut self) {
        let before = self.carry.clone();
        let line = take(&mut self.carry.partial);
        if !self.lines(&line) {
            self.carry = before;
        }
    }

    /// Counts whole lines, and says whether any rule matched.
    pub fn lines(&mut self, text: &[u8]) -> bool {
        let before = self.tally.lines;
        let mut message = take(&mut self.buffers.message);
        let mut plain_from = 0;
        let mut start = 0;
        for end in memchr_iter(b'\n', text).chain([text.len()]) {
            let line = &text[start..end];
            if wrapper::may_be_wrapped(line)
                && let Some(content) = wrapper::unwrap(line, &mut message)
            {
                self.plain_lines(&text[plain_from..start]);
                self.wrapped_line(content, &message, line);
                plain_from = text.len().min(end + 1);
            }
            start = end + 1;
        }
        self.plain_lines(&text[plain_from..]);
        self.buffers.message = message;
        self.tally.lines > before
    }

    /// Searches many lines at once for the few that a rule may match.
    fn plain_lines(&mut self, text: &[u8]) {
        if text.is_empty() {
            return;
        }
        let mut plain = take(&mut self.buffers.plain);
        let text = without_colours(text, &mut plain);
        let mut from = 0;
        while from < text.len()
            && let Some(found) = self.matcher.any.as_ref().and_then(|any| any.find_at(text, from))
        {
            let start = memrchr(b'\n', &text[..found.start()]).map_or(0, |at| at + 1);
            let end =
                memchr(b'\n', &text[found.start()..]).map_or(text.len(), |at| found.start() + at);
            self.tally.lines += u64::from(self.count(&[LogLine::new(&text[start..end])], 1));
            from = end + 1;
        }
        self.buffers.plain = plain;
    }

    fn wrapped_line(&mut self, content: WrappedContent, message: &[u8], wrapped: &[u8]) {
        match content {
            WrappedContent::Piece { stream, is_last: false } => {
                self.carry.split[stream].add(message, wrapped)
            }
            WrappedContent::Piece { stream, .. } if self.carry.split[stream].is_empty() => {
                self.message(message, wrapped, 1);
            }
            WrappedContent::Piece { stream, .. } => {
                let mut whole = take(&mut self.carry.split[stream]);
                whole.add(message, wrapped);
                self.message(&whole.message, &whole.wrapped, 1);
            }
            WrappedContent::Message { times } => {
                let matched = self.message(message, wrapped, times);
                let last = &mut self.carry.last;
                last.message.clear();
                last.wrapped.clear();
                if matched {
                    last.add(message, wrapped);
                }
            }
            WrappedContent::Repeats { times } => {
                let last = self.carry.last.clone();
                if !last.is_empty() {
                    self.message(&last.message, &last.wrapped, times);
                }
            }
        }
    }

    /// Counts a message that came in the lines of `wrapped`, and says whether any rule matched.
    fn message(&mut self, message: &[u8], wrapped: &[u8], times: u32) -> bool {
        let mut plain = take(&mut self.buffers.plain);
        let mut plain_wrapped = take(&mut self.buffers.plain_wrapped);
        let message = without_colours(message, &mut plain);
        let wrapped = without_colours(wrapped, &mut plain_wrapped);
        let any = self.matcher.any.as_ref();
        let mut matched = any.is_some_and(|any| any.is_match(message) || any.is_match(wrapped));
        if matched {
            let pieces = wrapped.split(|&byte| byte == b'\n');
            let forms: Vec<LogLine> =
                [message].into_iter().chain(pieces).map(LogLine::new).collect();
            matched = self.count(&forms, times);
            self.tally.lines += u64::from(matched) * (forms.len() as u64 - 1);
        }
        self.buffers.plain = plain;
        self.buffers.plain_wrapped = plain_wrapped;
        matched
    }

    /// A line gives at most one outcome and one key, from the first rules to match. Each rule tries
    /// the replica's own text first, and then the wrapped line, as it may be written for either.
    fn count(&mut self, forms: &[LogLine], times: u32) -> bool {
        let Self { matcher, carry, tally, keys, .. } = self;
        let times = u64::from(times);
        let mut matched = false;
        let mut has_outcome = false;
        let mut has_key = false;
        for (compiled, matches) in matcher.rules.iter().zip(&mut tally.matches) {
            if has_outcome && compiled.has_outcome {
                continue;
            }
            let Some(captured) = forms.iter().find_map(|form| form.test(compiled, keys)) else {
                continue;
            };
            let Captured { mut numbers, key_hash, client } = captured;
            let rule = &compiled.rule;
            matched = true;
            has_outcome |= compiled.has_outcome;
            *matches += times;
            if let Some(hash) = key_hash.filter(|_| !has_key) {
                let unnamed =
                    if rule.own_clients { WriteOrigin::Here } else { WriteOrigin::Unknown };
                let origin = client.as_deref().map_or(unnamed, WriteOrigin::Client);
                keys.count(
                    hash,
                    origin,
                    LogTimestamp::of(forms.iter().map(|form| form.text)),
                    times,
                );
                has_key = true;
            }
            if let Some(path) = rule.event {
                tally.outcomes.count(path, times);
            }
            if rule.counts == Some(CountKind::EachWrite) {
                let increases = carry.increases(&rule.describe(), numbers);
                let rose =
                    CommitPath::ALL.into_iter().zip(increases).find(|(_, more)| *more > Some(0));
                if increases.iter().any(Option::is_some) {
                    tally.outcomes.count(rose.map_or(CommitPath::Fast, |(path, _)| path), 1);
                }
                tally.outcomes.count(CommitPath::Fast, times.saturating_sub(1));
                continue;
            }
            let mut repeats = times;
            if rule.counts == Some(CountKind::Total) {
                numbers = carry.increases(&rule.describe(), numbers);
                repeats = 1;
            }
            for (path, writes) in CommitPath::ALL.into_iter().zip(numbers) {
                tally.outcomes.count(path, writes.unwrap_or(0).saturating_mul(repeats));
            }
        }
        matched
    }
}

/// Rules see this much of a longer line.
const MAX_LINE: usize = 1 << 20;

/// What must be remembered between two pieces of one log.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct CarryOver {
    /// A line that has yet to end.
    #[serde(with = "hex")]
    partial: Vec<u8>,
    /// The start of a line that a runtime has split, on standard output and on standard error.
    split: [WrappedMessage; 2],
    /// The message that "last message repeated" would stand for, if a rule matched it.
    last: WrappedMessage,
    /// The last value of each running total, by rule and path.
    totals: BTreeMap<String, u64>,
    /// Reading began in the middle, so the first sight of a total is only a baseline.
    pub joined_late: bool,
}

/// A message, and the wrapped lines that it came in.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct WrappedMessage {
    #[serde(with = "hex", skip_serializing_if = "Vec::is_empty")]
    pub message: Vec<u8>,
    #[serde(with = "hex", skip_serializing_if = "Vec::is_empty")]
    pub wrapped: Vec<u8>,
}

impl WrappedMessage {
    pub fn add(&mut self, message: &[u8], wrapped: &[u8]) {
        extend_line(&mut self.message, message);
        if !self.is_empty() {
            extend_line(&mut self.wrapped, b"\n");
        }
        extend_line(&mut self.wrapped, wrapped);
    }

    pub fn is_empty(&self) -> bool {
        self.wrapped.is_empty()
    }
}

/// Adds as much as a line has room for.
fn extend_line(line: &mut Vec<u8>, bytes: &[u8]) {
    let room = MAX_LINE.saturating_sub(line.len());
    line.extend_from_slice(&bytes[..bytes.len().min(room)]);
}

impl CarryOver {
    /// The state for a log whose reading starts in the middle.
    pub fn late() -> Self {
        Self { joined_late: true, ..Self::default() }
    }

    /// Whether the rest of a split line is still to come.
    pub fn has_split_line(&self) -> bool {
        self.split.iter().any(|start| !start.is_empty())
    }

    /// If any total on a line falls, the replica has restarted, and all of them count from zero.
    fn increases(&mut self, rule: &str, totals: [Option<u64>; 4]) -> [Option<u64>; 4] {
        let before: [Option<u64>; 4] = std::array::from_fn(|i| {
            self.totals.insert(format!("{} {rule}", CommitPath::ALL[i].name()), totals[i]?)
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
