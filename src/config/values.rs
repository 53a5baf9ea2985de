//! Settings that are more than a number or a word.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use toml::Value;
use url::Url;

use crate::model::{Entry, Location, MAX_REPLICAS, Protocol, name_key};

/// An HTTP URL. Its credentials, path and query may be secret, so it prints without them.
#[derive(Clone, PartialEq, Eq, Hash, Deserialize)]
#[serde(try_from = "String")]
pub struct Endpoint {
    url: Url,
}

/// An address as a URL has it.
pub fn url_host(address: &str) -> String {
    if address.contains(':') { format!("[{address}]") } else { address.into() }
}

impl Endpoint {
    pub fn reveal(&self) -> &Url {
        &self.url
    }

    /// The same at a site's address, if its host is written as `{address}`.
    pub fn at(mut self, address: &str) -> Self {
        if self.url.host_str() == Some("{address}") {
            // An address that is no host is reported as the site's own mistake.
            self.url.set_host(Some(&url_host(address))).ok();
        }
        self
    }

    /// The same with no path or query.
    pub fn root(&self) -> Self {
        let mut url = self.url.clone();
        url.set_path("");
        url.set_query(None);
        Self { url }
    }

    /// A page of this server. `path` may have a query, and cannot change the host.
    pub fn page(&self, path: &str) -> Self {
        let (path, query) = path.split_once('?').map_or((path, None), |(p, q)| (p, Some(q)));
        let mut url = self.url.clone();
        url.set_path(&format!("{}{path}", self.url.path().trim_end_matches('/')));
        url.set_query(query);
        Self { url }
    }

    /// The same path and query, at another server.
    pub fn moved_to(&self, server: &Self) -> Self {
        server.page(&self.url[url::Position::BeforePath..url::Position::AfterQuery])
    }

    /// The same on another host, if that is one.
    pub fn on_host(&self, address: &str) -> Option<Self> {
        let mut url = self.url.clone();
        url.set_host(Some(&url_host(address))).ok().map(|()| Self { url })
    }

    /// With no brackets.
    pub fn host(&self) -> String {
        self.url.host_str().unwrap_or_default().trim_matches(['[', ']']).into()
    }

    /// As `host:port`.
    pub fn socket(&self) -> String {
        let port = self.url.port_or_known_default().unwrap_or_default();
        format!("{}:{port}", self.url.host_str().unwrap_or_default())
    }

    /// A URL, or a host and a port.
    pub fn of_server(text: &str) -> Result<Self, &'static str> {
        let scheme = if text.contains("://") { "" } else { "http://" };
        Self::try_from(format!("{scheme}{}", text.trim())).map_err(|_| {
            "write a host and a port, or a URL, as in \"127.0.0.1:2181\" or \"https://{address}:8200\""
        })
    }

    /// Whether it holds a user's name or a password.
    pub fn has_login(&self) -> bool {
        !self.url.username().is_empty() || self.url.password().is_some()
    }

    /// The same without `route` at the end of its path.
    pub fn above(&self, route: &str) -> Self {
        let mut url = self.url.clone();
        if let Some(root) = self.url.path().trim_end_matches('/').strip_suffix(route) {
            url.set_path(root);
        }
        Self { url }
    }

    /// The whole URL, with `path` after its own unless it ends in that already.
    pub fn join(&self, path: &str) -> String {
        let mut url = self.above(path).url;
        url.set_path(&format!("{}{path}", url.path().trim_end_matches('/')));
        url.as_str().trim_end_matches('/').to_owned()
    }
}

impl TryFrom<String> for Endpoint {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let url =
            Url::parse(text.trim()).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        url.map(|url| Self { url })
            .ok_or("this is not a URL; write it in full, as in \"http://127.0.0.1:9093\"")
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.url.origin().ascii_serialization())
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Serialize for Endpoint {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// Reads a setting by [`Endpoint::of_server`].
pub(super) fn server<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Endpoint>, D::Error> {
    Endpoint::of_server(&String::deserialize(from)?).map(Some).map_err(de::Error::custom)
}

/// Reads a list of protocols, in which `all` stands for every one. It may also stand alone.
pub(super) fn protocols<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<Protocol>, D::Error> {
    let is_all = |value: &Value| value.as_str().is_some_and(|name| name_key(name) == "all");
    let names = match Value::deserialize(from)? {
        Value::Array(names) => names,
        word if is_all(&word) => vec![word],
        _ => return Err(de::Error::custom("give a list, such as [\"epaxos\"], or \"all\"")),
    };
    let mut protocols = Vec::new();
    for name in names {
        if is_all(&name) {
            protocols.extend(Protocol::ALL);
        } else {
            let name = name.as_str().ok_or_else(|| de::Error::custom("put each name in quotes"))?;
            protocols.push(name.parse::<Protocol>().map_err(de::Error::custom)?);
        }
    }
    Ok(protocols)
}

/// What a replica's own timings are in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum TimeUnit {
    #[default]
    S,
    Ms,
    Us,
}

impl TimeUnit {
    pub fn in_a_second(self) -> f64 {
        match self {
            Self::S => 1.0,
            Self::Ms => 1e3,
            Self::Us => 1e6,
        }
    }
}

/// Where clients enter: by one of the usual rules, or all at one site.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(untagged, expecting = "expected leader, nearest, any or a replica's site, in quotes")]
pub enum EntrySetting {
    Mode(Entry),
    Site(String),
}

/// A replica count, or a range such as `3-7`.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(try_from = "Value")]
pub struct Counts {
    start: usize,
    end: usize,
}

impl Counts {
    pub fn range(&self) -> RangeInclusive<usize> {
        self.start..=self.end
    }
}

impl FromStr for Counts {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let range = ["..=", "..", "-"].iter().find_map(|mark| text.split_once(mark));
        let (low, high) = range.unwrap_or((text, text));
        match (low.trim().parse(), high.trim().parse()) {
            (Ok(low), Ok(high)) if 3 <= low && low <= high && high <= MAX_REPLICAS => {
                Ok(Self { start: low, end: high })
            }
            _ => Err(format!(
                "give a replica count from 3 to {MAX_REPLICAS}, or a range such as \"3-7\""
            )),
        }
    }
}

impl TryFrom<Value> for Counts {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        value.as_str().map_or_else(|| value.to_string().parse(), str::parse)
    }
}

/// `[latitude, longitude]`, a table with those keys, or the name of a cloud region.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(try_from = "Value")]
pub struct Place {
    written: Value,
    #[serde(skip)]
    pub location: Location,
}

impl TryFrom<Value> for Place {
    type Error = String;

    fn try_from(written: Value) -> Result<Self, String> {
        let number = |value: &Value| value.as_float().or(value.as_integer().map(|n| n as f64));
        let field = |keys: [&str; 2]| keys.iter().find_map(|key| number(written.get(key)?));
        let degrees = match &written {
            Value::Array(pair) if pair.len() == 2 => number(&pair[0]).zip(number(&pair[1])),
            Value::Table(table) if table.len() == 2 => {
                field(["latitude", "lat"]).zip(field(["longitude", "lon"]))
            }
            _ => None,
        };
        let location = match degrees {
            Some((north, east)) => Location::new(north, east).map_err(|error| error.to_string())?,
            None => written
                .as_str()
                .and_then(crate::formats::locations::built_in)
                .ok_or("write [latitude, longitude], or the name of an Azure, AWS or GCP region")?,
        };
        Ok(Self { written, location })
    }
}
