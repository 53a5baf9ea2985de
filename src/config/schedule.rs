//! When the controller evaluates: a cron line, in UTC.

use serde::{Deserialize, Serialize};

use crate::util::clock::{self, Millis};

const DAYS: [&str; 8] = ["SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN"];

/// Six fields with seconds first, or a crontab line of five.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(try_from = "String", into = "String")]
pub struct Schedule {
    cron: Box<cron::Schedule>,
}

impl Schedule {
    /// The first run after `time`.
    pub fn after(&self, time: Millis) -> Option<Millis> {
        let whole_second = clock::date(time - time.rem_euclid(1000));
        self.cron.after(&whole_second).next().map(|next| next.timestamp_millis())
    }
}

impl Default for Schedule {
    fn default() -> Self {
        Self::try_from("*/15 * * * * *".to_owned()).expect("the default is valid")
    }
}

impl From<Schedule> for String {
    fn from(schedule: Schedule) -> Self {
        schedule.cron.to_string()
    }
}

impl TryFrom<String> for Schedule {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let mut fields: Vec<String> = text.split_whitespace().map(str::to_uppercase).collect();
        if fields.len() == 5 {
            let restricted = |field: &str| !field.starts_with(['*', '?']);
            if restricted(&fields[2]) && restricted(&fields[4]) {
                return Err("crontab runs on the day or the weekday, and this scheduler only on both; set one to *".into());
            }
            fields[4] =
                weekdays(&fields[4]).ok_or("a crontab weekday is 0 to 7, or a name such as MON")?;
            fields.insert(0, "0".into());
        } else if fields
            .get(5)
            .is_some_and(|weekday| weekday.contains(|c: char| c.is_ascii_digit()))
        {
            return Err("with six fields, weekday numbers differ from crontab's; use names, such as MON-FRI".into());
        }
        let line = if text.starts_with('@') { text.clone() } else { fields.join(" ") };
        let parsed = line.parse().map_err(|_| {
            format!("{text:?} is not a cron line; write second, minute, hour, day, month and weekday, as in \"*/15 * * * * *\"")
        })?;
        let schedule = Self { cron: Box::new(parsed) };
        schedule
            .after(clock::wall())
            .map(|_| schedule)
            .ok_or_else(|| format!("{text:?} never runs; check its day and month"))
    }
}

/// Spells out a crontab weekday field, where Sunday is 0 or 7. The cron crate counts it as 1.
fn weekdays(field: &str) -> Option<String> {
    let number = |day: &str| {
        DAYS.iter().position(|name| *name == day).or(day.parse().ok().filter(|&n| n <= 7))
    };
    let mut days = Vec::new();
    for part in field.split(',') {
        let (range, step) = part.split_once('/').unwrap_or((part, "1"));
        let (first, last) = match range.split_once('-') {
            _ if range == "*" || range == "?" => (0, 6),
            Some((first, "SUN")) => (number(first)?, 7),
            Some((first, last)) => (number(first)?, number(last)?),
            None => (number(range)?, if part.contains('/') { 7 } else { number(range)? }),
        };
        days.extend(
            (first..=last)
                .step_by(step.parse().ok().filter(|&step| step > 0)?)
                .map(|day| DAYS[day]),
        );
    }
    (!days.is_empty()).then(|| days.join(","))
}
