use super::situation::{Situation, State};
use crate::cluster::{Kind, Unfollowed};

/// Why advice can neither fire nor resolve for now.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pause {
    /// Today's deployment cannot be priced.
    MeasurementsMissing,
    /// Its leader lists members that the configuration has no place for.
    MembersUnknown,
    /// No replica has listed a group yet.
    NoGroups,
    NoQuorum,
    LeaderUnclear,
    /// The known leader is down, and none has been seen to follow it.
    LeaderDown,
    /// Its agent cannot tell whether it still leads.
    LeaderUnreadable,
    /// The leader waits for named standbys, and it is not known which.
    StandbysUnknown,
    LinkDown,
    ModelDoesNotFit,
    /// The same, and by about as much as one unit of time differs from another.
    WrongUnit,
    NoClientWeights,
    /// Clients are observed, and some replica's never were.
    ClientsUnobserved,
    TooLittleTraffic,
    /// Too much of the observed traffic comes from no site.
    ClientsUnmapped,
    /// Where clients enter is measured, and is not known yet.
    RoutingUnknown,
    RoutingFitsNoRule,
    /// Some clients' site is down, and their links were never measured.
    ClientsNeverSeen,
    /// The commits that p_slow was measured from have stopped.
    NoCommits,
    /// The writes that p_slow was forecast from have stopped.
    NoKeys,
    /// A replica is starved of CPU, which no other protocol would cure.
    ReplicaStarved,
    ReplicaSiteSilent,
    SearchStopped,
    /// Without that option to beat, a dearer one would win by default.
    CheaperOptionUnknown,
    /// The option that fires leans on a bad link.
    OptionImpaired,
    /// The option that fires cannot be judged.
    OptionUnknown,
}

impl Situation<'_> {
    /// Why there is nothing to assess, if so. Clients that a new leader would reach are something.
    pub fn unassessable(&self) -> Option<Pause> {
        match self.group.unfollowed() {
            Some(Unfollowed::NoGroups) => return Some(Pause::NoGroups),
            Some(_) => return Some(Pause::MembersUnknown),
            None => {}
        }
        if self.state != State::Ok {
            return Some(Pause::MeasurementsMissing);
        }
        (self.scenario.latency(&self.today).is_err() && self.leader_fault().is_none())
            .then_some(Pause::NoQuorum)
    }

    /// Why observed clients are no ground for any advice, if they are not.
    pub fn pause_for_clients(&self) -> Option<Pause> {
        let clients = self.readings.clients.as_ref()?;
        if !clients.never_seen.is_empty() {
            Some(Pause::ClientsUnobserved)
        } else if !clients.has_enough_traffic() {
            Some(Pause::TooLittleTraffic)
        } else if clients.is_too_unmapped() {
            Some(Pause::ClientsUnmapped)
        } else {
            (clients.measures_routing && clients.routing.is_none()).then_some(Pause::RoutingUnknown)
        }
    }

    /// What in the situation itself pauses this kind. A move for health needs no client's figures.
    pub(super) fn pause_of(&self, kind: Kind, for_health: bool) -> Option<Pause> {
        // The search would route around a replica that is silent, and not slow.
        let has_silent_replica =
            self.today.replicas.iter().any(|&site| self.network.is_silent(site));
        let is_about_standbys = kind == Kind::Role && self.named_standbys() > 0;
        let is_about_fast_set = kind == Kind::Role && self.today.protocol.fast_set_rule().is_some();
        if self.leader_is_unclear() {
            Some(Pause::LeaderUnclear)
        } else if for_health {
            None
        } else if self.today.leader.is_some_and(|leader| self.unreadable().contains(&leader)) {
            Some(Pause::LeaderUnreadable)
        } else if !self.unserved.is_empty()
            || (!kind.is_in_place() && !self.partitions().is_empty())
        {
            Some(Pause::LinkDown)
        } else if self.readings.lacks_weights {
            Some(Pause::NoClientWeights)
        } else if let Some(pause) = self.pause_for_clients() {
            Some(pause)
        } else if kind == Kind::Routing && self.routing_is_a_guess() {
            Some(Pause::RoutingFitsNoRule)
        } else if !self.never_seen.is_empty() {
            Some(Pause::ClientsNeverSeen)
        } else if kind == Kind::Protocol && !self.starved().is_empty() {
            Some(Pause::ReplicaStarved)
        } else if kind.is_in_place() {
            (!self.leader_is_known()).then_some(Pause::LeaderDown)
        } else if (is_about_standbys || is_about_fast_set) && !self.leader_is_known() {
            Some(Pause::LeaderDown)
        } else if is_about_standbys && self.today.synchronous.is_empty() {
            Some(Pause::StandbysUnknown)
        } else {
            has_silent_replica.then_some(Pause::ReplicaSiteSilent)
        }
    }
}
