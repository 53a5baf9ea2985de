//! How things stood before each kind of change had a gain, so that the gain can be explained.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::assess::cause::Checkpoint;
use crate::cluster::Kind;
use crate::util::clock::Millis;

/// The last two times without a gain, at least a window apart. A median takes time to move, so
/// the earlier one is from before whatever brought the gain.
struct Checkpoints {
    earlier: Arc<Checkpoint>,
    later: Arc<Checkpoint>,
    later_at: Millis,
}

#[derive(Default)]
pub struct Baseline {
    by_kind: BTreeMap<Kind, Checkpoints>,
}

impl Baseline {
    pub fn before(&self, kind: Kind) -> Option<&Checkpoint> {
        self.by_kind.get(&kind).map(|known| &*known.earlier)
    }

    /// Notes that this kind has no gain now.
    pub fn note(&mut self, kind: Kind, checkpoint: &Arc<Checkpoint>, now: Millis, window: Millis) {
        let comparable = |known: &&Checkpoints| {
            known.later.today == checkpoint.today && now - known.later_at <= 3 * window
        };
        let earlier = match self.by_kind.get(&kind).filter(comparable) {
            Some(known) if now - known.later_at < window => return,
            Some(known) => known.later.clone(),
            None => checkpoint.clone(),
        };
        self.by_kind
            .insert(kind, Checkpoints { earlier, later: checkpoint.clone(), later_at: now });
    }
}
