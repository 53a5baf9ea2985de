//! The facts that a replica's pages give, and how a preset's expressions read them.

use std::collections::{BTreeMap, BTreeSet};

use jaq_json::Val;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{Map, Value, json};

use super::expression::{Expression, input};
use super::page::StatusPage;
use crate::measure::record::{MAX_TEXT, MembershipView, ViewMember};
use crate::model::Role;

/// What a replica's pages say, whatever the system. A field is `None` if the pages do not say.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "struct Facts")]
pub struct ReplicaFacts {
    #[serde(deserialize_with = "text")]
    pub id: Option<String>,
    #[serde(deserialize_with = "text")]
    pub name: Option<String>,
    #[serde(deserialize_with = "flag")]
    pub leads: Option<bool>,
    #[serde(deserialize_with = "flag")]
    pub has_leader: Option<bool>,
    #[serde(deserialize_with = "flag")]
    pub learner: Option<bool>,
    #[serde(deserialize_with = "flag")]
    pub synchronous: Option<bool>,
    pub applied: Option<f64>,
    /// Why the replica takes no part in the quorum, as a phrase that follows "it".
    #[serde(deserialize_with = "sentence")]
    pub unfit: Option<String>,
    pub latency_count: Option<f64>,
    pub latency_sum: Option<f64>,
    pub disk_count: Option<f64>,
    pub disk_sum: Option<f64>,
    pub writes: Option<f64>,
    pub reads: Option<f64>,
    #[serde(deserialize_with = "text")]
    pub commit: Option<String>,
    pub election_timeout_ms: Option<f64>,
    pub members: Option<Vec<ReportedMember>>,
    /// For the placeholders of a move.
    #[serde(skip)]
    pub values: BTreeMap<String, String>,
    pub groups: Option<BTreeMap<String, Self>>,
}

/// One member, as a replica lists it.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "struct Listed")]
pub struct ReportedMember {
    #[serde(deserialize_with = "text")]
    pub id: Option<String>,
    #[serde(deserialize_with = "text")]
    pub name: Option<String>,
    /// A host, with no port.
    #[serde(deserialize_with = "text")]
    pub address: Option<String>,
    pub role: Option<Role>,
    #[serde(deserialize_with = "flag")]
    pub healthy: Option<bool>,
    /// Where the member serves its own pages. This field and those below it are for discovery.
    #[serde(deserialize_with = "text")]
    pub url: Option<String>,
    #[serde(deserialize_with = "text")]
    pub client_url: Option<String>,
    #[serde(deserialize_with = "text")]
    pub region: Option<String>,
    pub votes: Option<u32>,
}

impl ReplicaFacts {
    /// The facts of one of the replica's groups, with those of the whole replica filled in.
    pub fn of_group(&self, name: &str) -> Option<Self> {
        let own = self.groups.as_ref()?.get(name)?.clone();
        Some(Self {
            id: own.id.or_else(|| self.id.clone()),
            name: own.name.or_else(|| self.name.clone()),
            unfit: own.unfit.or_else(|| self.unfit.clone()),
            values: self.values.clone(),
            groups: None,
            ..own
        })
    }

    /// Like `of_group`, but `NAME` also finds a group `SCOPE/NAME` that is the only one of that
    /// name.
    pub fn of_stream(&self, name: &str) -> Option<Self> {
        self.of_group(name).or_else(|| {
            let mut named = self.groups.as_ref()?.keys().filter(|group| unscoped(group) == name);
            self.of_group(named.next().filter(|_| named.next().is_none())?)
        })
    }

    /// The membership, as a record has it.
    pub fn view(&self) -> Option<MembershipView> {
        let listed = self.members.as_ref();
        let listed = listed.filter(|all| (1..=MembershipView::MAX_MEMBERS).contains(&all.len()));
        let members: Vec<ViewMember> =
            listed.into_iter().flatten().map(ReportedMember::peer).collect();
        (!members.is_empty()).then(|| MembershipView { members, commit: self.commit.clone() })
    }
}

impl ReportedMember {
    pub fn peer(&self) -> ViewMember {
        ViewMember {
            id: self.id.clone(),
            name: self.name.clone(),
            address: self.address.clone(),
            role: self.role.unwrap_or_default(),
            unhealthy: self.healthy == Some(false),
        }
    }
}

/// A group's name, without the `SCOPE/` that may stand before it.
pub(super) fn unscoped(group: &str) -> &str {
    group.rsplit_once('/').map_or(group, |(_, name)| name)
}

/// A name, which a system may give as a number. An empty one is none.
pub(super) fn text<'de, D: Deserializer<'de>>(from: D) -> Result<Option<String>, D::Error> {
    let text = match Value::deserialize(from)? {
        Value::Null => return Ok(None),
        Value::String(text) => text,
        Value::Number(number) => number.to_string(),
        _ => return Err(Error::custom("expected a string or a number")),
    };
    if text.len() > MAX_TEXT || text.contains(char::is_control) {
        return Err(Error::custom(format!("expected one line of at most {MAX_TEXT} bytes")));
    }
    Ok(Some(text).filter(|text| !text.is_empty()))
}

fn sentence<'de, D: Deserializer<'de>>(from: D) -> Result<Option<String>, D::Error> {
    Ok(Option::<String>::deserialize(from)?.map(|text| one_line(&text)))
}

/// A gauge is true above 0.
fn flag<'de, D: Deserializer<'de>>(from: D) -> Result<Option<bool>, D::Error> {
    match Value::deserialize(from)? {
        Value::Null => Ok(None),
        Value::Bool(flag) => Ok(Some(flag)),
        Value::Number(number) => Ok(Some(number.as_f64() > Some(0.0))),
        _ => Err(Error::custom("expected true, false or a number")),
    }
}

/// Text that a replica may have chosen, shortened and without control characters, for a message.
pub fn one_line(text: &str) -> String {
    let start = &text[..text.floor_char_boundary(MAX_TEXT)];
    start.replace(char::is_control, " ").trim().to_owned()
}

const HOSTS: &str = "_hosts";

/// The table `[read]`: an expression for each fact.
pub type Expressions = BTreeMap<Fact, Expression>;

/// Each variant but `Error` is the field of [`ReplicaFacts`] with that name.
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
pub struct PageResponse {
    pub name: String,
    pub page: StatusPage,
    /// The HTTP status.
    pub status: Option<u16>,
    pub parts: Result<Vec<Vec<u8>>, String>,
}

impl PageResponse {
    /// The names and addresses that the replica may go by, as a page that no server gives.
    pub fn of_hosts(hosts: &[String]) -> Self {
        let parts = Ok(vec![json!(hosts).to_string().into()]);
        Self { name: HOSTS.into(), page: StatusPage::default(), status: None, parts }
    }
}

/// The expressions that turn pages into facts.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct FactReader {
    pub facts: Expressions,
    pub values: BTreeMap<String, Expression>,
}

impl FactReader {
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
    pub fn read(&self, answers: &[PageResponse]) -> Result<ReplicaFacts, String> {
        let ParsedPages { input, fault, is_complete } = self.parse(answers);
        let message = |fact: Fact| match self.facts.get(&fact)?.evaluate(&input) {
            Ok(Value::String(text)) => Some(text),
            _ => None,
        };
        if let Some(error) = message(Fact::Error) {
            return Err(error);
        }
        let is_unfit = message(Fact::Unfit).is_some();
        if let Some(fault) = fault.filter(|_| !is_unfit) {
            return Err(fault);
        }

        let mut found = Map::new();
        for (&fact, expression) in &self.facts {
            let is_required = fact == Fact::Leads && !is_unfit;
            let failure = |why: &str| format!("read.{} fails on its answer: {why}", fact.key());
            match expression.evaluate(&input) {
                Ok(Value::Null) if is_required => return Err(failure("it finds nothing")),
                Ok(value) if fact != Fact::Error => drop(found.insert(fact.key(), value)),
                // An expression may fail because an optional page is missing. Its fact is then
                // unknown.
                Err(why) if is_required || (is_complete && !is_unfit) => return Err(failure(&why)),
                _ => {}
            }
        }
        let value = |(name, expression): (&String, &Expression)| {
            Some((name.clone(), text(expression.evaluate(&input).ok()?).ok()??))
        };
        Ok(ReplicaFacts { values: self.values.iter().filter_map(value).collect(), ..typed(found)? })
    }

    fn parse(&self, answers: &[PageResponse]) -> ParsedPages {
        let wanted: BTreeSet<&str> = self.words().collect();
        let (mut pages, mut statuses) = (jaq_json::Map::default(), Map::new());
        let (mut fault, mut is_complete) = (None, true);
        for PageResponse { name, page, status, parts } in answers {
            statuses.insert(name.clone(), json!(status));
            let parts = parts.as_ref().map_err(String::clone);
            // Thousands of lines that only the `*_metric` settings read need no second pass.
            let is_unused = name == StatusPage::METRICS && !wanted.contains(StatusPage::METRICS);
            let parse = |parts| if is_unused { Ok(Val::Null) } else { page.parse(parts, &wanted) };
            match parts.map(Vec::as_slice).and_then(parse) {
                Ok(value) => drop(pages.insert(name.clone().into(), value)),
                Err(_) if page.optional => is_complete = false,
                Err(why) if answers.len() == 1 || name == StatusPage::METRICS => {
                    fault.get_or_insert(why);
                }
                Err(why) => drop(fault.get_or_insert(format!("the page {name}: {why}"))),
            }
        }
        pages.insert(String::from("_status").into(), input(statuses.into()));
        ParsedPages { input: Val::obj(pages), fault, is_complete }
    }
}

struct ParsedPages {
    input: Val,
    /// The error of the first required page that is missing.
    fault: Option<String>,
    /// Whether every optional page is there.
    is_complete: bool,
}

/// Names the expression that gave a value of the wrong kind.
fn typed(found: Map<String, Value>) -> Result<ReplicaFacts, String> {
    ReplicaFacts::deserialize(&found).map_err(|_| {
        let mut faults = found.iter().filter_map(|(key, value)| {
            let why = ReplicaFacts::deserialize(json!({key: value})).err()?;
            Some(format!("read.{key} gives the wrong kind of value: {why}"))
        });
        faults.next().unwrap_or_default()
    })
}
