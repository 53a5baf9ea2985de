//! One client's mean request: its protocol's write, the chosen kind of read, and the fixed delays.

use std::cell::Cell;
use std::marker::PhantomData;

use super::choices::Reads;
use super::deployment::Deployment;
use super::error::ModelError;
use super::facts::EntryPoint;
use super::matrix::RttMatrix;
use super::settings::Settings;
use super::site::SiteId;
use super::view::{Link, Time, View, least};

/// The mean over reads and writes. A kind that is never sent needs none of its links.
pub(super) fn price<T: Time>(
    matrix: &RttMatrix,
    settings: &Settings,
    deployment: &Deployment,
    client: SiteId,
) -> Result<T, ModelError> {
    let Deployment { protocol, rule, entry, .. } = *deployment;
    let view: View<T> = View {
        matrix,
        roster: deployment.roster(),
        fast_quorum: settings.fast_quorum_under(rule, protocol, deployment.replicas.len()),
        tuning: settings.tuning(protocol),
        variant: settings.variant(),
        entry,
        conflicts: Cell::new(true),
        unknown: Cell::new(None),
        time: PhantomData,
    };
    let writes = settings.write_ratio;
    let mut time = T::hop(client, client, settings.overhead);
    if writes > 0.0 {
        let execution = T::hop(client, client, settings.execution_delay(protocol));
        time = time + (write(&view, deployment, client) + execution) * writes;
    }
    if writes < 1.0 {
        time = time + read(&view, deployment, settings.reads, client) * (1.0 - writes);
    }

    let name = |site: SiteId| matrix.name(site).to_owned();
    match view.unknown.get() {
        Some(Link { from, to }) => Err(ModelError::UnknownLink(name(from), name(to))),
        None if time.value().is_finite() => Ok(time),
        None => Err(ModelError::NoQuorum(name(client))),
    }
}

fn write<T: Time>(v: &View<T>, deployment: &Deployment, c: SiteId) -> T {
    // Only leaderless protocols lack a leader here, and they do not read it.
    deployment.protocol.write(v, deployment.leader.unwrap_or(c), c)
}

fn read<T: Time>(v: &View<T>, deployment: &Deployment, reads: Reads, c: SiteId) -> T {
    let leader = deployment.leader.filter(|_| deployment.protocol.has_leader());
    let nearest = || least(v.replicas().map(|r| v.trip(c, r)));
    match (reads, leader) {
        (Reads::Local, _) => nearest(),
        (Reads::Entry, _) => match deployment.entry_point() {
            EntryPoint::Leader => leader.map_or_else(T::never, |l| v.trip(c, l)),
            EntryPoint::Nearest => nearest(),
            EntryPoint::Any => v.via_any(c, |r| v.trip(c, r)),
        },
        (Reads::Leader, Some(l)) => v.trip(c, l),
        (Reads::Quorum | Reads::Leader, _) => v.quorum(c),
        (Reads::Consensus, _) => {
            v.conflicts.set(false);
            write(v, deployment, c)
        }
    }
}
