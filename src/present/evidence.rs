//! How far the formula behind a figure can be trusted.

use crate::assess::Situation;
use crate::formats::names;
use crate::model::{Checked, Deployment, Protocol, Response};

/// A sentence on what this deployment's formula has been checked against.
pub fn checked(situation: &Situation, deployment: &Deployment) -> String {
    let protocol = deployment.protocol;
    match situation.checked(deployment) {
        Checked::Implementation => {
            format!("{protocol}'s formula has been checked against a running implementation.")
        }
        Checked::Simulation if protocol.has_been_run() => format!(
            "For a deployment like this, {protocol}'s formula has been checked only against a \
             simulation, and not against a running implementation."
        ),
        Checked::Simulation => format!(
            "{protocol}'s formula has been checked only against a simulation, and not against a \
             running implementation."
        ),
        Checked::Nothing => format!(
            "For a deployment like this, {protocol}'s formula has not been checked at all: the \
             simulation has no witnesses, shared sites or disk time."
        ),
    }
}

/// A sentence, if a switch must allow for more than the models' usual error.
pub fn wider_margin(checked: Checked) -> Option<String> {
    let how = match checked {
        Checked::Implementation => return None,
        Checked::Simulation => "has been checked only against a simulation",
        Checked::Nothing => "has not been checked for such a deployment",
    };
    Some(format!(
        "Its formula {how}, so the threshold includes {} times advice.protocol_margin_ms.",
        checked.error_factor()
    ))
}

/// A sentence, if clients wait for the result, and some of these take a time that nobody measured.
pub fn unknown_execution(situation: &Situation, protocols: &[Protocol]) -> Option<String> {
    let workload = &situation.group.workload;
    let mut unknown = protocols.to_vec();
    unknown.retain(|protocol| {
        !protocol.has_known_execution_delay() && !workload.execution_delay.contains_key(protocol)
    });
    let &first = unknown.first().filter(|_| workload.response == Response::Full)?;
    Some(format!(
        "The execution delay of {} is unknown, and is taken as {} ms. If you know it, set \
         model.execution_delay_ms.",
        names::list(unknown.iter().map(|protocol| protocol.name())),
        situation.scenario.settings.execution_delay(first).ms()
    ))
}
