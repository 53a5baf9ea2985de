//! Which group something is about.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// In JSON it is the group's name, or null.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize, Serialize)]
#[serde(from = "Option<String>", into = "Option<String>")]
pub enum GroupId {
    /// The group that `[cluster]` describes.
    #[default]
    Unnamed,
    /// One of `[groups]`, or one that replicas list.
    Named(Arc<str>),
}

/// How much is stored and exported of a group.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Detail {
    /// Every metric, every evaluation's latency and state, and every episode. Its report has the
    /// mesh's problems among its own.
    Full,
    /// A bounded amount, so that there can be thousands of such groups.
    Summary,
}

impl GroupId {
    /// From a URL, a flag or a database, where the unnamed group's [`key`](Self::key) is empty.
    pub fn new(key: &str) -> Self {
        if key.is_empty() { Self::Unnamed } else { Self::Named(key.into()) }
    }

    pub fn key(&self) -> &str {
        self.name().unwrap_or_default()
    }

    pub fn name(&self) -> Option<&str> {
        match self {
            Self::Unnamed => None,
            Self::Named(name) => Some(name),
        }
    }

    pub fn is_unnamed(&self) -> bool {
        *self == Self::Unnamed
    }

    pub fn detail(&self) -> Detail {
        if self.is_unnamed() { Detail::Full } else { Detail::Summary }
    }
}

/// The group as a person sees it listed among others.
impl fmt::Display for GroupId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name().unwrap_or("[cluster]"))
    }
}

impl From<Option<String>> for GroupId {
    fn from(name: Option<String>) -> Self {
        Self::new(&name.unwrap_or_default())
    }
}

impl From<GroupId> for Option<String> {
    fn from(id: GroupId) -> Self {
        id.name().map(String::from)
    }
}

impl From<&str> for GroupId {
    fn from(key: &str) -> Self {
        Self::new(key)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_released_spelling_of_the_unnamed_group_is_one_id() {
        for json in ["null", r#""""#] {
            assert_eq!(serde_json::from_str::<GroupId>(json).unwrap(), GroupId::Unnamed);
        }
        let unnamed = GroupId::new("");
        let written = serde_json::to_string(&unnamed).unwrap();
        assert_eq!([&*written, unnamed.key(), &unnamed.to_string()], ["null", "", "[cluster]"]);
        assert_eq!(GroupId::new("[cluster]").detail(), Detail::Summary, "that is only a name");
    }
}
