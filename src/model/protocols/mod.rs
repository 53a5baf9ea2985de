//! One file a protocol. In every formula `c` is the client, `l` the leader and `r` a replica.

mod domino;
mod epaxos;
mod fastpaxos;
mod mencius;
mod multipaxos;
mod raft;

use super::facts::Facts;
use super::view::{Time, View, least};
use super::{ModelSet, Protocol, Reads, SiteId};

pub(super) fn facts(protocol: Protocol) -> Facts {
    match protocol {
        Protocol::MultiPaxos => multipaxos::FACTS,
        Protocol::Mencius => mencius::FACTS,
        Protocol::FastPaxos => fastpaxos::FACTS,
        Protocol::Domino => domino::FACTS,
        Protocol::EPaxos => epaxos::FACTS,
        Protocol::Raft => raft::FACTS,
    }
}

/// The mean over reads and writes. A kind that is never sent needs none of its links.
pub(super) fn request<T: Time>(v: &View<T>, c: SiteId) -> T {
    let writes = v.settings.write_ratio;
    let mut time = T::hop(c, c, v.settings.overhead);
    if writes > 0.0 {
        let execution = T::hop(c, c, v.settings.execution_delay(v.deployment.protocol));
        time = time + (write(v, c) + execution) * writes;
    }
    if writes < 1.0 {
        time = time + read(v, c) * (1.0 - writes);
    }
    time
}

fn write<T: Time>(v: &View<T>, c: SiteId) -> T {
    use ModelSet::{Paper, Refined};
    // Only leaderless protocols lack a leader here, and they do not read it.
    let l = v.deployment.leader.unwrap_or(c);
    match (v.deployment.protocol, v.settings.model) {
        (Protocol::MultiPaxos, Paper) => multipaxos::paper(v, l, c),
        (Protocol::MultiPaxos, Refined) => multipaxos::refined(v, l, c),
        (Protocol::Mencius, Paper) => mencius::paper(v, c),
        (Protocol::Mencius, Refined) => mencius::refined(v, c),
        (Protocol::FastPaxos, Paper) => fastpaxos::paper(v, l, c),
        (Protocol::FastPaxos, Refined) => fastpaxos::refined(v, l, c),
        (Protocol::Domino, Paper) => domino::paper(v, l, c),
        (Protocol::Domino, Refined) => domino::refined(v, l, c),
        (Protocol::EPaxos, Paper) => epaxos::paper(v, c),
        (Protocol::EPaxos, Refined) => epaxos::refined(v, c),
        (Protocol::Raft, _) => raft::write(v, l, c),
    }
}

fn read<T: Time>(v: &View<T>, c: SiteId) -> T {
    let leader = v.deployment.leader.filter(|_| v.deployment.protocol.has_leader());
    match (v.settings.reads, leader) {
        (Reads::Local, _) => least(v.replicas().map(|r| v.trip(c, r))),
        (Reads::Leader, Some(l)) => v.trip(c, l),
        (Reads::Quorum | Reads::Leader, _) => v.maj(c),
        (Reads::Consensus, _) => {
            v.conflicts.set(false);
            write(v, c)
        }
    }
}
