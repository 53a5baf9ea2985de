//! Who a group's members are, according to its leader, and which groups the replicas hold where one
//! server holds many that come and go.

use std::collections::BTreeMap;

use crate::measure::directory::Directory;
use crate::measure::record::{MAX_GROUPS, MembershipView, Record, ViewMember};
use crate::model::SiteId;
use crate::util::clock::Millis;

/// One replica's view of the members, and for how long it has reported that view without a break.
pub struct ViewTracker {
    /// The members are sorted.
    view: MembershipView,
    /// Since when the members, their roles and the commit rule have been unchanged.
    since: Millis,
    last: Millis,
    /// By member: since when it has been unhealthy.
    unhealthy_since: Vec<Option<Millis>>,
}

/// A view that has been stable, with each member's site.
#[derive(Clone, Debug, PartialEq)]
pub struct Membership {
    pub members: Vec<PlacedMember>,
    pub commit: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct PlacedMember {
    /// Marked as unhealthy only if that has lasted too.
    pub peer: ViewMember,
    /// `None` if no site is known to hold the member.
    pub site: Option<SiteId>,
}

/// What the replica at a site calls itself.
#[derive(Clone, Default)]
pub struct ReplicaIdentity {
    pub site: SiteId,
    pub id: Option<String>,
    pub name: Option<String>,
}

impl ViewTracker {
    /// Adds a view, which may be older than earlier ones. A silence longer than `ttl` is a break.
    pub fn add(tracker: &mut Option<Self>, time: Millis, ttl: Millis, mut view: MembershipView) {
        view.members.sort();
        let unhealthy_now: Vec<bool> =
            view.members.iter_mut().map(|peer| std::mem::take(&mut peer.unhealthy)).collect();
        let continues = |known: &Self| {
            known.view == view && (known.since - ttl..=known.last + ttl).contains(&time)
        };
        if tracker.as_ref().is_none_or(|known| !continues(known) && time >= known.last) {
            let unhealthy_since =
                unhealthy_now.iter().map(|is_unhealthy| is_unhealthy.then_some(time)).collect();
            *tracker = Some(Self { view, since: time, last: time, unhealthy_since });
        } else if let Some(known) = tracker.as_mut().filter(|known| continues(known)) {
            known.since = known.since.min(time);
            if time >= known.last {
                known.last = time;
                for (since, is_unhealthy) in known.unhealthy_since.iter_mut().zip(unhealthy_now) {
                    *since = since.or(Some(time)).filter(|_| is_unhealthy);
                }
            }
        }
    }

    /// The view, if it has been unchanged for `ttl` and was reported within `fresh_for`.
    pub fn steady(&self, now: Millis, ttl: Millis, fresh_for: Millis) -> Option<MembershipView> {
        if self.last - self.since < ttl || now - self.last > fresh_for {
            return None;
        }
        let mut view = self.view.clone();
        for (peer, since) in view.members.iter_mut().zip(&self.unhealthy_since) {
            peer.unhealthy = since.is_some_and(|since| self.last - since >= ttl);
        }
        Some(view)
    }
}

impl Membership {
    /// A member is at the site whose replica has its id or name, or else where the file says, or
    /// else with another member at its address. Addresses come second, as a gateway may hide many
    /// hosts.
    pub fn of(view: MembershipView, directory: &Directory, identities: &[ReplicaIdentity]) -> Self {
        let by_identity = |peer: &ViewMember| {
            let mut same = identities.iter().filter(|own| match (&own.id, &peer.id) {
                (Some(own), Some(id)) => own == id,
                _ => own.name.is_some() && own.name == peer.name,
            });
            same.next().filter(|_| same.next().is_none()).map(|own| own.site)
        };
        let own_site = |peer: &ViewMember| by_identity(peer).or_else(|| directory.find(peer));
        let by_neighbour = |peer: &ViewMember| {
            let beside = view.members.iter().filter(|other| other.address == peer.address);
            let mut sites = beside.filter_map(own_site);
            let first = sites.next().filter(|_| peer.address.is_some())?;
            sites.all(|site| site == first).then_some(first)
        };
        let place = |peer: &ViewMember| PlacedMember {
            site: own_site(peer).or_else(|| by_neighbour(peer)),
            peer: peer.clone(),
        };
        Self { members: view.members.iter().map(place).collect(), commit: view.commit.clone() }
    }

    /// The site of each member that has one.
    pub fn sites(&self) -> impl Iterator<Item = SiteId> {
        self.members.iter().filter_map(|member| member.site)
    }

    /// Whether the leader holds every member at a site to be unhealthy or behind.
    pub fn is_unhealthy(&self, site: SiteId) -> bool {
        let mut here = self.members.iter().filter(|member| member.site == Some(site)).peekable();
        here.peek().is_some() && here.all(|member| member.peer.unhealthy)
    }
}

/// A group has gone once its members have not listed it for this many TTLs of a reading.
const TTLS_UNTIL_GONE: Millis = 3;

#[derive(Default)]
pub struct DiscoveredGroups {
    groups: BTreeMap<String, ListedGroup>,
    servers: BTreeMap<SiteId, ListingServer>,
}

#[derive(Default)]
struct ListedGroup {
    /// When a working member last listed the group.
    last: Millis,
    view: Option<ViewTracker>,
}

/// One site's replica, and the time for which it has listed its groups without a break.
struct ListingServer {
    identity: ReplicaIdentity,
    since: Millis,
    last: Millis,
}

impl DiscoveredGroups {
    /// Records may come in any order. A silence longer than `ttl` is a break.
    pub fn add(&mut self, site: SiteId, time: Millis, ttl: Millis, record: &Record) {
        let own = &record.reading;
        if !own.lists_groups {
            return;
        }
        let fresh = || ListingServer { identity: Default::default(), since: time, last: time };
        let server = self.servers.entry(site).or_insert_with(fresh);
        if time > server.last + ttl {
            server.since = time;
        } else if time >= server.since - ttl {
            server.since = server.since.min(time);
        }
        if time >= server.last {
            let (id, name) = (own.member_id.clone(), own.member_name.clone());
            server.identity = ReplicaIdentity { site, id, name };
            server.last = time;
        }
        for (name, reading) in record.groups.iter().filter(|(_, each)| each.unread.is_none()) {
            if !self.groups.contains_key(name) && self.groups.len() < MAX_GROUPS {
                self.groups.insert(name.clone(), ListedGroup { last: time, view: None });
            }
            let Some(group) = self.groups.get_mut(name) else { continue };
            group.last = group.last.max(time);
            if let Some(view) = reading.view.clone() {
                ViewTracker::add(&mut group.view, time, ttl, view);
            }
        }
    }

    /// Each `wanted` group whose leader has steadily listed its members, most of them at our sites.
    pub fn with_steady_leader(
        &self,
        directory: &Directory,
        now: Millis,
        ttl: Millis,
        wanted: impl Fn(&str) -> bool,
    ) -> BTreeMap<String, Membership> {
        let identities: Vec<_> = self.servers.values().map(|own| own.identity.clone()).collect();
        let with_steady_leader = |(name, group): (&String, &ListedGroup)| {
            let view = group.view.as_ref()?.steady(now, ttl, ttl)?;
            let listed = Membership::of(view, directory, &identities);
            (2 * listed.sites().count() > listed.members.len()).then(|| (name.clone(), listed))
        };
        self.groups.iter().filter(|(name, _)| wanted(name)).filter_map(with_steady_leader).collect()
    }

    /// Whether a group has gone. Silence is no evidence: most of its members' sites must have gone
    /// on listing their groups, and none may have listed this one.
    pub fn has_gone(&self, name: &str, sites: &[SiteId], ttl: Millis) -> bool {
        let seen = self.groups.get(name).map_or(Millis::MIN, |group| group.last);
        let servers = sites.iter().filter_map(|site| self.servers.get(site));
        let lacking = servers.filter(|own| own.last - own.since.max(seen) >= TTLS_UNTIL_GONE * ttl);
        2 * lacking.count() > sites.len()
    }

    /// Drops the groups that were last seen before `time`, unless they are `kept`.
    pub fn forget(&mut self, time: Millis, kept: impl Fn(&str) -> bool) {
        self.groups.retain(|name, group| group.last >= time || kept(name));
    }
}
