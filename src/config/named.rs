//! Sorts the keys of `[groups.NAME]` into the tables that they come from, over what it inherits.
//! Every key keeps its place in the file, so a mistake is found on its own line.

use serde::Serialize;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::mistakes::Mistakes;
use super::sections::{Cluster, Workload};
use crate::formats::names;

/// The tables inside a group's.
const TABLES: [&str; 3] = ["advice", "replica", "sites"];
/// The keys of `[advice]` that one group cannot have to itself.
const COMMON_ADVICE: [&str; 2] = ["max_loss_ratio", "max_leaders_per_site"];

pub(super) struct Sorter<'i> {
    cluster_keys: Vec<String>,
    workload_keys: Vec<String>,
    /// Of `[cluster]`, a group inherits only the `cluster` label.
    cluster: DeTable<'i>,
    workload: DeTable<'i>,
    advice: DeTable<'i>,
}

impl<'i> Sorter<'i> {
    pub fn new(root: &DeTable<'i>) -> Self {
        let table = |name: &str| {
            root.get(name).and_then(|value| value.get_ref().as_table()).cloned().unwrap_or_default()
        };
        let name = table("cluster").into_iter().filter(|(key, _)| key.get_ref() == "name");
        Self {
            cluster_keys: keys_of(Cluster::default()),
            workload_keys: keys_of(Workload::default()),
            cluster: name.collect(),
            workload: table("workload"),
            advice: table("advice"),
        }
    }

    /// One group's table, in the shape of a [`super::sections::NamedGroup`].
    pub fn sort(&self, name: &str, written: DeTable<'i>, mistakes: &mut Mistakes) -> DeTable<'i> {
        let (mut cluster, mut workload) = (self.cluster.clone(), self.workload.clone());
        let (mut advice, mut sorted) = (self.advice.clone(), DeTable::new());
        for (key, value) in written {
            let word = key.get_ref().to_string();
            let mut blame =
                |rest: &str, why: String| mistakes.add(&format!("groups.{name}.{word}{rest}"), why);
            if self.cluster_keys.contains(&word) {
                cluster.insert(key, value);
            } else if self.workload_keys.contains(&word) {
                workload.insert(key, value);
            } else if !TABLES.contains(&word.as_str()) {
                let known = self.cluster_keys.iter().chain(&self.workload_keys);
                let known = known.map(String::as_str).chain(TABLES);
                blame("", format!("unknown key{}", names::suggestion(&word, known)));
            } else if word != "advice" {
                sorted.insert(key, value);
            } else if let DeValue::Table(own) = value.into_inner() {
                for key in COMMON_ADVICE.into_iter().filter(|&key| own.contains_key(key)) {
                    let why = "this holds for all groups at once; move it to [advice]";
                    blame(&format!(".{key}"), why.into());
                }
                advice.extend(own);
            } else {
                blame("", "expected a table".into());
            }
        }
        for (name, table) in [("cluster", cluster), ("workload", workload), ("advice", advice)] {
            sorted
                .insert(Spanned::new(0..0, name.into()), Spanned::new(0..0, DeValue::Table(table)));
        }
        sorted
    }
}

fn keys_of(section: impl Serialize) -> Vec<String> {
    let json = serde_json::to_value(section).unwrap_or_default();
    json.as_object().into_iter().flat_map(|object| object.keys().cloned()).collect()
}
