//! What has been measured lately. A record's probes go to the one mesh, and the rest to each group.

use std::mem::take;
use std::sync::Arc;

use indexmap::IndexMap;

use super::settings::GroupSettings;
use crate::cluster::GroupId;
use crate::measure::network::{Mesh, Network};
use crate::measure::readings::clients::TrafficScrapes;
use crate::measure::readings::{DiscoveredGroups, Readings, ReadingsWindow};
use crate::measure::record::{Reading, Record};
use crate::measure::slow_path::estimate::OutcomeHistory;
use crate::measure::slow_path::{Load, Outcomes};
use crate::model::{RttMatrix, SiteId};
use crate::util::clock::Millis;

pub struct Observations {
    pub mesh: Mesh,
    pub discovered_groups: DiscoveredGroups,
    /// In the order of the groups.
    windows: IndexMap<GroupId, ReadingsWindow>,
    /// The load of each host, for the groups that have nothing there.
    hosts: Vec<OutcomeHistory>,
    scrapes: TrafficScrapes,
    /// What they are all indexed by.
    sites: Arc<RttMatrix>,
}

/// One window's worth of observations.
pub struct Snapshot {
    pub network: Network,
    /// In the order of the groups.
    pub readings: Vec<Readings>,
    /// The traffic on every group's client ports.
    pub scrapes: TrafficScrapes,
}

impl Observations {
    /// For at least one group. All have the same sites and sampling.
    pub fn new(groups: &[GroupSettings]) -> Self {
        let GroupSettings { sampling, sites, .. } = &groups[0];
        let mut new = Self {
            mesh: Mesh::new(sampling.clone()),
            discovered_groups: DiscoveredGroups::default(),
            windows: IndexMap::new(),
            hosts: Vec::new(),
            scrapes: TrafficScrapes::default(),
            sites: sites.clone(),
        };
        new.renumber(groups, &vec![None; sites.sites().len()]);
        new
    }

    /// Takes on a new list of groups, wherever it comes from, and keeps all that is known of the
    /// sites and groups that stay.
    pub fn follow(&mut self, groups: &[GroupSettings]) {
        let Some(first) = groups.first() else { return self.windows.clear() };
        let sites = first.sites.sites().iter();
        let was: Vec<Option<SiteId>> = sites.map(|site| self.sites.find(&site.name)).collect();
        self.renumber(groups, &was);
    }

    fn renumber(&mut self, groups: &[GroupSettings], was: &[Option<SiteId>]) {
        self.mesh.sampling = groups[0].sampling.clone();
        self.mesh.renumber(was);
        if was.iter().enumerate().any(|(site, was)| *was != Some(site)) {
            self.discovered_groups = DiscoveredGroups::default();
        }
        let host = |id: &Option<SiteId>| id.map(|id| take(&mut self.hosts[id])).unwrap_or_default();
        self.hosts = was.iter().map(host).collect();
        self.sites = groups[0].sites.clone();
        let mut old = take(&mut self.windows);
        for group in groups {
            let sources = &group.sources;
            let mut readings =
                old.swap_remove(&group.id).unwrap_or_else(|| ReadingsWindow::new(sources.clone()));
            readings.follow(sources.clone(), was);
            self.windows.insert(group.id.clone(), readings);
        }
    }

    pub fn readings_window(&mut self, group: &GroupId) -> Option<&mut ReadingsWindow> {
        self.windows.get_mut(group)
    }

    /// Adds a record that ended at `time`. Records may come in any order.
    pub fn add_record(&mut self, source: SiteId, time: Millis, record: Record) {
        self.discovered_groups.add(source, time, self.reading_ttl(), &record);
        let Self { mesh, windows, hosts, scrapes, sites, .. } = self;
        // A backlog must not push out what is current.
        let is_old = mesh.heard(source).is_some_and(|heard| time <= heard - mesh.sampling.window);
        let host = Load::default().on_host(record.reading.load);
        if !is_old {
            hosts[source].add(time, mesh.sampling.window, Outcomes::default(), host);
            hosts[source].keep_only_recent(time, mesh.sampling.window);
            for link in &record.links {
                if let Some(target) = sites.find(&link.peer).filter(|&peer| peer != source) {
                    mesh.add_link(time, source, target, link);
                }
            }
            if let Some(clients) = record.clients {
                scrapes.add(sites.name(source), time, clients);
            }
            mesh.note_record_span(source, record.span_ms);
            if mesh.sampling.from_agents {
                mesh.hear_from(source, time);
            }
        }
        // A server that cannot be read hides even the groups that its agent has never seen.
        let Reading { unread, vacant, .. } = &record.reading;
        if !is_old && (unread.is_some() || vacant.is_some()) {
            let hidden = windows.iter_mut().filter(|(id, _)| !record.groups.contains_key(id.key()));
            for (_, readings) in hidden.filter(|(_, readings)| readings.is_discovered_at(source)) {
                let (unread, vacant) = (unread.clone(), vacant.clone());
                let reading = Reading { unread, vacant, ..Reading::default() };
                readings.add(mesh, source, time, record.span_ms, reading);
            }
        }
        let named =
            record.groups.into_iter().map(|(name, own)| (GroupId::new(&name), own.on_host(host)));
        let named = named.filter(|(id, _)| !id.is_unnamed());
        for (id, reading) in named.chain([(GroupId::Unnamed, record.reading)]) {
            match windows.get_mut(&id) {
                Some(readings) if is_old => readings.add_history(mesh, source, time, &reading),
                Some(readings) => readings.add(mesh, source, time, record.span_ms, reading),
                None => {}
            }
        }
    }

    /// How long a working replica may go without a reading.
    pub fn reading_ttl(&self) -> Millis {
        self.windows.first().map_or(0, |(_, readings)| readings.claim_ttl(&self.mesh))
    }

    /// The network, which is the same for all groups.
    pub fn network(&mut self, now: Millis) -> Network {
        self.mesh.network(&self.sites, now)
    }

    pub fn snapshot(&mut self, now: Millis) -> Snapshot {
        let network = self.network(now);
        let window = self.mesh.sampling.window;
        let hosts: Vec<Load> = self.hosts.iter().map(|host| host.load(now, window)).collect();
        let pressure = |host: &OutcomeHistory| host.sustained(now, window, |load| load.pressure);
        let pressures: Vec<Option<f64>> = self.hosts.iter().map(pressure).collect();
        let read = |recent: &mut ReadingsWindow| {
            let mut readings = recent.readings(&self.mesh, now);
            for (id, site) in readings.sites.iter_mut().enumerate() {
                if site.load == Load::default() {
                    site.load = hosts[id];
                }
                site.sustained_load.pressure = site.sustained_load.pressure.or(pressures[id]);
            }
            readings
        };
        let readings = self.windows.values_mut().map(read).collect();
        self.scrapes.forget(now, window);
        Snapshot { network, readings, scrapes: self.scrapes.clone() }
    }
}
