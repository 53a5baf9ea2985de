//! Reads the file, and goes on after a mistake so that one run reports as many as it can.

use std::collections::HashMap;
use std::path::Path;

use anyhow::Result;
use serde::Serialize;
use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue, Deserializer};

use super::check;
use super::file::{Config, GroupSections};
use super::mistakes::{MAX_MISTAKES, Mistake, Mistakes, remove_at, reword};
use super::sections::{Advice, Cluster, Implied, Replica, WorkloadSection};
use super::values::EntrySetting;
use crate::formats::{names, text};
use crate::measure::record::MAX_GROUPS;
use crate::util::error::bad;

pub const MAX_FILE_BYTES: u64 = 8 * text::MIB;

impl Config {
    pub fn load(path: &Path) -> Result<Self> {
        Self::parse(path, &text::read(path, MAX_FILE_BYTES)?)
            .map_err(|mistakes| Self::error_listing(path, &mistakes))
    }

    /// An error with a line for each mistake, in the form that editors jump to.
    pub fn error_listing(path: &Path, mistakes: &[Mistake]) -> anyhow::Error {
        let line = |m: &Mistake| {
            let key = if m.key.is_empty() { String::new() } else { format!("{}: ", m.key) };
            format!("{}:{}: {key}{}", path.display(), m.line, m.message)
        };
        bad!("{}", mistakes.iter().map(line).collect::<Vec<_>>().join("\n"))
    }

    pub fn parse(path: &Path, text: &str) -> Result<Self, Vec<Mistake>> {
        let starts: Vec<usize> = text.match_indices('\n').map(|(at, _)| at).collect();
        let line_at = |offset: usize| starts.partition_point(|&start| start < offset) + 1;
        let (mut root, errors) = DeTable::parse_recoverable(text);
        let mut mistakes = Mistakes::default();
        for error in errors.iter().take(MAX_MISTAKES) {
            let line = line_at(error.span().map_or(0, |span| span.start));
            let curly = text
                .lines()
                .nth(line - 1)
                .is_some_and(|line| line.contains(['“', '”', '‘', '’', '\u{a0}']));
            let hint = if curly { "; retype its curly quotes or non-breaking spaces" } else { "" };
            let message = format!("{}{hint}", error.message());
            mistakes.found.push(Mistake { line, key: String::new(), message });
        }
        if !errors.is_empty() {
            mistakes.found.dedup_by_key(|mistake| mistake.line);
            return Err(mistakes.found);
        }
        mistakes.index(root.get_ref(), "", &line_at);

        let groups = root.get_mut().remove("groups");
        if let Some(mut config) = deserialize::<Self>(&mut root, &mut mistakes, &line_at) {
            config.path = path.to_owned();
            if let Some(groups) = groups {
                config.read_groups(groups.into_inner(), root.get_ref(), &mut mistakes, &line_at);
            }
            config.complete(&mut mistakes);
            check::all(&config, &mut mistakes);
            if mistakes.found.is_empty() {
                return Ok(config);
            }
        }
        mistakes.found.sort_by_key(|mistake| mistake.line);
        Err(mistakes.found)
    }

    fn read_groups<'i>(
        &mut self,
        groups: DeValue<'i>,
        root: &DeTable<'i>,
        mistakes: &mut Mistakes,
        line_at: &impl Fn(usize) -> usize,
    ) {
        const FORM: &str = "expected a table for each group, as in [groups.orders]";
        let cluster = root.get("cluster").and_then(|cluster| cluster.get_ref().as_table());
        let described = cluster.is_some_and(|keys| keys.keys().any(|key| key.get_ref() != "name"));
        self.only_named = !described && groups.as_table().is_none_or(|groups| !groups.is_empty());
        let DeValue::Table(groups) = groups else { return mistakes.add("groups", FORM) };
        if groups.len() > MAX_GROUPS {
            let why = format!("more than {MAX_GROUPS} groups; split them between configurations");
            return mistakes.add("groups", why);
        }
        let sorter = GroupKeySorter::new(root);
        for (name, written) in groups {
            let (name, span) = (name.into_inner().into_owned(), written.span());
            let DeValue::Table(written) = written.into_inner() else {
                mistakes.add(&format!("groups.{name}"), FORM);
                continue;
            };
            let mut sorted = Spanned::new(span, sorter.sort(&name, written, mistakes));
            mistakes.group = Some(name);
            let group = deserialize(&mut sorted, mistakes, line_at);
            self.groups.extend(mistakes.group.take().zip(group));
        }
    }

    /// Reads every preset that the file names.
    fn load_presets(&mut self, mistakes: &mut Mistakes) {
        let mut presets = HashMap::new();
        for table in self.replica_tables() {
            let Some(name) = table.replica.preset.clone() else { continue };
            let read = |name: &String| Replica::preset(name, self.folder());
            if let Err(why) = presets.entry(name).or_insert_with_key(read) {
                mistakes.add(&format!("{}.preset", table.key), why.clone());
            }
        }
        self.presets =
            presets.into_iter().filter_map(|(name, preset)| Some((name, preset.ok()?))).collect();
    }

    fn implied(&self, group: GroupSections) -> Implied {
        let of_a_site = || self.all_replicas(group).find_map(|replica| replica.implies);
        self.usual_replica(group).implies.or_else(of_a_site).unwrap_or_default()
    }

    /// Applies presets, and anchors relative paths at the file's folder.
    fn complete(&mut self, mistakes: &mut Mistakes) {
        for site in self.sites.values_mut() {
            site.address =
                site.address.trim().trim_start_matches('[').trim_end_matches(']').to_owned();
        }
        self.load_presets(mistakes);
        self.lists_groups =
            !self.only_named && self.all_replicas(self.unnamed()).any(|one| one.lists_groups());
        let implied = self.implied(self.unnamed());
        imply(implied, &mut self.cluster, &mut self.workload, &mut self.advice, mistakes);
        let named = self.groups.iter().map(|(name, group)| GroupSections::of(name, group));
        let implied: Vec<Implied> = named.map(|group| self.implied(group)).collect();
        for ((name, group), implied) in self.groups.iter_mut().zip(implied) {
            mistakes.group = Some(name.clone());
            imply(implied, &mut group.cluster, &mut group.workload, &mut group.advice, mistakes);
        }
        mistakes.group = None;

        self.prometheus.url = self.prometheus.url.take().map(|url| url.above("/api/v1/query"));
        if let Err(why) = self.prometheus.apply_presets() {
            mistakes.add("prometheus.presets", why);
        }
        let folder = self.folder().to_owned();
        let (s, p) = (&mut self.security, &mut self.prometheus);
        let secrets = [&mut s.token_file, &mut s.key_secret_file, &mut p.bearer_token_file];
        let others = [&mut p.password_file, &mut s.tls_cert, &mut s.tls_key, &mut s.tls_ca];
        for path in secrets.into_iter().chain(others).flatten() {
            *path = folder.join(&path);
        }
    }
}

/// Fills in what a preset implies, and the file leaves out.
fn imply(
    implied: Implied,
    cluster: &mut Cluster,
    workload: &mut WorkloadSection,
    advice: &mut Advice,
    file: &Mistakes,
) {
    fn fill<T>(setting: &mut T, implied: Option<T>, written: bool) {
        if let Some(value) = implied.filter(|_| !written) {
            *setting = value;
        }
    }
    cluster.election_timeout = cluster.election_timeout.or(implied.election_timeout);
    cluster.entry_is_written = file.written("cluster.entry");
    fill(&mut cluster.entry, implied.entry.map(EntrySetting::Mode), cluster.entry_is_written);
    cluster.timeouts = cluster.timeouts.take().or(implied.timeouts);
    fill(&mut cluster.protocol, implied.protocol, file.written("cluster.protocol"));
    fill(&mut cluster.commit, implied.commit, file.written("cluster.commit"));
    fill(&mut cluster.rounds, implied.rounds, file.written("cluster.rounds"));
    let written = file.written("cluster.learners_forward");
    fill(&mut cluster.learners_forward, implied.learners_forward, written);
    fill(&mut workload.response, implied.response, file.written("workload.response"));
    fill(&mut workload.reads, implied.reads, file.written("workload.reads"));
    fill(&mut advice.alert_on, implied.alert_on, file.written("advice.alert_on"));
}

/// Drops each key that does not parse and tries again, which uncovers the next one.
fn deserialize<T: DeserializeOwned>(
    table: &mut Spanned<DeTable>,
    mistakes: &mut Mistakes,
    line_at: &impl Fn(usize) -> usize,
) -> Option<T> {
    while !mistakes.is_full() {
        let error = match T::deserialize(Deserializer::from(table.clone())) {
            Ok(value) => return Some(value),
            Err(error) => error,
        };
        let offset = error.span().map_or(0, |span| span.start);
        let removed = remove_at(table, offset);
        let key = match (&mistakes.group, removed.as_deref().unwrap_or_default()) {
            (Some(group), key) if key.starts_with("replica") || key.starts_with("sites") => {
                format!("groups.{group}.{key}")
            }
            (_, key) => mistakes.in_file(key),
        };
        let message = reword(error.message());
        mistakes.found.push(Mistake { line: line_at(offset), key, message });
        removed?;
    }
    None
}

/// The tables inside a group's.
const TABLES: [&str; 3] = ["advice", "replica", "sites"];
/// The keys of `[advice]` that one group cannot have to itself.
const COMMON_ADVICE: [&str; 2] = ["max_loss_ratio", "max_leaders_per_site"];

/// Sorts the keys of `[groups.NAME]` into the tables that they come from, over what the group
/// inherits. Every key keeps its place in the file, so a mistake is found on its own line.
struct GroupKeySorter<'i> {
    cluster_keys: Vec<String>,
    workload_keys: Vec<String>,
    /// Of `[cluster]`, a group inherits only the `cluster` label.
    cluster: DeTable<'i>,
    workload: DeTable<'i>,
    advice: DeTable<'i>,
}

impl<'i> GroupKeySorter<'i> {
    fn new(root: &DeTable<'i>) -> Self {
        let table = |name: &str| {
            root.get(name).and_then(|value| value.get_ref().as_table()).cloned().unwrap_or_default()
        };
        let name = table("cluster").into_iter().filter(|(key, _)| key.get_ref() == "name");
        Self {
            cluster_keys: keys_of(Cluster::default()),
            workload_keys: keys_of(WorkloadSection::default()),
            cluster: name.collect(),
            workload: table("workload"),
            advice: table("advice"),
        }
    }

    /// One group's table, in the form of a [`super::sections::NamedGroup`].
    fn sort(&self, name: &str, written: DeTable<'i>, mistakes: &mut Mistakes) -> DeTable<'i> {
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
