//! The settings that have a syntax of their own, such as URLs, ranges and locations.

use std::fmt;
use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::str::FromStr;

use indexmap::IndexMap;
use ipnet::IpNet;
use serde::de::value::MapAccessDeserializer;
use serde::de::{self, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use toml::Value;
use url::Url;

use crate::model::{Entry, Location, MAX_REPLICAS, Protocol, name_key};

/// An HTTP URL. Its credentials, path and query may be secret, so it prints without them.
#[derive(Clone, PartialEq, Eq, Hash, Deserialize)]
#[serde(try_from = "String")]
pub struct Endpoint {
    url: Url,
}

/// An address as the host of a URL, which puts IPv6 in brackets.
pub fn url_host(address: &str) -> String {
    if address.contains(':') { format!("[{address}]") } else { address.into() }
}

impl Endpoint {
    pub fn reveal(&self) -> &Url {
        &self.url
    }

    /// This URL at a site's address, if its host is written as `{address}`.
    pub fn at(mut self, address: &str) -> Self {
        if self.url.host_str() == Some("{address}") {
            // An address that is no host is reported as the site's own mistake.
            self.url.set_host(Some(&url_host(address))).ok();
        }
        self
    }

    /// This URL with no path or query.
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

    /// This URL's path and query, at another server.
    pub fn moved_to(&self, server: &Self) -> Self {
        server.page(&self.url[url::Position::BeforePath..url::Position::AfterQuery])
    }

    /// This URL on another host. `None` if `address` is no valid host.
    pub fn on_host(&self, address: &str) -> Option<Self> {
        let mut url = self.url.clone();
        url.set_host(Some(&url_host(address))).ok().map(|()| Self { url })
    }

    /// An IPv6 address comes without its brackets.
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

    /// This URL without `route` at the end of its path.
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
pub struct ReplicaCounts {
    start: usize,
    end: usize,
}

impl ReplicaCounts {
    pub fn range(&self) -> RangeInclusive<usize> {
        self.start..=self.end
    }
}

impl FromStr for ReplicaCounts {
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

impl TryFrom<Value> for ReplicaCounts {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        value.as_str().map_or_else(|| value.to_string().parse(), str::parse)
    }
}

/// `[latitude, longitude]`, a table with those keys, or the name of a cloud region.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(try_from = "Value")]
pub struct LocationSetting {
    written: Value,
    #[serde(skip)]
    pub location: Location,
}

impl TryFrom<Value> for LocationSetting {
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

const OBSERVED: &str = "observed";

/// `workload.clients`.
#[derive(Clone, Debug, PartialEq)]
pub enum ClientsSetting {
    /// From the replicas' connections.
    Observed,
    Weights(IndexMap<String, f64>),
}

impl Serialize for ClientsSetting {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Observed => serializer.serialize_str(OBSERVED),
            Self::Weights(weights) => weights.serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for ClientsSetting {
    /// By hand, so that a bad weight is blamed on its own key.
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either;

        impl<'de> Visitor<'de> for Either {
            type Value = ClientsSetting;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                write!(f, "{OBSERVED:?}, or weights by site such as {{ tokyo = 2, london = 1 }}")
            }

            fn visit_str<E: de::Error>(self, word: &str) -> Result<ClientsSetting, E> {
                let unknown = || E::invalid_value(de::Unexpected::Str(word), &self);
                (word == OBSERVED).then_some(ClientsSetting::Observed).ok_or_else(unknown)
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<ClientsSetting, A::Error> {
                IndexMap::deserialize(MapAccessDeserializer::new(map)).map(ClientsSetting::Weights)
            }
        }

        deserializer.deserialize_any(Either)
    }
}

/// A range of addresses, or a single one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[serde(try_from = "String", into = "String")]
pub struct AddressRange {
    pub net: IpNet,
}

impl TryFrom<String> for AddressRange {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let text = text.trim();
        let single = || text.parse::<IpAddr>().ok().map(IpNet::from);
        let Some(net) = text.parse().ok().or_else(single) else {
            return Err("write an address range such as \"10.1.0.0/16\" or \"fd00:1::/48\"".into());
        };
        if net.addr().to_canonical() != net.addr() {
            return Err("write an IPv4 range as IPv4, which covers mapped addresses too".into());
        }
        Ok(Self { net: net.trunc() })
    }
}

impl From<AddressRange> for String {
    fn from(range: AddressRange) -> Self {
        range.net.to_string()
    }
}
