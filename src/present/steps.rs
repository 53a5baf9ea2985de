//! How to make a change, as numbered instructions.

use crate::assess::{Situation, Step};
use crate::group::Kind;
use crate::model::Deployment;

pub const UPDATE_CONFIGURATION: &str =
    "Update [cluster] in quorumscope's configuration, and reload it.";

/// `command` moves the leader, if the system has one that does.
pub fn instructions(
    situation: &Situation,
    kind: Kind,
    to: &Deployment,
    command: Option<&str>,
) -> Vec<String> {
    match kind {
        Kind::Routing => {
            vec!["Point clients at the leader, and have them follow it when it moves.".into()]
        }
        Kind::Leader | Kind::Placement => situation
            .steps(to)
            .into_iter()
            .map(|step| instruction(situation, step, command))
            .collect(),
        Kind::Protocol => vec![
            format!("Start a second cluster: {}.", situation.layout(to)),
            "Copy the data, and check its latency under a share of real traffic.".into(),
            "Move the clients over, then retire the old cluster.".into(),
        ],
    }
}

fn instruction(situation: &Situation, step: Step, command: Option<&str>) -> String {
    let name = |site| situation.name(site);
    match step {
        Step::Add(site) => {
            format!("Add a replica at {}, and wait until it has caught up.", name(site))
        }
        Step::Remove(site) => format!("Remove the replica at {}.", name(site)),
        Step::RemoveDead(site) => format!("Remove the replica at {}, which is down.", name(site)),
        Step::Lead(site) => match command {
            Some(command) => format!("Move the leader to {}: {command}", name(site)),
            None => format!("Move the leader to {}.", name(site)),
        },
    }
}
