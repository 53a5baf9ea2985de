//! What a replica's pages say, whatever the system.

use std::collections::BTreeMap;

use serde::de::Error;
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use crate::measure::record::{MAX_TEXT, Peer, View};
use crate::model::Role;

/// What a replica's pages say, whatever the system. A field is `None` if the pages do not say.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Facts {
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
    pub members: Option<Vec<Listed>>,
    /// For the placeholders of a move.
    #[serde(skip)]
    pub values: BTreeMap<String, String>,
    pub groups: Option<BTreeMap<String, Self>>,
}

/// One member, as a replica lists it.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Listed {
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

impl Facts {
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
    pub fn view(&self) -> Option<View> {
        let listed = self.members.as_ref();
        let listed = listed.filter(|all| (1..=View::MAX_MEMBERS).contains(&all.len()));
        let members: Vec<Peer> = listed.into_iter().flatten().map(Listed::peer).collect();
        (!members.is_empty()).then(|| View { members, commit: self.commit.clone() })
    }
}

impl Listed {
    pub fn peer(&self) -> Peer {
        Peer {
            id: self.id.clone(),
            name: self.name.clone(),
            address: self.address.clone(),
            role: self.role.unwrap_or_default(),
            ailing: self.healthy == Some(false),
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
