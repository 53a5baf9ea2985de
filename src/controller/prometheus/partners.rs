//! Which series of one query goes with a series of another.

use std::collections::{BTreeSet, HashMap};

use super::api::Series;

/// Labels that tell apart the series of one probe or one histogram.
const OF_PARTS: [&str; 2] = ["phase", "le"];

/// The names of the labels that two answers both use. An expression may add or drop others.
pub struct Shared(Vec<String>);

type Values<'a> = Vec<Option<&'a str>>;

impl Shared {
    pub fn between(one: &[Series], other: &[Series]) -> Self {
        fn names(answer: &[Series]) -> BTreeSet<&str> {
            answer.iter().flat_map(identity).map(|(name, _)| name.as_str()).collect()
        }
        Self(names(one).intersection(&names(other)).map(|&name| name.into()).collect())
    }

    pub fn values<'a>(&self, series: &'a Series) -> Values<'a> {
        let Self(names) = self;
        names.iter().map(|name| series.labels.get(name).map(String::as_str)).collect()
    }

    fn groups<'a>(&self, answer: &'a [Series]) -> HashMap<Values<'a>, Vec<&'a Series>> {
        let mut groups: HashMap<Values, Vec<&Series>> = HashMap::new();
        for series in answer {
            groups.entry(self.values(series)).or_default().push(series);
        }
        groups
    }
}

fn identity(series: &Series) -> impl Iterator<Item = (&String, &String)> {
    series.labels.iter().filter(|(name, _)| !OF_PARTS.contains(&name.as_str()))
}

pub struct Partners<'a> {
    shared: Shared,
    seekers: HashMap<Values<'a>, Vec<&'a Series>>,
    offered: HashMap<Values<'a>, Vec<&'a Series>>,
}

impl<'a> Partners<'a> {
    pub fn new(seekers: &'a [Series], offered: &'a [Series]) -> Self {
        let seekers = if offered.is_empty() { &[] } else { seekers };
        let shared = Shared::between(seekers, offered);
        Self { seekers: shared.groups(seekers), offered: shared.groups(offered), shared }
    }

    /// The partner of `series`: the one with the same labels, or else the only one that agrees on
    /// the labels that both queries have.
    pub fn of(&self, series: &'a Series) -> Option<&'a Series> {
        let values = self.shared.values(series);
        match (self.seekers.get(&values)?.as_slice(), self.offered.get(&values)?.as_slice()) {
            ([_], [only]) => Some(only),
            (_, offered) => offered.iter().copied().find(|one| identity(one).eq(identity(series))),
        }
    }
}
