//! Rules as users write them: checked, compiled, and tested against one line.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::sync::LazyLock;

use memchr::memchr;
use regex::bytes::{Regex, RegexBuilder};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::formats::exposition::MetricSelector;
use crate::measure::slow_path::CommitPath;
use crate::measure::slow_path::keys::KeyLog;

const MAX_RULES: usize = 64;
const MAX_PATTERN: usize = 2048;
const MAX_COMPILED: usize = 2 << 20;

/// A rule as users write it. A group named after a [`CommitPath`] captures a count, one named `key`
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
    pub event: Option<CommitPath>,
    pub counts: Option<CountKind>,
    /// Whether the captured keys were written by clients at the log's own site.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub own_clients: bool,
    /// Whether the metric counts all the group's writes, so that the fast writes are those left
    /// after the slow ones. Only the leader's counters are then read.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub all_writes: bool,
}

/// What a captured number means.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum CountKind {
    /// Since the replica started.
    Total,
    /// Since the last such line.
    SinceLast,
    /// Slow writes since the start, on a line that every write prints. A write that adds none was
    /// fast.
    EachWrite,
}

impl Rule {
    /// Without such a rule there is no ratio: every write that is counted would be slow.
    pub fn finds_fast_writes(&self) -> bool {
        self.event == Some(CommitPath::Fast)
            || self.all_writes
            || self.counts == Some(CountKind::EachWrite)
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
    pub(super) rules: Vec<CompiledRule>,
    /// Finds the lines that some rule may match, without splitting the text into lines.
    pub(super) any: Option<Regex>,
}

pub(super) struct CompiledRule {
    pub rule: Rule,
    pub tests: Vec<PatternTest>,
    pub has_outcome: bool,
}

/// A pattern that a line must match.
pub(super) struct PatternTest {
    /// The JSON field that the pattern applies to, or `None` for the whole line.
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
            CompiledRule::new(rule).map_err(|why| format!("rule {}: {why}", i + 1))
        };
        let mut rules: Vec<CompiledRule> =
            rules.iter().enumerate().map(numbered).collect::<Result<_, _>>()?;
        rules.retain(|compiled| compiled.rule.metric.is_none());
        let unnamed = |compiled: &CompiledRule| {
            format!(
                "(?:{})",
                GROUP_NAME.replace_all(compiled.rule.pattern.as_deref().unwrap_or(r"\{"), "(")
            )
        };
        let union = rules.iter().map(unnamed).collect::<Vec<_>>().join("|");
        // If the patterns cannot be joined, every line is tested against each rule.
        let any =
            (!rules.is_empty()).then(|| compile(&union).or_else(|_| compile("^"))).transpose()?;
        Ok(Self { rules, any })
    }

    pub fn rules(&self) -> impl Iterator<Item = &Rule> {
        self.rules.iter().map(|compiled| &compiled.rule)
    }
}

impl CompiledRule {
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
            .map(|(field, pattern)| Ok(PatternTest { field, pattern: compile(pattern)? }))
            .collect::<Result<_, String>>()?;
        let groups: Vec<&str> =
            tests.iter().flat_map(|test| test.pattern.capture_names().flatten()).collect();
        let is_count = |group: &&str| CommitPath::ALL.iter().any(|path| path.name() == *group);
        let numbers = groups.iter().any(is_count);
        let means_something = |group: &&str| is_count(group) || ["key", "client"].contains(group);
        if let Some(stray) = groups.iter().find(|group| !means_something(group)) {
            return Err(format!(
                "the group {stray:?} means nothing; name it fast, conflict, timeout, slow, key or \
                 client"
            ));
        }
        rule.metric.as_deref().map(str::parse::<MetricSelector>).transpose()?;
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

/// A line as rules see it.
pub struct LogLine<'a> {
    pub text: &'a [u8],
    json: OnceCell<Option<Value>>,
}

/// What a rule's groups captured.
#[derive(Default)]
pub struct Captured {
    /// In the order of [`CommitPath::ALL`].
    pub numbers: [Option<u64>; CommitPath::ALL.len()],
    pub key_hash: Option<u64>,
    pub client: Option<String>,
}

impl<'a> LogLine<'a> {
    pub fn new(text: &'a [u8]) -> Self {
        Self { text: text.trim_ascii_end(), json: OnceCell::new() }
    }

    /// `None` if the rule does not match.
    pub fn test(&self, rule: &CompiledRule, keys: &KeyLog) -> Option<Captured> {
        let mut captured = Captured::default();
        for PatternTest { field, pattern } in &rule.tests {
            let subject = match field {
                Some(field) => Cow::Owned(self.field(field)?),
                None => Cow::Borrowed(self.text),
            };
            if pattern.captures_len() == 1 {
                if !pattern.is_match(&subject) {
                    return None;
                }
                continue;
            }
            let groups = pattern.captures(&subject)?;
            let bytes = |name: &str| Some(groups.name(name)?.as_bytes());
            let text = |name: &str| str::from_utf8(bytes(name)?).ok();
            captured.key_hash = captured.key_hash.or(bytes("key").map(|key| keys.hash(key)));
            captured.client = captured.client.or(text("client").map(String::from));
            for (number, path) in captured.numbers.iter_mut().zip(CommitPath::ALL) {
                *number = number.or_else(|| text(path.name())?.parse().ok());
            }
        }
        Some(captured)
    }

    fn field(&self, path: &str) -> Option<Vec<u8>> {
        let text = self.text;
        let parse =
            || serde_json::from_str(&String::from_utf8_lossy(&text[memchr(b'{', text)?..])).ok();
        let root = self.json.get_or_init(parse).as_ref()?;
        let value = root
            .get(path)
            .or_else(|| path.split('.').try_fold(root, |value, key| value.get(key)))?;
        Some(value.as_str().map_or_else(|| value.to_string(), String::from).into_bytes())
    }
}
