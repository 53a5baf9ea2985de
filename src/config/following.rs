//! The configuration as it would be written today, now that the cluster has changed.

use super::check::is_name;
use super::file::Config;
use super::sections::NamedGroup;
use crate::record::MAX_GROUPS;

impl Config {
    /// Whether a group that a replica lists can go by this name. One that the file has, by its name
    /// or as a `stream`, is already watched.
    pub fn may_name_a_group(&self, name: &str) -> bool {
        let picks_it = |group: &NamedGroup| group.replica.stream.as_deref() == Some(name);
        is_name(name) && !self.groups.contains_key(name) && !self.groups.values().any(picks_it)
    }

    /// How many groups there may be beside those of the file.
    pub fn room_for_groups(&self) -> usize {
        MAX_GROUPS.saturating_sub(self.groups.len())
    }
}
