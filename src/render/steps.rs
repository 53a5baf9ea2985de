//! How to make a change, as numbered instructions.

use std::fmt::{self, Display, Formatter};

use super::layouts::{fast_set_change, make};
use crate::cluster::Layout;
use crate::formats::names;
use crate::model::{Entry, Role};
use crate::report::{
    Instruction, Lines, MemberAction, MemberStep, NoSafeSteps, Premise, Reconfiguration,
};

impl Lines for Instruction {
    fn lines(&self) -> Vec<String> {
        match self {
            Self::PointClientsAtLeader => {
                vec!["Point clients at the leader, and have them follow it when it moves.".into()]
            }
            Self::Steps { steps, fast_set } => {
                let mut lines = member_steps(steps);
                if let Some(change) = fast_set {
                    add_fast_set_steps(&mut lines, &change.from, &change.to);
                }
                lines
            }
            Self::NotYet(why) => vec![format!("Do not make this change yet: {why}.")],
            Self::StartSecondCluster(layout) => vec![
                format!("Start a second cluster: {layout}."),
                "Copy the data, and check its latency under a share of real traffic.".into(),
                "Move the clients over, then retire the old cluster.".into(),
            ],
            Self::UpdateConfiguration => {
                vec!["Update [cluster] in quorumscope's configuration, and reload it.".into()]
            }
            Self::UpdateFastSet(sites) => vec![format!(
                "Update [cluster] in quorumscope's configuration, {}, and reload it.",
                fast_set_setting(sites)
            )],
            Self::Reconfigure(change) => vec![reconfiguration(change)],
        }
    }
}

impl Display for NoSafeSteps {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NoQuorum => "too few of today's replicas work to commit a change",
            Self::TargetIsDown => "it needs a site that is down",
            Self::NoOrder => "too few replicas work to keep a quorum while the members change",
        })
    }
}

/// A sentence or two for each step.
fn member_steps(steps: &[MemberStep]) -> Vec<String> {
    let mut lines = Vec::new();
    for (index, step) in steps.iter().enumerate() {
        lines.extend(step.own.clone().unwrap_or_else(|| vec![member_step(step)]));
        let mut warnings = Vec::new();
        if step.needs_joint_quorum {
            warnings.push("The old and new quorums need not meet, so this is safe only as a joint reconfiguration.".into());
        }
        if let Some(region) = &step.exposed_to {
            let when = if index + 1 < steps.len() { "Until the next step" } else { "From then on" };
            warnings.push(format!(
                "{when}, fault tolerance is lower: losing {region} loses the quorum."
            ));
        }
        match lines.last_mut() {
            _ if warnings.is_empty() => {}
            // Nothing may follow a command on its line.
            Some(last) if last.ends_with('.') => *last += &format!(" {}", warnings.join(" ")),
            _ => lines.push(warnings.join(" ")),
        }
    }
    lines
}

fn member_step(MemberStep { site, action, .. }: &MemberStep) -> String {
    let noun = |role: &Role| if role.leads() { "replica" } else { role.name() };
    match action {
        MemberAction::Add { role, counts_at_once: true } => {
            format!("Add a {} at {site}, and wait until it has caught up.", noun(role))
        }
        MemberAction::Add { role, .. } => format!(
            "Add a {} at {site}, and let writes wait for it only once it has caught up.",
            noun(role)
        ),
        MemberAction::Remove { role, is_shared: true } => {
            format!("Remove one {} at {site}, which must not be the leader.", noun(role))
        }
        MemberAction::Remove { role, .. } => format!("Remove the {} at {site}.", noun(role)),
        MemberAction::RemoveDead(role) => {
            format!("Remove the {} at {site}, which is down.", noun(role))
        }
        &MemberAction::ChangeRole { from, to } => {
            let wait = match from {
                Role::Learner => ", once it has caught up",
                Role::Witness => ", and wait until it has the data",
                Role::Voter => ", or remove it and add it again as one",
            };
            format!("{}{wait}.", make(site, from, to))
        }
        MemberAction::Synchronize => format!("Make {site} a synchronous standby."),
        MemberAction::Lead { command: Some(command) } => {
            format!("Move the leader to {site}: {command}")
        }
        MemberAction::Lead { command: None } => format!("Move the leader to {site}."),
    }
}

/// Puts the change of fast set around the other steps. The old set goes before any of them, which may
/// take a member or the leader out of it, and the new one comes once its members are there.
fn add_fast_set_steps(steps: &mut Vec<String>, from: &Layout, to: &Layout) {
    let step = |from: &Layout, to: &Layout| fast_set_change(from, to).map(|change| change + ".");
    if steps.is_empty() {
        return steps.extend(step(from, to));
    }
    let with_none = Layout { fast_set: Vec::new(), ..from.clone() };
    steps.splice(..0, step(from, &with_none));
    steps.extend(step(&with_none, to));
}

/// What to write in the configuration, as a clause.
fn fast_set_setting(sites: &[String]) -> String {
    match sites {
        [] => "remove cluster.fast_set".into(),
        _ => format!("set cluster.fast_set = {sites:?}"),
    }
}

fn reconfiguration(change: &Reconfiguration) -> String {
    let Reconfiguration { from, to, .. } = change;
    let mut changes = vec![format!("set cluster.protocol = \"{}\"", to.protocol)];
    for (key, old, new) in [
        ("replicas", &from.replicas, &to.replicas),
        ("witnesses", &from.witnesses, &to.witnesses),
        ("learners", &from.learners, &to.learners),
    ] {
        let is_same = old.len() == new.len() && old.iter().all(|site| new.contains(site));
        changes.extend((!is_same).then(|| format!("set cluster.{key} = {new:?}")));
    }
    match &to.leader {
        Some(leader) => changes.push(format!("set cluster.leader = {leader:?}")),
        None => changes.extend(change.names_leader.then(|| "remove cluster.leader".into())),
    }
    changes.extend((from.fast_set != to.fast_set).then(|| fast_set_setting(&to.fast_set)));
    if change.drops_faults {
        changes.push("remove cluster.faults".into());
    }
    if from.entry != Entry::Leader || from.entry_site.is_some() {
        changes.push("remove cluster.entry".into());
    }
    let setting = |premise: &Premise| match premise {
        Premise::EarlyAck => Some("model.early_ack"),
        Premise::Thrifty => Some("model.thrifty"),
        Premise::SmallFastQuorum => Some("model.fast_quorum"),
        Premise::StatusResponse => Some("workload.response"),
        Premise::EntryAtLeader => None,
    };
    let mut model: Vec<&str> = change.premises.iter().filter_map(setting).collect();

    model.extend(change.has_overhead.then_some("model.overhead_ms"));
    changes.extend(
        (!model.is_empty()).then(|| format!("match {} to the new system", names::list(model))),
    );
    let outcomes =
        if to.protocol.has_slow_path() { ", with rules for its fast and slow commits" } else { "" };
    changes.push(format!(
        "point [replica] at the new system's preset, log, metrics and cgroup{outcomes}"
    ));
    format!(
        "In quorumscope's configuration, {}. Then reload the controller and every agent.",
        changes.join("; ")
    )
}
