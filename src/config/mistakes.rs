//! What is wrong with a file, and on which line.

use std::collections::HashMap;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::formats::names;

pub(super) const MAX_MISTAKES: usize = 50;

#[derive(Debug, Serialize)]
pub struct Mistake {
    pub line: usize,
    pub key: String,
    pub message: String,
}

/// The mistakes so far, and where each key of the file is.
#[derive(Default)]
pub(super) struct Mistakes {
    lines: HashMap<String, usize>,
    pub found: Vec<Mistake>,
    /// The named group being checked. While there is one, `cluster.leader` means that group's
    /// `leader`, and a key of `workload` or `advice` means the group's own, or the one that it
    /// inherits.
    pub group: Option<String>,
}

impl Mistakes {
    /// Blames the key's line, or else its table's. A key is blamed once.
    pub fn add(&mut self, key: &str, message: impl Into<String>) {
        if self.is_full() || self.blames(key) {
            return;
        }
        let key = self.in_file(key);
        let tables = key.rmatch_indices('.').map(|(dot, _)| &key[..dot]);
        let line = [&*key].into_iter().chain(tables).find_map(|key| self.lines.get(key)).copied();
        let mut message = message.into();
        if let Some(group) = self.group.as_ref().filter(|_| !key.starts_with("groups.")) {
            message += &format!(" (for the group {group:?})");
        }
        self.found.push(Mistake { line: line.unwrap_or(1), key, message });
    }

    pub fn check_number<T: PartialOrd + Display>(
        &mut self,
        key: &str,
        value: Option<T>,
        range: RangeInclusive<T>,
    ) {
        if value.is_some_and(|value| !range.contains(&value)) {
            self.add(key, format!("give a number from {} to {}", range.start(), range.end()));
        }
    }

    pub fn check_duration(
        &mut self,
        key: &str,
        value: Option<Duration>,
        range: RangeInclusive<Duration>,
    ) {
        if value.is_some_and(|value| !range.contains(&value)) {
            let [low, high] =
                [range.start(), range.end()].map(|end| humantime::format_duration(*end));
            self.add(key, format!("give a duration from {low} to {high}"));
        }
    }

    pub fn is_full(&self) -> bool {
        self.found.len() >= MAX_MISTAKES
    }

    /// Whether the key, or a table that holds it, is already at fault.
    pub fn blames(&self, key: &str) -> bool {
        let key = self.in_file(key);
        let within = |rest: &str| rest.is_empty() || rest.starts_with('.');
        self.found.iter().any(|earlier| key.strip_prefix(&earlier.key).is_some_and(within))
    }

    pub fn written(&self, key: &str) -> bool {
        self.lines.contains_key(&self.in_file(key))
    }

    /// A key as the file spells it for the group being checked.
    pub fn in_file(&self, key: &str) -> String {
        let Some(group) = &self.group else { return key.into() };
        let own = match key.split_once('.') {
            Some(("cluster", rest)) => return format!("groups.{group}.{rest}"),
            Some(("workload", rest)) => format!("groups.{group}.{rest}"),
            Some(("advice", _)) => format!("groups.{group}.{key}"),
            _ => return key.into(),
        };
        if self.lines.contains_key(key) && !self.lines.contains_key(&own) {
            key.into()
        } else {
            own
        }
    }

    /// Records the line of every key in `table`.
    pub fn index(&mut self, table: &DeTable, prefix: &str, line_at: &impl Fn(usize) -> usize) {
        for (key, value) in table {
            let path = format!("{prefix}{}", key.get_ref());
            if let DeValue::Table(inner) = value.get_ref() {
                self.index(inner, &format!("{path}."), line_at);
            }
            let items = value.get_ref().as_array().into_iter().flat_map(|items| items.iter());
            for (number, item) in (1..).zip(items) {
                if let DeValue::Table(inner) = item.get_ref() {
                    self.index(inner, &format!("{path}.{number}."), line_at);
                }
            }
            self.lines.insert(path, line_at(key.span().start));
        }
    }
}

/// Parses a preset, with an error that names the preset's line and key.
pub(super) fn parse_preset<T: DeserializeOwned>(name: &str, text: &str) -> Result<T, String> {
    toml::from_str(text).map_err(|error| {
        let offset = error.span().map_or(0, |span| span.start);
        let line = text.get(..offset).unwrap_or("").matches('\n').count() + 1;
        let key = DeTable::parse(text).ok().and_then(|mut root| remove_at(&mut root, offset));
        let key = key.map(|key| format!("{key}: ")).unwrap_or_default();
        format!("{name}:{line}: {key}{}", reword(error.message()))
    })
}

/// Puts serde's messages in the terms of a file.
pub(super) fn reword(message: &str) -> String {
    let quoted: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
    match quoted.split_first() {
        Some((name, known)) if message.starts_with("unknown field") => {
            format!("unknown key{}", names::suggestion(name, known.iter().copied()))
        }
        _ if message.ends_with("a duration") => {
            "write a duration in quotes with its unit, as in \"30s\" or \"5m\"".into()
        }
        _ if message.contains("socket address") => {
            "write an IP address and a port, as in \"127.0.0.1:7471\"".into()
        }
        // The value may be a secret in the wrong place, so it is not repeated.
        _ if message.starts_with("invalid ") && message.contains(", expected ") => {
            let expected = match message.rsplit(", expected ").next().unwrap_or("") {
                "f64" => "a number",
                "u16" => "a port from 1 to 65535",
                "u32" | "usize" => "a whole number",
                "a sequence" => "a list in [brackets]",
                "a map" => "a table, as in { name = 1 }",
                other => other,
            };
            format!("expected {expected}")
        }
        _ => message.to_owned(),
    }
}

/// Removes the innermost key whose name or value covers `offset`, and returns its path.
pub(super) fn remove_at(root: &mut Spanned<DeTable>, offset: usize) -> Option<String> {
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
