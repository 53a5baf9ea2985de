//! What a switch of protocol rests on, and what it takes.

use super::fast_sets;
use crate::assess::{Assumption, Premise, Situation};
use crate::formats::names;
use crate::measure::slow_path::estimate::{Estimate, Source};
use crate::model::{Deployment, Entry, Protocol};
use crate::util::clock;

/// Bursts under this many times the mean rate are not worth a mention.
const BURSTY: f64 = 1.5;

/// A source in a few words, with its age if it has one.
pub fn source(estimate: Estimate) -> String {
    let age = estimate.age_seconds.map(|age| format!(" from {} ago", clock::span(age)));
    estimate.source.name().to_owned() + &age.unwrap_or_default()
}

/// What p_slow is taken to be, and why.
pub fn p_slow(situation: &Situation, deployment: &Deployment) -> String {
    let ratios = situation.ratios(deployment);
    let Estimate { p_slow, low, high, .. } = ratios.all;
    let is_corrected = || situation.forecast_p_slow(deployment).is_some();
    let source = match ratios.all.source {
        Source::Measured => "measured in its logs".into(),
        Source::Inferred => "inferred from load".into(),
        Source::Forecast => "forecast from the keys written".into(),
        Source::Remembered if is_corrected() => {
            format!("{}, and moved by as much as the forecast has since", source(ratios.all))
        }
        Source::Remembered => source(ratios.all),
        Source::Prior if ratios.is_a_guess => {
            "the default prior alone: nothing has been measured".into()
        }
        Source::Prior => "the configured prior alone: nothing has been measured".into(),
    };
    format!(
        "{}'s p_slow is taken as {p_slow:.2} ({low:.2}–{high:.2}), {source}.",
        deployment.protocol
    )
}

/// How the logged keys were read, where that took a guess.
pub fn on_writes(situation: &Situation) -> Vec<String> {
    let Some(writes) = &situation.readings.writes else { return Vec::new() };
    let mut lines = Vec::new();
    let unplaced = writes.unplaced_share();
    if unplaced >= 0.005 {
        lines.push(format!(
            "{:.0} % of the logged writes name no known site, so the forecast spreads them over the \
             clients by weight. A group named client in the key rule would place them.",
            unplaced * 100.0
        ));
    }
    if writes.had_copies {
        lines.push("Several replicas log the same writes, and each is counted once.".into());
    }
    if writes.burstiness >= BURSTY {
        lines.push(format!(
            "Writes come in bursts of {:.1} times their mean rate, and the forecast takes all \
             sites to burst together.",
            writes.burstiness
        ));
    }
    lines
}

/// How to get evidence of a protocol's p_slow.
pub fn what_to_measure(protocol: Protocol, is_running: bool) -> String {
    let how = if is_running {
        "count its fast and slow commits with replica.rules"
    } else if protocol.collisions().is_some() {
        "log each write's key and capture it with replica.rules, or run `quorumscope forecast` on a trace"
    } else {
        "run it on a share of your traffic and count its commits with `quorumscope slow-path`"
    };
    format!("To measure {protocol}'s, {how}. If you know it, set workload.p_slow.")
}

pub fn assumption(assumption: &Assumption, protocol: Protocol) -> String {
    let Assumption { premise, otherwise_ms, gain_otherwise_ms, worst_client } = assumption;
    let what = match premise {
        Premise::EarlyAck => {
            "early acknowledgement, which an implementation may leave off (model.early_ack)".into()
        }
        Premise::Thrifty => "that a replica sends only to its fast quorum (model.thrifty)".into(),
        Premise::SmallFastQuorum => {
            format!(
                "{protocol}'s usual fast quorum, and not all replicas but one (model.fast_quorum)"
            )
        }
        Premise::StatusResponse => {
            "that clients wait for the commit, and not for the result (workload.response)".into()
        }
        Premise::EntryAtLeader => {
            "that clients go to the leader, and not to any replica (cluster.entry)".into()
        }
    };
    let side = if *gain_otherwise_ms >= 0.0 { "faster" } else { "slower" };
    let loser = worst_client.as_ref().map(|client| {
        format!(
            ", and {} goes from {:.0} to {:.0} ms",
            client.site, client.today_ms, client.otherwise_ms
        )
    });
    format!(
        "It assumes {what}. Otherwise it takes {otherwise_ms:.1} ms, {:.1} ms {side} than today{}.",
        gain_otherwise_ms.abs(),
        loser.unwrap_or_default()
    )
}

/// All that must change in quorumscope's own configuration after a switch to `to`.
pub fn settings(situation: &Situation, to: &Deployment) -> String {
    let (from, then) = (situation.layout(&situation.today), situation.layout(to));
    let mut changes = vec![format!("set cluster.protocol = \"{}\"", to.protocol)];
    for (key, old, new) in [
        ("replicas", &from.replicas, &then.replicas),
        ("witnesses", &from.witnesses, &then.witnesses),
        ("learners", &from.learners, &then.learners),
    ] {
        let is_same = old.len() == new.len() && old.iter().all(|site| new.contains(site));
        changes.extend((!is_same).then(|| format!("set cluster.{key} = {new:?}")));
    }
    match &then.leader {
        Some(leader) => changes.push(format!("set cluster.leader = {leader:?}")),
        None => {
            changes.extend(situation.group.today.leader.map(|_| "remove cluster.leader".into()))
        }
    }
    changes.extend(fast_sets::setting(&from, &then));
    if situation.faults_set_for(&situation.today).is_some() && !to.protocol.sets_faults() {
        changes.push("remove cluster.faults".into());
    }
    if from.entry != Entry::Leader || from.entry_site.is_some() {
        changes.push("remove cluster.entry".into());
    }
    let mut model = Vec::new();
    for assumption in situation.assumptions(to) {
        match assumption.premise {
            Premise::EarlyAck => model.push("model.early_ack"),
            Premise::Thrifty => model.push("model.thrifty"),
            Premise::SmallFastQuorum => model.push("model.fast_quorum"),
            Premise::StatusResponse => model.push("workload.response"),
            Premise::EntryAtLeader => {}
        }
    }
    if situation.group.workload.overhead.ms() > 0.0 {
        model.push("model.overhead_ms");
    }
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
