//! Which groups the replicas hold, where one server holds many and they come and go.

use std::collections::BTreeMap;

use super::membership::{Identity, Membership, ViewJournal};
use crate::measure::directory::Directory;
use crate::measure::record::{MAX_GROUPS, Record};
use crate::model::SiteId;
use crate::util::clock::Millis;

/// A group has gone once its members have lacked it for this many lives of a reading.
const LIVES_TO_GO: Millis = 3;

#[derive(Default)]
pub struct DiscoveredGroups {
    groups: BTreeMap<String, Sighting>,
    servers: BTreeMap<SiteId, Server>,
}

#[derive(Default)]
struct Sighting {
    /// When a working member last had it.
    last: Millis,
    view: Option<ViewJournal>,
}

/// One site's replica, and the time for which it has listed its groups without a break.
struct Server {
    id: Option<String>,
    name: Option<String>,
    since: Millis,
    last: Millis,
}

impl DiscoveredGroups {
    /// Records may come in any order. A silence longer than `life` is a break.
    pub fn add(&mut self, site: SiteId, time: Millis, life: Millis, record: &Record) {
        let own = &record.reading;
        if !own.lists_groups {
            return;
        }
        let fresh = || Server { id: None, name: None, since: time, last: time };
        let server = self.servers.entry(site).or_insert_with(fresh);
        if time > server.last + life {
            server.since = time;
        } else if time >= server.since - life {
            server.since = server.since.min(time);
        }
        if time >= server.last {
            (server.id, server.name) = (own.member_id.clone(), own.member_name.clone());
            server.last = time;
        }
        for (name, reading) in record.groups.iter().filter(|(_, each)| each.unread.is_none()) {
            if !self.groups.contains_key(name) && self.groups.len() < MAX_GROUPS {
                self.groups.insert(name.clone(), Sighting { last: time, view: None });
            }
            let Some(sighting) = self.groups.get_mut(name) else { continue };
            sighting.last = sighting.last.max(time);
            if let Some(view) = reading.view.clone() {
                ViewJournal::add(&mut sighting.view, time, life, view);
            }
        }
    }

    /// Each `wanted` group whose leader has steadily listed its members, most of them at our sites.
    pub fn led(
        &self,
        directory: &Directory,
        now: Millis,
        life: Millis,
        wanted: impl Fn(&str) -> bool,
    ) -> BTreeMap<String, Membership> {
        let identities = self.servers.iter();
        let identities: Vec<Identity> = identities
            .map(|(&site, own)| Identity { site, id: own.id.as_ref(), name: own.name.as_ref() })
            .collect();
        let led = |(name, sighting): (&String, &Sighting)| {
            let view = sighting.view.as_ref()?.steady(now, life, life)?;
            let listed = Membership::of(view, directory, &identities);
            (2 * listed.sites().count() > listed.members.len()).then(|| (name.clone(), listed))
        };
        self.groups.iter().filter(|(name, _)| wanted(name)).filter_map(led).collect()
    }

    /// Silence is no evidence: most of its members' sites must have gone on listing their groups,
    /// while none had it.
    pub fn has_gone(&self, name: &str, sites: &[SiteId], life: Millis) -> bool {
        let seen = self.groups.get(name).map_or(Millis::MIN, |sighting| sighting.last);
        let servers = sites.iter().filter_map(|site| self.servers.get(site));
        let lacking = servers.filter(|own| own.last - own.since.max(seen) >= LIVES_TO_GO * life);
        2 * lacking.count() > sites.len()
    }

    /// Drops the groups that were last seen before `time`, unless they are `kept`.
    pub fn forget(&mut self, time: Millis, kept: impl Fn(&str) -> bool) {
        self.groups.retain(|name, sighting| sighting.last >= time || kept(name));
    }
}
