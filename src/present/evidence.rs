//! How far the formula behind a figure can be trusted.

use crate::assess::Situation;
use crate::model::{Checked, Deployment};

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
