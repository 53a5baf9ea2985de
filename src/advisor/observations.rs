//! What has been measured lately. A record's probes go to the mesh, and the rest to the journal.

use super::settings::Settings;
use crate::clock::Millis;
use crate::model::{RttMatrix, SiteId};
use crate::network::{Mesh, Network};
use crate::readings::{Journal, Readings};
use crate::record::Record;

pub struct Observations {
    pub mesh: Mesh,
    pub journal: Journal,
    /// What the two are indexed by.
    sites: RttMatrix,
}

/// One window's worth of observations.
pub struct Snapshot {
    pub network: Network,
    pub readings: Readings,
}

impl Observations {
    pub fn new(settings: &Settings) -> Self {
        let mut new = Self {
            mesh: Mesh::new(settings.sampling.clone()),
            journal: Journal::new(settings.sources.clone()),
            sites: settings.sites.clone(),
        };
        new.renumber(settings, &vec![None; settings.sites.sites().len()]);
        new
    }

    /// Takes on new settings, keeping all that is known of the sites that stay.
    pub fn follow(&mut self, settings: &Settings) {
        let sites = settings.sites.sites().iter();
        let was: Vec<Option<SiteId>> = sites.map(|site| self.sites.find(&site.name)).collect();
        self.renumber(settings, &was);
    }

    fn renumber(&mut self, settings: &Settings, was: &[Option<SiteId>]) {
        self.mesh.sampling = settings.sampling.clone();
        self.mesh.renumber(was);
        self.journal.follow(settings.sources.clone(), was);
        self.sites = settings.sites.clone();
    }

    /// Adds a record that ended at `time`. Records may come in any order.
    pub fn add_record(&mut self, source: SiteId, time: Millis, record: Record) {
        let Self { mesh, journal, sites } = self;
        // A backlog must not push out what is current.
        if mesh.heard(source).is_some_and(|heard| time <= heard - mesh.sampling.window) {
            return journal.add_history(mesh, source, time, &record.reading);
        }
        for link in &record.links {
            if let Some(target) = sites.find(&link.peer).filter(|&peer| peer != source) {
                mesh.add_link(time, source, target, link);
            }
        }
        mesh.note_record_span(source, record.span_ms);
        if mesh.sampling.from_agents {
            mesh.hear_from(source, time);
        }
        journal.add(mesh, source, time, record.span_ms, record.reading);
    }

    pub fn snapshot(&mut self, now: Millis) -> Snapshot {
        let network = self.mesh.network(&self.sites, now);
        Snapshot { network, readings: self.journal.readings(&self.mesh, now) }
    }
}
