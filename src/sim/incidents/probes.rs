//! What the agents measure, and how much of it reaches the controller.

use fastrand::Rng;

use super::faults::Trouble;
use super::incident::Incident;
use super::timeline::{LAST_ONSET, RECORD, SETTLED, Seconds};
use super::world::{Site, State};

/// A later reply counts as lost.
const PROBE_TIME_OUT_MS: f64 = 2000.0;

/// One agent's probes of one peer, over one record.
pub struct Probes {
    pub peer: Site,
    pub replies_ms: Vec<f64>,
    pub lost: u32,
}

/// One agent's record.
pub struct Delivery {
    pub source: Site,
    pub probes: Vec<Probes>,
    /// What its replica says, if it has one that is read.
    pub leads: Option<bool>,
}

#[derive(Clone, Copy, Default)]
struct Count {
    replies: usize,
    lost: u32,
}

/// What has reached the controller since the faults settled.
pub struct Evidence {
    /// By source and target.
    counts: Vec<Vec<Count>>,
}

impl Evidence {
    /// Whether the site's agent delivers records.
    pub fn is_heard(&self, site: Site) -> bool {
        self.counts[site].iter().any(|count| count.replies > 0 || count.lost > 0)
    }

    /// Whether any probe of the link was answered, in either direction.
    pub fn is_answered(&self, a: Site, b: Site) -> bool {
        self.counts[a][b].replies > 0 || self.counts[b][a].replies > 0
    }

    /// Whether every probe of the link was answered, in one direction at least.
    pub fn is_clean(&self, a: Site, b: Site) -> bool {
        let is_clean = |count: Count| count.replies > 0 && count.lost == 0;
        a == b || is_clean(self.counts[a][b]) || is_clean(self.counts[b][a])
    }

    /// Whether there is no sign of life from the site.
    pub fn has_vanished(&self, site: Site) -> bool {
        !self.is_heard(site) && !(0..self.counts.len()).any(|peer| self.is_answered(site, peer))
    }
}

/// A site in one second.
#[derive(Clone, Copy, Default)]
struct Host {
    is_off_the_network: bool,
    frozen_for: Seconds,
}

/// The world in one second.
struct Second<'a> {
    hosts: Vec<Host>,
    busy_queues: Vec<&'a Trouble>,
}

pub struct Agents<'a> {
    incident: &'a Incident,
    rng: Rng,
    state: State,
    pub evidence: Evidence,
}

impl<'a> Agents<'a> {
    pub fn new(incident: &'a Incident) -> Self {
        let sites = incident.world.sites().len();
        Self {
            incident,
            rng: Rng::with_seed(!incident.seed),
            state: incident.state_at(0),
            evidence: Evidence { counts: vec![vec![Count::default(); sites]; sites] },
        }
    }

    /// The records that cover the seconds from `begin`. Times must not fall.
    pub fn records(&mut self, begin: Seconds) -> Vec<Delivery> {
        let incident = self.incident;
        if incident.faults.iter().any(|fault| fault.onset == begin) {
            self.state = incident.state_at(begin);
        }
        let begun = incident.faults.iter().filter(|fault| fault.onset <= begin);
        let troubles: Vec<&Trouble> = begun.map(|fault| &fault.trouble).collect();
        let seconds: Vec<_> = (begin..begin + RECORD)
            .map(|time| Second { hosts: self.hosts(time), busy_queues: self.busy_queues(time) })
            .collect();
        let mut deliveries = Vec::new();
        for source in incident.world.sites() {
            if troubles.iter().any(|trouble| trouble.silences(source)) {
                continue;
            }
            let mut all = Vec::new();
            for peer in incident.world.sites().filter(|&peer| peer != source) {
                let swallowed = troubles.iter().any(|it| it.swallows_probes(source, peer));
                let probes = self.probe(source, peer, &seconds, swallowed);
                if begin >= SETTLED {
                    let count = &mut self.evidence.counts[source][peer];
                    count.replies += probes.replies_ms.len();
                    count.lost += probes.lost;
                }
                all.push(probes);
            }
            deliveries.push(Delivery { source, probes: all, leads: self.claim(source, begin) });
        }
        deliveries
    }

    fn probe(&mut self, source: Site, peer: Site, seconds: &[Second], swallowed: bool) -> Probes {
        let path = self.state.paths[source][peer];
        let mut probes = Probes { peer, replies_ms: Vec::new(), lost: 0 };
        for Second { hosts, busy_queues } in seconds {
            let from = hosts[source];
            let to = hosts[peer];
            if from.frozen_for > 0 {
                continue;
            }
            let is_lost = swallowed || from.is_off_the_network || to.is_off_the_network;
            // Probes leave in the middle of each second.
            let mut wait_ms = (f64::from(to.frozen_for) * 1e3 - 500.0).max(0.0);
            for queue in busy_queues.iter().filter(|queue| queue.queues_on(source, peer)) {
                if let Trouble::Queue { extra_ms, .. } = queue {
                    wait_ms += extra_ms;
                }
            }
            match path.probe(&mut self.rng) {
                Some(ms) if !is_lost && ms + wait_ms <= PROBE_TIME_OUT_MS => {
                    probes.replies_ms.push(ms + wait_ms);
                }
                _ => probes.lost += 1,
            }
        }
        probes
    }

    fn busy_queues(&mut self, time: Seconds) -> Vec<&'a Trouble> {
        let begun = self.incident.faults.iter().filter(|fault| fault.onset <= time);
        let is_busy = |trouble: &&Trouble| matches!(trouble, Trouble::Queue { share, .. } if self.rng.f64() < *share);
        begun.map(|fault| &fault.trouble).filter(is_busy).collect()
    }

    fn hosts(&self, time: Seconds) -> Vec<Host> {
        let mut hosts = vec![Host::default(); self.state.is_up.len()];
        for fault in self.incident.faults.iter().filter(|fault| fault.onset <= time) {
            match fault.trouble {
                Trouble::Flapping { site, absences } => {
                    hosts[site].is_off_the_network |= absences.left(time - fault.onset) > 0;
                }
                Trouble::Stalls { site, absences } => {
                    let left = absences.left(time - fault.onset);
                    hosts[site].frozen_for = hosts[site].frozen_for.max(left);
                }
                _ => {}
            }
        }
        hosts
    }

    /// A leader steps down when it loses its majority. Any election ends with the last onset.
    fn claim(&self, site: Site, time: Seconds) -> Option<bool> {
        let Incident { world, start, today, .. } = self.incident;
        let leader = if time < LAST_ONSET { start.leader } else { today.leader };
        let is_read = world.discovers_leader && today.members.contains(&site);
        is_read.then(|| site == leader && self.state.works(site, &today.members))
    }
}
