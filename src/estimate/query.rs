//! A what-if, as a URL holds it.

use anyhow::Result;

use crate::formats::names;
use crate::model::MAX_REPLICAS;
use crate::util::error::bad;

/// In place of a leader or a fast set, it asks for the fastest. A site of this name comes first.
pub const BEST: &str = "best";
const MOST_BYTES: usize = 4096;
const GROUP: &str = "group";
const CHOICES: [&str; 7] =
    ["protocol", "replicas", "leader", "entry", "fail", "fast_set", "faults"];

/// What is empty is left out, since a form sends every control.
#[derive(Clone, Default)]
pub struct Query {
    pub group: Option<String>,
    pub protocol: Option<String>,
    pub replicas: Vec<String>,
    pub leader: Option<String>,
    pub entry: Option<String>,
    pub fail: Option<String>,
    pub fast_set: Vec<String>,
    pub faults: Option<String>,
}

impl Query {
    /// Whether a query string has any part of a what-if, even an empty one.
    pub fn is_in(text: &str) -> bool {
        url::form_urlencoded::parse(text.as_bytes()).any(|(name, _)| CHOICES.contains(&&*name))
    }

    pub fn parse(text: &str) -> Result<Self> {
        if text.len() > MOST_BYTES {
            return Err(bad!("the query has {} bytes; keep it within {MOST_BYTES}", text.len()));
        }
        let mut query = Self::default();
        for (name, value) in url::form_urlencoded::parse(text.as_bytes()) {
            // A group's name is matched to the letter.
            let value = if name == GROUP { &*value } else { value.trim() };
            match &*name {
                GROUP => set(&mut query.group, &name, value)?,
                "protocol" => set(&mut query.protocol, &name, value)?,
                "replicas" => extend(&mut query.replicas, &name, value)?,
                "leader" => set(&mut query.leader, &name, value)?,
                "entry" => set(&mut query.entry, &name, value)?,
                "fail" => set(&mut query.fail, &name, value)?,
                "fast_set" => extend(&mut query.fast_set, &name, value)?,
                "faults" => set(&mut query.faults, &name, value)?,
                _ => {
                    let hint = names::suggestion(&name, CHOICES.into_iter().chain([GROUP]));
                    return Err(bad!("unknown parameter {name:?}{hint}"));
                }
            }
        }
        Ok(query)
    }
}

fn set(slot: &mut Option<String>, name: &str, value: &str) -> Result<()> {
    if !value.is_empty() && slot.replace(value.into()).is_some() {
        return Err(bad!("{name}: it is given twice; keep one"));
    }
    Ok(())
}

/// No configured site has a comma in its name.
fn extend(sites: &mut Vec<String>, name: &str, value: &str) -> Result<()> {
    sites.extend(value.split(',').map(str::trim).filter(|site| !site.is_empty()).map(String::from));
    if sites.len() > MAX_REPLICAS {
        return Err(bad!("{name}: the models take up to {MAX_REPLICAS} members; remove some"));
    }
    Ok(())
}
