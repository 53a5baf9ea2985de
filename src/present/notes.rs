//! What is worth knowing, and is no alert.

use super::{problems, shapes, standings, switch, timeouts, words};
use crate::assess::{Assessment, Situation};
use crate::cluster::Kind;
use crate::formats::names;
use crate::measure::network::Health;
use crate::measure::record::Requests;
use crate::model::Pair;

const MOST_SITES: usize = 10;
/// Fewer requests than this say little of the workload.
const ENOUGH_REQUESTS: f64 = 200.0;
/// How far the share of writes may be from the configured one without a note.
const RATIO_TOLERANCE: f64 = 0.2;

/// Those that hold even while nothing can be priced.
pub fn on_replicas(situation: &Situation) -> Vec<String> {
    let mut notes = Vec::new();
    for site in situation.today.sites() {
        if let Some(unread) = &situation.readings.sites[site].unread {
            let name = situation.name(site);
            notes.push(format!(
                "The agent at {name} cannot read its replica's metrics at {}.",
                unread.why
            ));
        }
    }
    for (site, own) in situation.readings.sites.iter().enumerate() {
        let name = situation.name(site);
        if let Some(why) = &own.log_missed {
            notes.push(format!("The agent at {name} may have missed lines of {why}."));
        }
        if let Some(why) = &own.cgroup_unread {
            notes.push(format!(
                "The agent at {name} cannot tell if its replica is starved of CPU: {why}."
            ));
        }
    }
    notes.extend(switch::on_writes(situation));
    if situation.group.unfollowed().is_some() {
        return notes;
    }
    notes.extend(other_mix(situation));
    notes.extend(unsafe_quorum(situation));
    notes.extend(shapes::raised_election(
        &situation.scenario.settings.replication,
        &situation.today,
    ));
    if !situation.group.constraints.survive_region_loss {
        notes.extend(problems::vital_regions(situation));
    }
    notes
}

/// Says so if the replicas count another share of writes than advice assumes.
fn other_mix(situation: &Situation) -> Option<String> {
    let mut counted = None;
    for site in situation.today.sites() {
        Requests::add(&mut counted, situation.readings.sites[site].requests);
    }
    let Requests { writes, reads } = counted?;
    let (all, assumed) = (writes + reads?, situation.group.workload.write_ratio);
    let share = writes / all;
    (all >= ENOUGH_REQUESTS && (share - assumed).abs() > RATIO_TOLERANCE).then(|| {
        format!(
            "Writes are {share:.2} of the requests that the replicas count, and advice assumes \
             {assumed}. If reads matter too, set workload.write_ratio."
        )
    })
}

pub fn on_options(assessment: &Assessment) -> Vec<String> {
    let situation = assessment.situation;
    let mut notes = timeouts::warnings(situation, &situation.today);
    if !situation.unserved.is_empty() {
        let clients = words::sites(situation, &situation.unserved);
        notes
            .push(format!("Clients at {clients} reach no quorum, and are left out of every mean."));
    }
    if !situation.unseen.is_empty() {
        let clients = words::sites(situation, &situation.unseen);
        notes.push(format!(
            "Clients at {clients} cannot be measured, and count with their last known round trips."
        ));
    }
    if !situation.never_seen.is_empty() {
        let clients = words::sites(situation, &situation.never_seen);
        notes.push(format!(
            "Clients at {clients} were never measured, and are left out of every mean. If they \
             have gone, take them out of workload.clients."
        ));
    }
    // A replica's unfitness is a problem of its own.
    let candidates = situation.unfit.keys().filter(|site| !situation.today.sites().contains(site));
    for &site in candidates.take(MOST_SITES) {
        let why = standings::all_unfit(situation, site);
        notes.push(format!("No replica is proposed at {}: it {why}.", situation.name(site)));
    }
    notes.extend(stuck_probers(situation));
    let network = situation.network;
    let lossy: Vec<Pair> = network.matrix.pairs().filter(|&pair| network.is_lossy(pair)).collect();
    if !lossy.is_empty() {
        notes.push(format!(
            "Lossy links rule some options out: {}.",
            words::links(situation, &lossy)
        ));
    }
    if situation.exceeds_a_cap() {
        notes.push("Today's deployment exceeds a latency cap in [advice].".into());
    }
    // That the rule refuses a protocol is no news to an owner who would never switch.
    let may_switch = assessment.options.get(&Kind::Protocol).is_some_and(|each| each.wanted);
    let mut unplaced: Vec<_> = assessment.unplaced().collect();
    unplaced.retain(|&(protocol, _)| {
        may_switch || situation.scenario.settings.refusal(protocol).is_none()
    });
    let unfit: Vec<_> = situation.unfit.keys().copied().collect();
    let left_out = match unfit.is_empty() {
        true => String::new(),
        false => format!(" The search leaves out {}, as unfit.", words::sites(situation, &unfit)),
    };
    for alike in unplaced.chunk_by(|(_, one), (_, other)| one == other) {
        let protocols = names::list(alike.iter().map(|(protocol, _)| protocol.name()));
        let (_, why) = alike[0];
        notes.push(format!("For {protocols}, {why}.{left_out}"));
    }
    notes
}

fn stuck_probers(situation: &Situation) -> Option<String> {
    let network = situation.network;
    let mut stuck = Vec::new();
    for Pair { a, b } in network.matrix.pairs() {
        for (source, target) in [(a, b), (b, a)] {
            if network.health(source, target) == Health::Dead && network.is_stuck(source, target) {
                stuck.push(format!(
                    "from {} to {}",
                    situation.name(source),
                    situation.name(target)
                ));
            }
        }
    }
    let probes = names::list(&stuck);
    (!stuck.is_empty()).then(|| {
        format!("Probes {probes} get no answer. Those the other way do, so the fault is taken to be the prober's.")
    })
}

/// A cluster that runs with one is still priced.
pub fn unsafe_quorum(situation: &Situation) -> Option<String> {
    let Situation { scenario, today, .. } = situation;
    let why = scenario.settings.unsafe_fast_quorum(today.protocol, today.replicas.len())?;
    Some(format!("Today's cluster can lose committed writes: {why}."))
}
