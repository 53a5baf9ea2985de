//! How much a connection's counters say that a client asked for.

use super::diag::Counted;

/// No request fits in this many bytes a segment. A gRPC watcher answers each event with exactly
/// this many: a window update and a ping.
const CHATTER_BYTES: u64 = 30;
/// The fewest bytes that a request adds to the control traffic. Control segments that the network
/// has coalesced add a little too, and must not make all of a watcher's segments count.
const REQUEST_BYTES: u64 = 16;
/// One keep-alive, in TLS.
const KEEP_ALIVE_BYTES: u64 = 64;

/// A connection's counters, whichever end they were read at.
#[derive(Clone, Copy, Default)]
pub struct Counters {
    pub asked: Counted,
    pub answered: Counted,
}

impl Counters {
    /// Estimates the number of requests. A large write takes many segments one way, and a large
    /// read many the other, so the smaller count is the better estimate.
    pub fn exchanges_since(self, before: Self) -> u32 {
        let bytes = self.asked.bytes.saturating_sub(before.asked.bytes);
        let asked = self.asked.segments.wrapping_sub(before.asked.segments);
        let answered = self.answered.segments.wrapping_sub(before.answered.segments);
        if bytes <= KEEP_ALIVE_BYTES {
            return 0;
        }
        let room = bytes.saturating_sub(CHATTER_BYTES * u64::from(asked)) / REQUEST_BYTES;
        asked.min(answered.max(1)).min(room.try_into().unwrap_or(u32::MAX))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn counters(bytes: u64, asked: u32, answered: u32) -> Counters {
        let answered = Counted { bytes: 0, segments: answered };
        Counters { asked: Counted { bytes, segments: asked }, answered }
    }

    #[test]
    fn requests_count_once_whatever_their_size_and_chatter_does_not() {
        for (what, now, expected) in [
            ("small writes", counters(1000, 10, 10), 10),
            ("large writes", counters(10 << 20, 7000, 10), 10),
            ("large reads", counters(1000, 10, 7000), 10),
            ("a request that waits for its answer", counters(100, 1, 0), 1),
            ("a keep-alive in TLS", counters(46, 1, 1), 0),
            ("a watcher of busy keys", counters(3000, 100, 200), 0),
            ("the same, with two segments run together", counters(3000, 99, 200), 1),
        ] {
            assert_eq!(now.exchanges_since(Counters::default()), expected, "{what}");
        }
        let about_to_wrap = counters(5000, u32::MAX - 1, u32::MAX);
        assert_eq!(counters(5500, 3, 4).exchanges_since(about_to_wrap), 5);
    }
}
