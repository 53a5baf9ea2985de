//! Values that must lie within a range.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::time::Duration;

use super::mistakes::Mistakes;

pub(super) fn number<T: PartialOrd + Display>(
    key: &str,
    value: Option<T>,
    range: RangeInclusive<T>,
    mistakes: &mut Mistakes,
) {
    if value.is_some_and(|value| !range.contains(&value)) {
        mistakes.add(key, format!("give a number from {} to {}", range.start(), range.end()));
    }
}

pub(super) fn duration(
    key: &str,
    value: Option<Duration>,
    range: RangeInclusive<Duration>,
    mistakes: &mut Mistakes,
) {
    if value.is_some_and(|value| !range.contains(&value)) {
        let [low, high] = [range.start(), range.end()].map(|end| humantime::format_duration(*end));
        mistakes.add(key, format!("give a duration from {low} to {high}"));
    }
}
