//! Chooses what is worth knowing beside the figures.

use crate::advice::options::Assessment;
use crate::advice::policy::Policy;
use crate::advice::predict::timeouts::timeout_notes;
use crate::advice::state::{ClientLinks, ClusterState, findings};
use crate::cluster::Kind;
use crate::measure::network::Health;
use crate::measure::readings::Readings;
use crate::measure::readings::clients::{MeasuredRouting, Routing, UnseenReason};
use crate::measure::record::RequestCounts;
use crate::model::{
    CheckedAgainst, Commit, Deployment, Entry, Pair, Protocol, Replication, Response, SiteId,
};
use crate::report::{LinkName, Note};
use crate::search::SearchError;

const MOST_SITES: usize = 10;
/// Fewer requests than this say little of the workload.
const ENOUGH_REQUESTS: f64 = 200.0;
/// How far the share of writes may be from the configured one without a note.
const RATIO_TOLERANCE: f64 = 0.2;
/// Bursts under this many times the mean rate are not worth a mention.
const BURSTY: f64 = 1.5;

/// The notes that hold even while nothing can be predicted.
pub(super) fn on_replicas(state: &ClusterState) -> Vec<Note> {
    let ClusterState { readings, today, group, .. } = state;
    let mut notes = Vec::new();
    for site in today.sites() {
        if let Some(unread) = &readings.sites[site].unread {
            notes.push(Note::MetricsUnread { site: state.name(site), why: unread.why.clone() });
        }
    }
    for (site, own) in readings.sites.iter().enumerate() {
        let site = || state.name(site);
        notes.extend(own.log_missed.clone().map(|why| Note::LogLinesMissed { site: site(), why }));
        notes.extend(own.cgroup_unread.clone().map(|why| Note::CgroupUnread { site: site(), why }));
    }
    notes.extend(on_writes(readings));
    if group.why_members_unknown().is_some() {
        return notes;
    }
    notes.extend(other_write_ratio(state));
    let too_small =
        state.scenario.settings.unsafe_fast_quorum(today.protocol, today.replicas.len());
    notes.extend(too_small.map(Note::UnsafeFastQuorum));
    notes.extend(unsafe_failover(state.rule(), today));
    if !group.constraints.survive_region_loss {
        notes.extend(findings::vital_regions(state).map(Note::VitalRegions));
    }
    notes
}

/// How the logged keys were read, where that took a guess.
pub(super) fn on_writes(readings: &Readings) -> Vec<Note> {
    let Some(writes) = &readings.writes else { return Vec::new() };
    let unplaced = writes.unplaced_share();
    let mut notes = Vec::from_iter((unplaced >= 0.005).then_some(Note::WritesUnplaced(unplaced)));
    notes.extend(writes.had_copies.then_some(Note::WritesLoggedTwice));
    notes.extend((writes.burstiness >= BURSTY).then_some(Note::WritesBursty(writes.burstiness)));
    notes
}

fn other_write_ratio(state: &ClusterState) -> Option<Note> {
    let mut counted = None;
    for site in state.today.sites() {
        RequestCounts::add(&mut counted, state.readings.sites[site].requests);
    }
    let RequestCounts { writes, reads } = counted?;
    let (all, assumed) = (writes + reads?, state.group.workload.write_ratio);
    let counted = writes / all;
    (all >= ENOUGH_REQUESTS && (counted - assumed).abs() > RATIO_TOLERANCE)
        .then_some(Note::OtherWriteRatio { counted, assumed })
}

/// A note, if a failover could miss a commit.
pub fn unsafe_failover(rule: &Replication, deployment: &Deployment) -> Option<Note> {
    if rule.commit == Commit::ASYNCHRONOUS {
        return Some(Note::Asynchronous);
    }
    rule.raised_election(&deployment.replicas).map(Note::RaisedElection)
}

pub(super) fn on_observed_clients(state: &ClusterState) -> Vec<Note> {
    let Some(observed) = &state.readings.clients else { return Vec::new() };
    let mut weights = observed.flows.weights();
    weights.sort_by(|a, b| b.weight.total_cmp(&a.weight));
    let mut notes =
        Vec::from_iter(observed.flows.unmapped_share().map(|unmapped| Note::ClientShares {
            shares: weights.iter().map(|client| (state.name(client.site), client.weight)).collect(),
            unmapped,
            seconds: observed.flows.span_ms / 1e3,
        }));
    notes.extend(observed.routing.as_ref().map(|measured| routing(state, measured)));
    for (&site, why) in &observed.unseen {
        let counts_as_before =
            !observed.never_seen.contains(&site) && *why != UnseenReason::NothingListens;
        notes.push(Note::ClientsUnobserved {
            site: state.name(site),
            why: why.clone(),
            counts_as_before,
        });
    }
    notes
}

pub(super) fn routing(state: &ClusterState, measured: &MeasuredRouting) -> Note {
    let (entry, site) = match measured.closest {
        Routing::By(entry) => (entry, None),
        Routing::To(site) => (Entry::Leader, Some(state.name(site))),
    };
    Note::ClientRouting { entry, site, explains: measured.explains, fits: measured.fits }
}

/// What the figures leave out, and what narrows the options.
pub(super) fn on_options(assessment: &Assessment) -> Vec<Note> {
    let Policy { state, evaluator, full } = *assessment.policy;
    let ClusterState { network, today, .. } = state;
    let mut notes = timeout_notes(state, today);
    let about = |note: fn(Vec<String>) -> Note, sites: &[SiteId]| {
        (!sites.is_empty()).then(|| note(state.names(sites)))
    };
    notes.extend(about(Note::ClientsUnserved, &state.unserved_clients()));
    notes.extend(about(Note::ClientsLastKnown, &state.clients_with(ClientLinks::LastKnown)));
    notes
        .extend(about(Note::ClientsNeverMeasured, &state.clients_with(ClientLinks::NeverMeasured)));
    // A member's unfitness is a problem of its own.
    let candidates = state.unfit.iter().filter(|(site, _)| !today.sites().contains(site));
    for (&site, reasons) in candidates.take(MOST_SITES) {
        notes.push(Note::UnfitCandidate { site: state.name(site), reasons: reasons.clone() });
    }
    let directions = network.matrix.pairs().flat_map(|Pair { a, b }| [(a, b), (b, a)]);
    let stuck = directions.filter(|&(from, to)| {
        network.health(from, to) == Health::Dead && network.is_stuck(from, to)
    });
    let stuck: Vec<LinkName> = stuck.map(|(from, to)| [state.name(from), state.name(to)]).collect();
    notes.extend((!stuck.is_empty()).then_some(Note::StuckProbers(stuck)));
    let lossy = network.matrix.pairs().filter(|&link| network.is_lossy(link));
    let lossy: Vec<LinkName> = lossy.map(|link| state.link_name(link)).collect();
    notes.extend((!lossy.is_empty()).then_some(Note::LossyLinks(lossy)));
    if !state.group.constraints.caps_allow(&evaluator.scenario_for(today), today) {
        notes.push(Note::OverLatencyCap);
    }
    notes.extend(unplaced(assessment));
    notes.extend(about(Note::FullSites, full));
    if today.leads_from_outside_fast_set() && state.leader_is_known() {
        notes.push(Note::LeaderOutsideFastSet(state.layout(today)));
    }
    let against = assessment.today.checked;
    notes.extend(
        (against < CheckedAgainst::Implementation)
            .then_some(Note::CheckedAgainst { protocol: today.protocol, against }),
    );
    notes.extend(unknown_execution(state, &state.group.protocols));
    notes
}

fn unplaced(assessment: &Assessment) -> Vec<Note> {
    let state = assessment.policy.state;
    // That the rule refuses a protocol is no news to an owner who would never switch.
    let may_switch = assessment.options.get(&Kind::Protocol).is_some_and(|each| each.wanted);
    let mut unplaced: Vec<_> = assessment.unplaced().collect();
    unplaced.retain(|&(protocol, _)| {
        may_switch || state.scenario.settings.why_unsupported(protocol).is_none()
    });
    let note = |alike: &[(Protocol, &SearchError)]| {
        let (_, why) = alike[0];
        Note::NoPlacement {
            protocols: alike.iter().map(|&(protocol, _)| protocol).collect(),
            why: why.clone(),
            unfit: state.unfit.keys().map(|&site| state.name(site)).collect(),
        }
    };
    unplaced.chunk_by(|(_, one), (_, other)| one == other).map(note).collect()
}

/// A note, if clients wait for the result, and some of these protocols take a time over it that
/// nobody has measured.
pub(super) fn unknown_execution(state: &ClusterState, protocols: &[Protocol]) -> Option<Note> {
    let workload = &state.group.workload;
    let mut protocols = protocols.to_vec();
    protocols.retain(|protocol| {
        !protocol.has_known_execution_delay() && !workload.execution_delay.contains_key(protocol)
    });
    let &first = protocols.first().filter(|_| workload.response == Response::Full)?;
    let assumed = state.scenario.settings.execution_delay(first);
    Some(Note::ExecutionDelayUnknown { protocols, assumed })
}
