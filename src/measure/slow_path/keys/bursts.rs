//! How closely writes follow each other, from the times on their lines. Only whether two times are
//! the same matters, so neither the date nor the zone is read.

use memchr::memchr_iter;
use serde::{Deserialize, Serialize};

/// A line's own time is within this many bytes of its start.
const TIME_WITHIN: usize = 80;

/// When a line was logged.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stamp {
    /// The last digits of the time, down to the second.
    second: [u8; 8],
    tenth: Option<u8>,
}

impl Stamp {
    /// From a message and then its wrapped lines. A time with a fraction is preferred.
    pub fn of<'a>(mut forms: impl Iterator<Item = &'a [u8]>) -> Option<Self> {
        let message = forms.next()?;
        let own =
            Self::unix(message).or_else(|| Self::clock(&message[..message.len().min(TIME_WITHIN)]));
        let fine = own.filter(|stamp| stamp.tenth.is_some());
        fine.or_else(|| {
            Self::clock(forms.next()?).filter(|stamp| stamp.tenth.is_some() || own.is_none())
        })
        .or(own)
    }

    /// The first `10:00:00` in the text.
    fn clock(text: &[u8]) -> Option<Self> {
        memchr_iter(b':', text).find_map(|colon| {
            let (second, rest) = text[colon.checked_sub(2)?..].split_first_chunk::<8>()?;
            let &[a, b, _, c, d, b':', e, f] = second else { return None };
            [a, b, c, d, e, f].iter().all(u8::is_ascii_digit).then(|| Self::new(*second, rest))
        })
    }

    /// A Unix time that starts the text, in seconds or a finer unit.
    fn unix(text: &[u8]) -> Option<Self> {
        let ([b'1' | b'2', _, second @ ..], rest) = text.split_first_chunk::<10>()? else {
            return None;
        };
        second.iter().all(u8::is_ascii_digit).then(|| Self::new(*second, rest))
    }

    fn new(second: [u8; 8], rest: &[u8]) -> Self {
        let tenth = match rest {
            [b'.' | b',', digit, ..] | [digit, ..] => Some(*digit).filter(u8::is_ascii_digit),
            [] => None,
        };
        Self { second, tenth }
    }
}

/// The pairs of writes that were logged close together.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Bursts {
    pub pairs_in_a_second: u64,
    /// 0 if the times are whole seconds.
    pub pairs_in_a_tenth: u64,
}

#[derive(Default)]
pub(super) struct BurstCounter {
    last: Option<Stamp>,
    /// The writes so far in the second and the tenth of `last`.
    in_second: u64,
    in_tenth: u64,
    pub bursts: Option<Bursts>,
}

impl BurstCounter {
    pub fn count(&mut self, stamp: Stamp) {
        if self.last.is_none_or(|last| last.second != stamp.second) {
            self.in_second = 0;
        }
        if self.last != Some(stamp) || stamp.tenth.is_none() {
            self.in_tenth = 0;
        }
        let bursts = self.bursts.get_or_insert_default();
        bursts.pairs_in_a_second += self.in_second;
        bursts.pairs_in_a_tenth += self.in_tenth;
        self.in_second += 1;
        self.in_tenth += 1;
        self.last = Some(stamp);
    }
}
