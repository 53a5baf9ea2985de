//! Finds the known streams among the files on disk, and judges whether each other file is new.

use std::cmp::Reverse;

use super::listing::{Found, Role};
use super::stream::Stream;
use super::version::{MARK_BYTES, Nanos};

pub enum Verdict {
    Known(Stream),
    /// The whole file was written after `since`.
    New {
        since: Nanos,
    },
    /// Nothing in the file is to be read.
    Old,
    /// The file has new lines, which cannot be told from its old ones.
    Mixed,
}

pub struct Verdicts {
    /// In the order of the files.
    pub files: Vec<Verdict>,
    /// The streams that no file holds.
    pub homeless: Vec<Stream>,
}

/// Classifies files by what was known at the last poll.
pub struct Before<'a> {
    pub streams: &'a [Stream],
    pub looked: Nanos,
    /// Whether a symlink in the log's path has changed since the last poll.
    pub is_relinked: bool,
}

impl Before<'_> {
    pub fn judge(&self, files: &mut [Found]) -> Verdicts {
        let matched = self.match_up(files);
        let mut homeless = Vec::new();
        for (index, stream) in self.streams.iter().enumerate() {
            homeless.extend((!matched.contains(&Some(index))).then(|| stream.clone()));
        }
        let verdict = |at: usize| match matched[at] {
            Some(index) => Verdict::Known(self.streams[index].clone()),
            None if files[at].version.changed < self.looked => Verdict::Old,
            None if files[at].role == Role::Former && is_copy(files, at, &matched) => Verdict::Old,
            None => self.judge_stranger(&mut files[at], &homeless),
        };
        Verdicts { files: (0..matched.len()).map(verdict).collect(), homeless }
    }

    /// Classifies a file that holds no known stream, and has changed since the last poll.
    fn judge_stranger(
        &self,
        Found { version, role, .. }: &mut Found,
        homeless: &[Stream],
    ) -> Verdict {
        let is_young = version.born.map_or(!self.is_relinked, |born| born >= self.looked);
        // The file may be an old rotation at the symlink's new target, compressed just now.
        if self.is_relinked && version.is_packed() && *role == Role::Former {
            return Verdict::Mixed;
        }
        // A copy that has lost its head, as `tail` makes, still has the last lines that were read.
        let lost = homeless.iter().filter(|stream| stream.log.is_some());
        if lost.filter_map(|stream| stream.ending).any(|ending| version.has_ending(ending)) {
            return Verdict::Mixed;
        }
        let held_once = self.streams.iter().filter(|stream| stream.place.inode == version.inode);
        if let Some(cut) = held_once.max_by_key(|stream| stream.caught_up) {
            return Verdict::New { since: if is_young { self.looked } else { cut.caught_up } };
        }
        // An edited copy begins as the log did, but differs at the offset that was read to.
        let is_edited = homeless.iter().any(|stream| {
            let has_begun = stream.head.is_some_and(|head| head.offset > 0);
            stream.log.is_some() && has_begun && stream.begins(version)
        });
        if is_young && !is_edited { Verdict::New { since: self.looked } } else { Verdict::Mixed }
    }

    /// For each file, the index of its stream. Lines may repeat, so two files can both seem to hold
    /// one stream. The stream then stays with its inode, and failing that goes to the longest copy.
    fn match_up(&self, files: &mut [Found]) -> Vec<Option<usize>> {
        let streams = self.streams;
        let mut matched: Vec<Option<usize>> = vec![None; files.len()];
        let (begun, empty): (Vec<usize>, Vec<usize>) =
            (0..streams.len()).partition(|&index| streams[index].place.offset > 0);
        let mut homeless = Vec::new();
        for index in begun {
            let stream = &streams[index];
            let home = (0..files.len()).find(|&at| {
                let version = &mut files[at].version;
                matched[at].is_none()
                    && version.inode == stream.place.inode
                    && stream.is_in(version)
            });
            match home {
                Some(at) => matched[at] = Some(index),
                None => homeless.push(index),
            }
        }

        homeless.sort_by_key(|&index| Reverse(streams[index].place.offset));
        let mut longest_first: Vec<usize> = (0..files.len()).collect();
        longest_first
            .sort_by_key(|&at| (files[at].role == Role::Live, Reverse(files[at].version.len)));
        for index in homeless {
            let stream = &streams[index];
            // A new log may begin with the same banner as one that is long gone.
            let may_go_live =
                stream.log.is_some() || stream.place.offset >= MARK_BYTES || self.is_relinked;
            let copy = longest_first.iter().copied().find(|&at| {
                let Found { role, version, .. } = &mut files[at];
                matched[at].is_none()
                    && (may_go_live || *role != Role::Live)
                    && stream.is_in(version)
            });
            if let Some(at) = copy {
                matched[at] = Some(index);
            }
        }

        // An empty stream is known only by its inode, which a younger file may have been given.
        for index in empty {
            let stream = &streams[index];
            let home = (0..files.len()).find(|&at| {
                let version = &files[at].version;
                matched[at].is_none()
                    && version.inode == stream.place.inode
                    && version.born.is_none_or(|born| born <= self.looked)
            });
            if let Some(at) = home {
                matched[at] = Some(index);
            }
        }
        matched
    }
}

/// Whether all of one file is also at the start of another, which is read in its place.
fn is_copy(files: &mut [Found], at: usize, matched: &[Option<usize>]) -> bool {
    let len = files[at].version.len;
    let Some(head) = files[at].version.place(len.min(MARK_BYTES)) else { return false };
    (0..files.len()).any(|other| {
        let Found { role, version, .. } = &mut files[other];
        let goes_first = version.len > len || other > at || matched[other].is_some();
        other != at
            && *role != Role::Standby
            && version.len >= len
            && goes_first
            && version.has(head)
            && files[at].version.place(len).is_some_and(|end| files[other].version.has(end))
    })
}
