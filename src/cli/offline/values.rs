//! Parsers for the values of flags.

use std::collections::BTreeMap;
use std::str::FromStr;
use std::time::Duration;

use clap::builder::{PossibleValue, TypedValueParser};

use crate::config::EntrySetting;
use crate::model::{Entry, Latency, MAX_REPLICAS, ModelError, Protocol};

/// The most values on one axis of a sweep.
const MAX_STEPS: f64 = 1001.0;

fn number(text: &str, most: f64, wanted: &str) -> Result<f64, String> {
    let number = text.trim().parse().ok().filter(|number| (0.0..=most).contains(number));
    number.map(f64::abs).ok_or_else(|| format!("give {wanted}"))
}

pub fn amount(text: &str) -> Result<f64, String> {
    number(text, f64::MAX, "a number, 0 or more")
}

pub fn ratio(text: &str) -> Result<f64, String> {
    number(text, 1.0, "a number from 0 to 1")
}

pub fn milliseconds(text: &str) -> Result<Latency, String> {
    number(text, 3.6e6, "milliseconds as a number, from 0 to an hour").map(Latency::from_ms)
}

pub fn replica_count(text: &str) -> Result<f64, String> {
    let count = amount(text).ok().filter(|n| n.fract() == 0.0);
    let count = count.filter(|n| (3.0..=MAX_REPLICAS as f64).contains(n));
    count.ok_or_else(|| format!("give replica counts from 3 to {MAX_REPLICAS}"))
}

/// Seconds, or a time with its unit.
pub fn duration(text: &str) -> Result<Duration, String> {
    let seconds = amount(text).ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds
        .or(humantime::parse_duration(text).ok())
        .ok_or("give a time such as 10s or 500ms".into())
}

/// A duration of a millisecond or more.
pub fn timeout(text: &str) -> Result<Duration, String> {
    let time = duration(text)?;
    if time < Duration::from_millis(1) { Err("give 1ms or more".into()) } else { Ok(time) }
}

/// A parser with a list of values, which help and shell completion show.
#[derive(Clone)]
pub struct OneOf<T> {
    parse: fn(&str) -> Result<T, ModelError>,
    names: Vec<&'static str>,
}

impl<T: Clone + Send + Sync + 'static> TypedValueParser for OneOf<T> {
    type Value = T;

    fn parse_ref(
        &self,
        command: &clap::Command,
        arg: Option<&clap::Arg>,
        value: &std::ffi::OsStr,
    ) -> Result<T, clap::Error> {
        self.parse.parse_ref(command, arg, value)
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        Some(Box::new(self.names.iter().copied().map(PossibleValue::new)))
    }
}

/// Any value of one of the model's enums.
pub fn one_of<T: Copy + FromStr<Err = ModelError>>(
    all: &[T],
    name: fn(T) -> &'static str,
) -> OneOf<T> {
    OneOf { parse: T::from_str, names: all.iter().copied().map(name).collect() }
}

pub fn protocol() -> OneOf<Protocol> {
    one_of(Protocol::ALL, Protocol::name)
}

/// A way in which clients choose a replica, or else a site. A way wins over a site of its name.
pub fn entry() -> OneOf<EntrySetting> {
    let parse =
        |text: &str| Ok(text.parse().map_or(EntrySetting::Site(text.into()), EntrySetting::Mode));
    OneOf { parse, names: one_of(Entry::ALL, Entry::name).names }
}

#[derive(Clone, Copy, PartialEq)]
pub enum ProtocolOrAll {
    One(Protocol),
    All,
}

pub fn protocol_or_all() -> OneOf<ProtocolOrAll> {
    let parse = |text: &str| match text.eq_ignore_ascii_case("all") {
        true => Ok(ProtocolOrAll::All),
        false => text.parse().map(ProtocolOrAll::One),
    };
    OneOf { parse, names: [protocol().names, vec!["all"]].concat() }
}

/// A value for all protocols, values for some, or both: `0.2,epaxos=0.1`.
#[derive(Clone, Debug)]
pub struct ByProtocol<T> {
    /// Under `None` is the value for every protocol without one of its own.
    values: BTreeMap<Option<Protocol>, T>,
}

impl<T: Copy> ByProtocol<T> {
    pub fn parse(text: &str, value: fn(&str) -> Result<T, String>) -> Result<Self, String> {
        let mut values = BTreeMap::new();
        for item in text.split(',') {
            let (name, text) = item.split_once('=').map_or((None, item), |(a, b)| (Some(a), b));
            let protocol = name.map(str::parse).transpose().map_err(|why| format!("{why}"))?;
            if values.contains_key(&protocol) {
                return Err("give one value, or one a protocol as in epaxos=1,domino=0".into());
            }
            values.insert(protocol, value(text)?);
        }
        Ok(Self { values })
    }

    fn get(&self, protocol: Protocol) -> Option<T> {
        self.values.get(&Some(protocol)).or(self.values.get(&None)).copied()
    }

    /// The value of each protocol that has one.
    pub fn resolve(&self) -> BTreeMap<Protocol, T> {
        Protocol::ALL.iter().filter_map(|&protocol| Some((protocol, self.get(protocol)?))).collect()
    }
}

/// Values in rising order, from a list of numbers and ranges: `0,500,1000..5000:1000`.
#[derive(Clone, Debug, PartialEq)]
pub struct AxisValues {
    pub values: Vec<f64>,
}

impl AxisValues {
    pub fn parse(
        text: &str,
        usual_step: f64,
        value: fn(&str) -> Result<f64, String>,
    ) -> Result<Self, String> {
        let mut values = Vec::new();
        for item in text.split(',') {
            let (range, step) = item.split_once(':').map_or((item, None), |(a, b)| (a, Some(b)));
            let ends = ["..=", "..", "-"].iter().find_map(|mark| range.split_once(mark));
            let (low, high) = match ends.filter(|_| range.parse::<f64>().is_err()) {
                Some((low, high)) => (value(low)?, value(high)?),
                None if step.is_some() => return Err("write a range as LOW..HIGH:STEP".into()),
                None => (value(range)?, value(range)?),
            };
            let step = step.map_or(Ok(usual_step), amount)?;
            let count = ((high - low) / step + 1e-9).floor() + 1.0;
            if !(1.0..=MAX_STEPS).contains(&count) {
                return Err(format!("write LOW..HIGH:STEP, rising, in under {MAX_STEPS} steps"));
            }
            for i in 0..count as u32 {
                // Through text, so that three steps of 0.1 make 0.3.
                values.push(value(&format!("{:.9}", low + f64::from(i) * step))?);
            }
        }
        values.sort_by(f64::total_cmp);
        values.dedup();
        Ok(Self { values })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn steps_include_both_ends_and_stay_round() {
        assert_eq!(AxisValues::parse("0..0.3", 0.1, ratio).unwrap().values, [0.0, 0.1, 0.2, 0.3]);
        assert_eq!(
            AxisValues::parse("9,3-7:2,5", 1.0, replica_count).unwrap().values,
            [3.0, 5.0, 7.0, 9.0]
        );
        for text in ["7..3", "3..7:0", "3..7:0.5", "3:7", "-3", "3..99", ""] {
            assert!(AxisValues::parse(text, 1.0, replica_count).is_err(), "{text}");
        }
    }

    #[test]
    fn a_protocols_own_value_wins_and_a_decimal_comma_is_refused() {
        let values = ByProtocol::parse("epaxos=0.1,0.3", ratio).unwrap();
        assert_eq!(values.get(Protocol::EPaxos), Some(0.1));
        assert_eq!(values.get(Protocol::Domino), Some(0.3));
        assert!(ByProtocol::parse("0,1", ratio).is_err());
    }
}
