//! How to make a change, as numbered instructions.

use super::procedure::Procedure;
use super::{fast_sets, shapes};
use crate::assess::{Action, NoSafeSteps, Situation, Step};
use crate::cluster::Kind;
use crate::model::{Deployment, Role, Slot};
use crate::systems::Playbook;

pub const UPDATE_CONFIGURATION: &str =
    "Update [cluster] in quorumscope's configuration, and reload it.";

pub fn instructions(
    situation: &Situation,
    kind: Kind,
    to: &Deployment,
    playbook: &Playbook,
) -> Vec<String> {
    match kind {
        Kind::Routing => {
            vec!["Point clients at the leader, and have them follow it when it moves.".into()]
        }
        Kind::Leader | Kind::Role | Kind::Placement => in_order(situation, to, playbook)
            .unwrap_or_else(|why| vec![format!("Do not make this change yet: {why}.")]),
        Kind::Protocol => vec![
            format!("Start a second cluster: {}.", situation.layout(to)),
            "Copy the data, and check its latency under a share of real traffic.".into(),
            "Move the clients over, then retire the old cluster.".into(),
        ],
    }
}

/// The changes of members and leader that lead to `to`, a sentence or two each.
pub fn in_order(
    situation: &Situation,
    to: &Deployment,
    playbook: &Playbook,
) -> Result<Vec<String>, NoSafeSteps> {
    let steps = situation.steps(to)?;
    let (mut lines, mut procedure) = (Vec::new(), Procedure::new(situation, playbook));
    for (index, &Step { action, exposed_to, needs_joint_quorum }) in steps.iter().enumerate() {
        let own = procedure.steps(action);
        lines.extend(own.unwrap_or_else(|| vec![instruction(situation, action, &procedure)]));
        procedure.advance(action);
        let mut line = String::new();
        if needs_joint_quorum {
            line += " The old and new quorums need not meet, so this is safe only as a joint reconfiguration.";
        }
        if let Some(site) = exposed_to {
            let region = situation.scenario.matrix.sites()[site].region_name();
            let when = if index + 1 < steps.len() { "Until the next step" } else { "From then on" };
            line +=
                &format!(" {when}, fault tolerance is lower: losing {region} loses the quorum.");
        }
        // Nothing may follow a command on its line.
        match lines.last_mut() {
            Some(last) if last.ends_with('.') => *last += &line,
            _ => lines.extend(line.strip_prefix(' ').map(String::from)),
        }
    }
    if to.has_other_fast_set_than(&situation.today) {
        fast_sets::add_steps(
            &mut lines,
            &situation.layout(&situation.today),
            &situation.layout(to),
        );
    }
    Ok(lines)
}

fn instruction(situation: &Situation, action: Action, procedure: &Procedure) -> String {
    let name = |site| situation.name(site);
    let noun = |role: Role| if role.leads() { "replica" } else { role.name() };
    let is_shared =
        |slot: Slot| situation.today.slots().iter().filter(|&&other| other == slot).count() > 1;
    let is_plain = situation.scenario.settings.replication.is_plain_majority();
    match action {
        Action::Add(Slot { site, role }) if is_plain || !role.votes() => {
            format!("Add a {} at {}, and wait until it has caught up.", noun(role), name(site))
        }
        Action::Add(Slot { site, role }) => format!(
            "Add a {} at {}, and let writes wait for it only once it has caught up.",
            noun(role),
            name(site)
        ),
        Action::Remove(slot) if is_shared(slot) => {
            format!(
                "Remove one {} at {}, which must not be the leader.",
                noun(slot.role),
                name(slot.site)
            )
        }
        Action::Remove(Slot { site, role }) => {
            format!("Remove the {} at {}.", noun(role), name(site))
        }
        Action::RemoveDead(Slot { site, role }) => {
            format!("Remove the {} at {}, which is down.", noun(role), name(site))
        }
        Action::Make(Slot { site, role: from }, to) => {
            let wait = match (from, to) {
                (Role::Learner, _) => ", once it has caught up",
                (Role::Witness, _) => ", and wait until it has the data",
                (Role::Voter, _) => ", or remove it and add it again as one",
            };
            format!("{}{wait}.", shapes::make(name(site), from, to))
        }
        Action::Synchronize(site) => format!("Make {} a synchronous standby.", name(site)),
        Action::Lead(site) => match procedure.command_to(site) {
            Some(command) => format!("Move the leader to {}: {command}", name(site)),
            None => format!("Move the leader to {}.", name(site)),
        },
    }
}
