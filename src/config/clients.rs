//! The settings that say where clients are.

use std::fmt;
use std::net::IpAddr;

use indexmap::IndexMap;
use ipnet::IpNet;
use serde::de::{self, MapAccess, Visitor, value::MapAccessDeserializer};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

const OBSERVED: &str = "observed";

/// `workload.clients`.
#[derive(Clone, Debug, PartialEq)]
pub enum Clients {
    /// From the replicas' connections.
    Observed,
    Weights(IndexMap<String, f64>),
}

impl Serialize for Clients {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Observed => serializer.serialize_str(OBSERVED),
            Self::Weights(weights) => weights.serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for Clients {
    /// By hand, so that a bad weight is blamed on its own key.
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either;

        impl<'de> Visitor<'de> for Either {
            type Value = Clients;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                write!(f, "{OBSERVED:?}, or weights by site such as {{ tokyo = 2, london = 1 }}")
            }

            fn visit_str<E: de::Error>(self, word: &str) -> Result<Clients, E> {
                let unknown = || E::invalid_value(de::Unexpected::Str(word), &self);
                (word == OBSERVED).then_some(Clients::Observed).ok_or_else(unknown)
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Clients, A::Error> {
                IndexMap::deserialize(MapAccessDeserializer::new(map)).map(Clients::Weights)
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
