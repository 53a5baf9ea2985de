//! Reads the file, and goes on after a mistake so that one run reports as many as it can.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::Deserialize;
use toml::Spanned;
use toml::de::{DeTable, DeValue, Deserializer};

use super::check;
use super::file::Config;
use super::mistakes::{Mistake, Mistakes, reword};
use super::replica::Replica;
use crate::error::bad;
use crate::input::text;

const MAX_MISTAKES: usize = 50;

impl Config {
    pub fn load(path: &Path) -> Result<Self> {
        Self::parse(path, &text::read(path, text::MIB)?)
            .map_err(|mistakes| Self::complaint(path, &mistakes))
    }

    /// One line a mistake, in the form that editors jump to.
    pub fn complaint(path: &Path, mistakes: &[Mistake]) -> anyhow::Error {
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
            mistakes.found.push(Mistake {
                line,
                key: String::new(),
                message: format!("{}{hint}", error.message()),
            });
        }
        if !errors.is_empty() {
            mistakes.found.dedup_by_key(|mistake| mistake.line);
            return Err(mistakes.found);
        }
        mistakes.index(root.get_ref(), "", &line_at);

        // Drop each key that does not parse and try again, which uncovers the next one.
        while mistakes.found.len() < MAX_MISTAKES {
            let error = match Self::deserialize(Deserializer::from(root.clone())) {
                Ok(mut config) => {
                    config.path = path.to_owned();
                    config.apply_presets(&mut mistakes);
                    check::all(&config, &mut mistakes);
                    if mistakes.found.is_empty() {
                        return Ok(config);
                    }
                    break;
                }
                Err(error) => error,
            };
            let offset = error.span().map_or(0, |span| span.start);
            let key = remove_at(&mut root, offset);
            let stuck = key.is_none();
            mistakes.found.push(Mistake {
                line: line_at(offset),
                key: key.unwrap_or_default(),
                message: reword(error.message()),
            });
            if stuck {
                break;
            }
        }
        mistakes.found.sort_by_key(|mistake| mistake.line);
        Err(mistakes.found)
    }

    /// Applies presets, and anchors relative paths at the file's folder.
    fn apply_presets(&mut self, mistakes: &mut Mistakes) {
        let folder = self.path.parent().unwrap_or(Path::new("")).to_owned();
        let anchor = |path: &mut Option<PathBuf>| *path = path.take().map(|path| folder.join(path));
        let mut presets = HashMap::new();
        let mut layered = |own: Replica, key: &str| {
            let Some(name) = own.preset.clone() else { return own };
            match presets.entry(name).or_insert_with_key(|name| Replica::preset(name, &folder)) {
                Ok(preset) => own.over(preset.clone()),
                Err(why) => {
                    mistakes.add(key, why.clone());
                    own
                }
            }
        };
        for (name, site) in &mut self.sites {
            let key = if site.replica.preset.is_some() {
                format!("sites.{name}.replica.preset")
            } else {
                "replica.preset".into()
            };
            site.replica = layered(site.replica.clone().over(self.replica.clone()), &key);
            site.address =
                site.address.trim().trim_start_matches('[').trim_end_matches(']').to_owned();
            anchor(&mut site.replica.log);
            site.replica.metrics_url =
                site.replica.metrics_url.take().map(|url| url.at(&site.address));
        }
        self.replica = layered(self.replica.clone(), "replica.preset");

        let mut replicas =
            [&self.replica].into_iter().chain(self.sites.values().map(|site| &site.replica));
        if let Some(implied) = replicas.find_map(|replica| replica.implies.clone()) {
            fn fill<T>(setting: &mut T, implied: Option<T>, written: bool) {
                if let Some(value) = implied.filter(|_| !written) {
                    *setting = value;
                }
            }
            fill(
                &mut self.cluster.protocol,
                implied.protocol,
                mistakes.written("cluster.protocol"),
            );
            fill(
                &mut self.workload.response,
                implied.response,
                mistakes.written("workload.response"),
            );
            self.cluster.election_timeout =
                self.cluster.election_timeout.or(implied.election_timeout);
            fill(&mut self.workload.reads, implied.reads, mistakes.written("workload.reads"));
            fill(&mut self.advice.alert_on, implied.alert_on, mistakes.written("advice.alert_on"));
        }
        if let Err(why) = self.prometheus.apply_presets() {
            mistakes.add("prometheus.presets", why);
        }
        let (s, p) = (&mut self.security, &mut self.prometheus);
        let secrets = [
            &mut s.token_file,
            &mut s.key_secret_file,
            &mut p.bearer_token_file,
            &mut p.password_file,
        ];
        secrets
            .into_iter()
            .chain([&mut s.tls_cert, &mut s.tls_key, &mut s.tls_ca])
            .for_each(anchor);
    }
}

/// Removes the innermost key whose name or value covers `offset`, and returns its path.
fn remove_at(root: &mut Spanned<DeTable>, offset: usize) -> Option<String> {
    fn covers(value: &Spanned<DeValue>, offset: usize) -> bool {
        value.span().contains(&offset)
            || match value.get_ref() {
                DeValue::Array(items) => items.iter().any(|item| covers(item, offset)),
                DeValue::Table(table) => table
                    .iter()
                    .any(|(key, value)| key.span().contains(&offset) || covers(value, offset)),
                _ => false,
            }
    }
    fn remove(table: &mut DeTable, offset: usize) -> Option<String> {
        let (key, value) = table
            .iter_mut()
            .find(|(key, value)| key.span().contains(&offset) || covers(value, offset))?;
        let name = key.get_ref().to_string();
        if let DeValue::Table(inner) = value.get_mut()
            && let Some(rest) = remove(inner, offset)
        {
            return Some(format!("{name}.{rest}"));
        }
        table.remove(name.as_str());
        Some(name)
    }
    remove(root.get_mut(), offset)
}
