//! Time-outs that are too short, and what to set them to.

use super::words;
use crate::assess::{Situation, TooTight};
use crate::model::Deployment;

/// None, if the time-out and the links are within the system's rules.
pub fn warnings(situation: &Situation, deployment: &Deployment) -> Vec<String> {
    let mut warnings = Vec::new();
    warnings.extend(situation.too_tight(deployment).map(|tight| too_tight(situation, &tight)));
    if let Some((trips, rule)) =
        situation.beyond_support(deployment).zip(situation.timeout_rule(deployment))
    {
        let limits = [("a mean", rule.max_mean_ms), ("a p99", rule.max_p99_ms)].into_iter();
        let limits: Vec<String> =
            limits.filter_map(|(what, ms)| Some(format!("{what} under {} ms", ms?))).collect();
        warnings.push(format!(
            "This system's makers ask for round trips with {}. {} has a mean of {:.0} and a p99 of {:.0}.",
            limits.join(" and "),
            words::links(situation, &[trips.link]),
            trips.mean,
            trips.p99
        ));
    }
    warnings
}

fn too_tight(situation: &Situation, tight: &TooTight) -> String {
    let TooTight { rule, worst, .. } = tight;
    let link = words::links(situation, &[worst.link]);
    let why = if tight.for_the_tail {
        format!(
            "the round trip {link} has a p99 of {:.0}, and it should span two of those",
            worst.p99
        )
    } else {
        format!(
            "the round trip {link} is {:.0}, and it should span {} of those",
            worst.typical, rule.round_trips
        )
    };
    let today = humantime::format_duration(situation.group.election_timeout);
    format!("The election time-out of {today} is too tight: {why}. {}", fix(tight))
}

fn fix(tight: &TooTight) -> String {
    let timeout = tight.timeout();
    if timeout > tight.rule.longest {
        let longest = humantime::format_duration(tight.rule.longest);
        return format!("It can be {longest} at most, so the replicas must be closer together.");
    }
    let timeout_ms = timeout.as_millis();
    let heartbeat_ms = timeout_ms / u128::from(tight.rule.round_trips.max(1));
    let values = [
        ("{timeout_ms}", timeout_ms),
        ("{timeout_s}", timeout_ms.div_ceil(1000)),
        ("{heartbeat_ms}", heartbeat_ms),
        ("{units}", tight.units.into()),
    ];
    let fill = |text: String, (name, value): (&str, u128)| text.replace(name, &value.to_string());
    values.into_iter().fold(tight.rule.fix.clone(), fill)
}
