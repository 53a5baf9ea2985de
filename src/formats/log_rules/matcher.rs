//! Rules as users write them, checked and compiled.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use regex::bytes::{Regex, RegexBuilder};
use serde::{Deserialize, Serialize};

use crate::formats::exposition::Selector;
use crate::measure::slow_path::Path;

const MAX_RULES: usize = 64;
const MAX_PATTERN: usize = 2048;
const MAX_COMPILED: usize = 2 << 20;

/// A rule as users write it. A group named after a [`Path`] captures a count, one named `key`
/// the key written, and one named `client` the site or address that it came from.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Rule {
    /// A pattern for the whole line.
    #[serde(rename = "match")]
    pub pattern: Option<String>,
    /// Patterns for the fields of a JSON line. A dot leads into an object.
    pub json: BTreeMap<String, String>,
    /// A counter on the replica's Prometheus endpoint, in place of a line.
    pub metric: Option<String>,
    pub event: Option<Path>,
    pub counts: Option<Counts>,
    /// Whether the keys that it captures were written by clients at the log's own site.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub own_clients: bool,
    /// Whether its metric counts all the group's writes, so that the fast ones are what is left of it.
    /// Only the leader's counters are then read.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub all_writes: bool,
}

/// What a captured number means.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Counts {
    /// Since the replica started.
    Total,
    /// Since the last such line.
    SinceLast,
    /// Slow writes since the start, on a line that every write prints. One that raises none was fast.
    EachWrite,
}

impl Rule {
    /// Without such a rule there is no ratio: every write that is counted would be slow.
    pub fn finds_fast_writes(&self) -> bool {
        self.event == Some(Path::Fast)
            || self.all_writes
            || self.counts == Some(Counts::EachWrite)
            || self.pattern.iter().chain(self.json.values()).any(|text| text.contains("<fast>"))
    }

    pub fn describe(&self) -> String {
        let fields = self.json.iter().map(|(field, pattern)| format!("{field}: {pattern}"));
        self.pattern
            .iter()
            .chain(&self.metric)
            .cloned()
            .chain(fields)
            .collect::<Vec<_>>()
            .join(", ")
    }
}

/// The rules for lines, compiled.
pub struct Matcher {
    pub(super) rules: Vec<Compiled>,
    /// Finds the lines worth a closer look, without splitting the text into lines.
    pub(super) any: Option<Regex>,
}

pub(super) struct Compiled {
    pub rule: Rule,
    pub tests: Vec<Test>,
    pub has_outcome: bool,
}

/// A pattern that a line must match.
pub(super) struct Test {
    /// The JSON field that it applies to, or `None` for the whole line.
    pub field: Option<String>,
    pub pattern: Regex,
}

impl Matcher {
    pub fn new(rules: &[Rule]) -> Result<Self, String> {
        static GROUP_NAME: LazyLock<regex::Regex> =
            LazyLock::new(|| regex::Regex::new(r"\(\?P?<[a-z]+>").expect("valid"));
        if rules.len() > MAX_RULES {
            return Err(format!("more than {MAX_RULES} rules; join alike ones with |"));
        }
        let numbered = |(i, rule): (usize, &Rule)| {
            Compiled::new(rule).map_err(|why| format!("rule {}: {why}", i + 1))
        };
        let mut rules: Vec<Compiled> =
            rules.iter().enumerate().map(numbered).collect::<Result<_, _>>()?;
        rules.retain(|compiled| compiled.rule.metric.is_none());
        let unnamed = |compiled: &Compiled| {
            format!(
                "(?:{})",
                GROUP_NAME.replace_all(compiled.rule.pattern.as_deref().unwrap_or(r"\{"), "(")
            )
        };
        let union = rules.iter().map(unnamed).collect::<Vec<_>>().join("|");
        // If the patterns cannot be joined, every line gets the closer look.
        let any =
            (!rules.is_empty()).then(|| compile(&union).or_else(|_| compile("^"))).transpose()?;
        Ok(Self { rules, any })
    }

    pub fn rules(&self) -> impl Iterator<Item = &Rule> {
        self.rules.iter().map(|compiled| &compiled.rule)
    }
}

impl Compiled {
    fn new(rule: &Rule) -> Result<Self, String> {
        let fields = rule.json.iter().map(|(field, pattern)| (Some(field.clone()), pattern));
        let patterns = rule.pattern.iter().map(|pattern| (None, pattern)).chain(fields);
        if rule.json.len() > MAX_RULES
            || patterns.clone().any(|(_, pattern)| pattern.len() > MAX_PATTERN)
        {
            return Err(format!(
                "keep to {MAX_RULES} fields, and to {MAX_PATTERN} bytes a pattern"
            ));
        }
        let tests: Vec<_> = patterns
            .map(|(field, pattern)| Ok(Test { field, pattern: compile(pattern)? }))
            .collect::<Result<_, String>>()?;
        let groups: Vec<&str> =
            tests.iter().flat_map(|test| test.pattern.capture_names().flatten()).collect();
        let is_count = |group: &&str| Path::ALL.iter().any(|path| path.name() == *group);
        let numbers = groups.iter().any(is_count);
        let means_something = |group: &&str| is_count(group) || ["key", "client"].contains(group);
        if let Some(stray) = groups.iter().find(|group| !means_something(group)) {
            return Err(format!(
                "the group {stray:?} means nothing; name it fast, conflict, timeout, slow, key or \
                 client"
            ));
        }
        rule.metric.as_deref().map(str::parse::<Selector>).transpose()?;
        let complaint = if tests.is_empty() == rule.metric.is_none() {
            "give match or json for a log, or else metric"
        } else if (rule.own_clients || groups.contains(&"client")) && !groups.contains(&"key") {
            "it says where a write came from, so capture its key too, as in (?<key>[^ ]+)"
        } else if rule.all_writes && (rule.metric.is_none() || rule.event.is_some()) {
            "all_writes takes a metric, and no event"
        } else if numbers && rule.event.is_some() {
            "it captures counts, so remove event"
        } else if numbers && rule.counts.is_none() {
            "say what its numbers are, with counts = \"total\" or \"since_last\""
        } else if !numbers && rule.counts.is_some() {
            "counts needs a group for the number, as in (?<slow>[0-9]+)"
        } else if groups.is_empty() && rule.event.is_none() && !rule.all_writes {
            "add event = \"fast\", \"conflict\", \"timeout\" or \"slow\""
        } else {
            let has_outcome = numbers || rule.event.is_some();
            return Ok(Self { rule: rule.clone(), tests, has_outcome });
        };
        Err(complaint.into())
    }
}

/// Matches bytes where the pattern allows it, so that `.` passes over invalid UTF-8.
fn compile(pattern: &str) -> Result<Regex, String> {
    let build = |unicode: bool| {
        RegexBuilder::new(pattern)
            .unicode(unicode)
            .multi_line(true)
            .crlf(true)
            .size_limit(MAX_COMPILED)
            .build()
    };
    build(false).or_else(|_| build(true)).map_err(|error| {
        let message = error.to_string();
        format!(
            "{pattern:?} is not a usable pattern: {}",
            message.lines().last().unwrap_or("").trim_start_matches("error: ")
        )
    })
}
