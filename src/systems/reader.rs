//! Turns a replica's pages into facts, by a preset's expressions.

use std::collections::{BTreeMap, BTreeSet};

use jaq_json::Val;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::expression::{Expression, input};
use super::facts::{self, Facts};
use super::page::Page;

const HOSTS: &str = "_hosts";

/// The table `[read]`: an expression for each fact.
pub type Expressions = BTreeMap<Fact, Expression>;

/// Each variant but `Error` is the field of [`Facts`] with that name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Fact {
    Error,
    Unfit,
    Leads,
    Id,
    Name,
    HasLeader,
    Learner,
    Synchronous,
    Applied,
    LatencyCount,
    LatencySum,
    DiskCount,
    DiskSum,
    Writes,
    Reads,
    Commit,
    ElectionTimeoutMs,
    Members,
    Groups,
}

impl Fact {
    fn key(self) -> String {
        json!(self).as_str().unwrap_or_default().to_owned()
    }
}

/// What came back for one page.
pub struct Answer {
    pub name: String,
    pub page: Page,
    /// The HTTP status.
    pub status: Option<u16>,
    pub parts: Result<Vec<Vec<u8>>, String>,
}

impl Answer {
    /// The names and addresses that the replica may go by, as a page that no server gives.
    pub fn of_hosts(hosts: &[String]) -> Self {
        let parts = Ok(vec![json!(hosts).to_string().into()]);
        Self { name: HOSTS.into(), page: Page::default(), status: None, parts }
    }
}

/// The expressions that turn pages into facts.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Reader {
    pub facts: Expressions,
    pub values: BTreeMap<String, Expression>,
}

impl Reader {
    pub fn is_empty(&self) -> bool {
        self.facts.is_empty() && self.values.is_empty()
    }

    /// Whether an expression uses `_hosts`, which takes a DNS lookup.
    pub fn asks_for_hosts(&self) -> bool {
        self.words().any(|word| word == HOSTS)
    }

    fn words(&self) -> impl Iterator<Item = &str> {
        self.facts.values().chain(self.values.values()).flat_map(Expression::words)
    }

    /// The preset's own error comes first, and then the replica's own reason to be unfit, since
    /// either may be why the rest cannot be read.
    pub fn read(&self, answers: &[Answer]) -> Result<Facts, String> {
        let Pages { input, fault, is_whole } = self.parse(answers);
        let said = |fact: Fact| match self.facts.get(&fact)?.evaluate(&input) {
            Ok(Value::String(text)) => Some(text),
            _ => None,
        };
        if let Some(error) = said(Fact::Error) {
            return Err(error);
        }
        let is_unfit = said(Fact::Unfit).is_some();
        if let Some(fault) = fault.filter(|_| !is_unfit) {
            return Err(fault);
        }

        let mut found = Map::new();
        for (&fact, expression) in &self.facts {
            let is_vital = fact == Fact::Leads && !is_unfit;
            let blame = |why: &str| format!("read.{} fails on its answer: {why}", fact.key());
            match expression.evaluate(&input) {
                Ok(Value::Null) if is_vital => return Err(blame("it finds nothing")),
                Ok(value) if fact != Fact::Error => drop(found.insert(fact.key(), value)),
                // An expression may fail because an optional page is missing. Its fact is then
                // unknown.
                Err(why) if is_vital || (is_whole && !is_unfit) => return Err(blame(&why)),
                _ => {}
            }
        }
        let value = |(name, expression): (&String, &Expression)| {
            Some((name.clone(), facts::text(expression.evaluate(&input).ok()?).ok()??))
        };
        Ok(Facts { values: self.values.iter().filter_map(value).collect(), ..typed(found)? })
    }

    fn parse(&self, answers: &[Answer]) -> Pages {
        let wanted: BTreeSet<&str> = self.words().collect();
        let (mut pages, mut statuses) = (jaq_json::Map::default(), Map::new());
        let (mut fault, mut is_whole) = (None, true);
        for Answer { name, page, status, parts } in answers {
            statuses.insert(name.clone(), json!(status));
            let parts = parts.as_ref().map_err(String::clone);
            // Thousands of lines that only the `*_metric` settings read need no second pass.
            let is_unused = name == Page::METRICS && !wanted.contains(Page::METRICS);
            let parse = |parts| if is_unused { Ok(Val::Null) } else { page.parse(parts, &wanted) };
            match parts.map(Vec::as_slice).and_then(parse) {
                Ok(value) => drop(pages.insert(name.clone().into(), value)),
                Err(_) if page.optional => is_whole = false,
                Err(why) if answers.len() == 1 || name == Page::METRICS => {
                    fault.get_or_insert(why);
                }
                Err(why) => drop(fault.get_or_insert(format!("the page {name}: {why}"))),
            }
        }
        pages.insert(String::from("_status").into(), input(statuses.into()));
        Pages { input: Val::obj(pages), fault, is_whole }
    }
}

struct Pages {
    input: Val,
    /// The error of the first required page that is missing.
    fault: Option<String>,
    /// Whether every optional page is there.
    is_whole: bool,
}

/// Names the expression that gave a value of the wrong kind.
fn typed(found: Map<String, Value>) -> Result<Facts, String> {
    Facts::deserialize(&found).map_err(|_| {
        let mut faults = found.iter().filter_map(|(key, value)| {
            let why = Facts::deserialize(json!({key: value})).err()?;
            Some(format!("read.{key} gives the wrong kind of value: {why}"))
        });
        faults.next().unwrap_or_default()
    })
}
