//! What can go wrong. Every fault lasts from its onset to the end of the incident.

use std::fmt;

use fastrand::Rng;

use super::timeline::{self, Seconds};
use super::world::{Deployment, NAMES, Site, State, World, between, names};

/// A site's absences: one at the onset, one soon after, and then one every period.
#[derive(Clone, Copy, Debug)]
pub struct Absences {
    pub length: Seconds,
    pub first_gap: Seconds,
    pub period: Seconds,
}

impl Absences {
    fn random(rng: &mut Rng, length: Seconds) -> Self {
        let first_gap = rng.u32(40..=timeline::LONGEST_FIRST_GAP);
        Self { length, first_gap, period: rng.u32(90..=240) }
    }

    /// The share of the time that the site is away, in the long run.
    pub fn share(self) -> f64 {
        f64::from(self.length) / f64::from(self.period)
    }

    /// How long the site will still be away, this long after the onset.
    pub fn left(self, since_onset: Seconds) -> Seconds {
        let since_leaving = match since_onset.checked_sub(self.first_gap) {
            Some(since_second) => since_second % self.period,
            None => since_onset,
        };
        self.length.saturating_sub(since_leaving)
    }
}

#[derive(Clone, Debug)]
pub enum Trouble {
    LinkShift {
        a: Site,
        b: Site,
        factor: f64,
    },
    SiteShift {
        site: Site,
        extra_ms: f64,
    },
    /// The replica, the agent and the clients all go.
    Outage {
        site: Site,
    },
    /// The site drops off the network for seconds at a time.
    Flapping {
        site: Site,
        absences: Absences,
    },
    /// The host freezes for longer than the election time-out, and then answers what has queued.
    Stalls {
        site: Site,
        absences: Absences,
    },
    LinkLoss {
        a: Site,
        b: Site,
        loss: f64,
    },
    SiteLoss {
        site: Site,
        loss: f64,
    },
    /// A link delays everything by `extra_ms` in a random share of the seconds. Without a peer, all
    /// of the site's links do so at once.
    Queue {
        site: Site,
        peer: Option<Site>,
        share: f64,
        extra_ms: f64,
    },
    Cut {
        a: Site,
        b: Site,
    },
    /// `is_heard` says whether the controller still reaches the island's agents.
    Partition {
        island: Vec<Site>,
        is_heard: bool,
    },
    /// The agent dies, and its host still answers probes.
    DeadAgent {
        site: Site,
    },
    /// The measuring host of a site with no replica dies, and the clients there live on.
    DeadMonitor {
        site: Site,
    },
    /// An agent records all its probes to these peers as lost, though the links work.
    StuckProber {
        site: Site,
        peers: Vec<Site>,
    },
}

#[derive(Clone, Debug)]
pub struct Fault {
    pub onset: Seconds,
    pub trouble: Trouble,
}

impl Fault {
    pub fn random(rng: &mut Rng, world: &World, start: &Deployment) -> Self {
        let steps = (timeline::LAST_ONSET - timeline::FIRST_ONSET) / timeline::RECORD;
        let onset = timeline::FIRST_ONSET + timeline::RECORD * rng.u32(..=steps);
        Self { onset, trouble: Trouble::random(rng, world, start) }
    }
}

impl Trouble {
    fn random(rng: &mut Rng, world: &World, start: &Deployment) -> Self {
        let site = if rng.f64() < 0.25 { start.leader } else { rng.usize(world.sites()) };
        let peers: Vec<Site> = world.sites().filter(|&peer| peer != site).collect();
        let peer = peers[rng.usize(..peers.len())];
        let loss = between(rng, 0.15, 0.5);
        match rng.u32(..19) {
            0 => Self::LinkShift { a: site, b: peer, factor: between(rng, 0.3, 0.7) },
            1 => Self::LinkShift { a: site, b: peer, factor: between(rng, 1.5, 4.0) },
            2 | 3 => Self::SiteShift { site, extra_ms: between(rng, 15.0, 150.0) },
            4 => Self::Outage { site },
            5 => {
                let length = rng.u32(4..=timeline::LONGEST_ABSENCE);
                Self::Flapping { site, absences: Absences::random(rng, length) }
            }
            6 => {
                let length = rng.u32(2..=6);
                Self::Stalls { site, absences: Absences::random(rng, length) }
            }
            7 => Self::LinkLoss { a: site, b: peer, loss },
            8 => Self::SiteLoss { site, loss },
            9 => Self::Cut { a: site, b: peer },
            10 => {
                let island = if rng.bool() { vec![site] } else { vec![site, peer] };
                Self::Partition { island, is_heard: rng.bool() }
            }
            11 => Self::DeadAgent { site },
            12 => {
                let spare = world.sites().filter(|site| !start.members.contains(site));
                let busiest = spare.max_by(|&a, &b| world.weights[a].total_cmp(&world.weights[b]));
                busiest.map_or(Self::DeadAgent { site }, |site| Self::DeadMonitor { site })
            }
            13 => Self::LinkLoss { a: site, b: peer, loss: between(rng, 0.01, 0.05) },
            14..=17 => Self::Queue {
                site,
                peer: (rng.f64() < 0.7).then_some(peer),
                share: between(rng, 0.05, 0.45),
                extra_ms: between(rng, 30.0, 200.0),
            },
            _ => Self::StuckProber { site, peers: if rng.bool() { vec![peer] } else { peers } },
        }
    }

    pub fn kind(&self) -> &'static str {
        match self {
            Self::LinkShift { .. } => "link shift",
            Self::SiteShift { .. } => "site shift",
            Self::Outage { .. } => "outage",
            Self::Flapping { .. } => "flapping",
            Self::Stalls { .. } => "stalls",
            Self::LinkLoss { loss, .. } if *loss < 0.1 => "light loss",
            Self::LinkLoss { .. } => "link loss",
            Self::Queue { peer: Some(_), .. } => "link queue",
            Self::Queue { peer: None, .. } => "host queue",
            Self::SiteLoss { .. } => "site loss",
            Self::Cut { .. } => "cut link",
            Self::Partition { .. } => "partition",
            Self::DeadAgent { .. } => "dead agent",
            Self::DeadMonitor { .. } => "dead monitor",
            Self::StuckProber { .. } => "stuck prober",
        }
    }

    /// Makes the change that holds all the time.
    pub fn apply(&self, state: &mut State) {
        match *self {
            Self::LinkShift { a, b, factor } => {
                state.change_link(a, b, |path| path.rtt_ms *= factor);
            }
            Self::SiteShift { site, extra_ms } => {
                state.change_links_of(site, |path| path.rtt_ms += extra_ms);
            }
            Self::Outage { site } => {
                state.is_up[site] = false;
                state.weights[site] = 0.0;
                state.change_links_of(site, |path| path.is_cut = true);
            }
            Self::LinkLoss { a, b, loss } => state.change_link(a, b, |path| path.loss = loss),
            Self::SiteLoss { site, loss } => state.change_links_of(site, |path| path.loss = loss),
            Self::Cut { a, b } => state.change_link(a, b, |path| path.is_cut = true),
            Self::Partition { ref island, .. } => {
                for outside in (0..state.paths.len()).filter(|site| !island.contains(site)) {
                    for &inside in island {
                        state.change_link(inside, outside, |path| path.is_cut = true);
                    }
                }
            }
            Self::Flapping { .. }
            | Self::Queue { .. }
            | Self::Stalls { .. }
            | Self::DeadAgent { .. }
            | Self::DeadMonitor { .. }
            | Self::StuckProber { .. } => {}
        }
    }

    /// Whether it is a queue on this link.
    pub fn queues_on(&self, a: Site, b: Site) -> bool {
        let Self::Queue { site, peer, .. } = *self else { return false };
        let ends = |from: Site, to: Site| from == site && peer.is_none_or(|peer| peer == to);
        a != b && (ends(a, b) || ends(b, a))
    }

    /// For a fault that strikes at random: the share of the probes that it strikes.
    pub fn chance(&self) -> Option<f64> {
        match *self {
            Self::Queue { share, .. } => Some(share),
            Self::LinkLoss { loss, .. } | Self::SiteLoss { loss, .. } => Some(loss),
            _ => None,
        }
    }

    /// For a fault that comes and goes: the share of time that it is there, and the state then.
    pub fn at_times(&self, state: &State) -> Option<(f64, State)> {
        if let Self::Queue { site, peer, share, extra_ms } = *self {
            let mut busy = state.clone();
            match peer {
                Some(peer) => busy.change_link(site, peer, |path| path.queue_ms += extra_ms),
                None => busy.change_links_of(site, |path| path.queue_ms += extra_ms),
            }
            return Some((share, busy));
        }
        let (Self::Flapping { site, absences } | Self::Stalls { site, absences }) = *self else {
            return None;
        };
        let mut away = state.clone();
        away.is_up[site] = false;
        if matches!(self, Self::Flapping { .. }) {
            away.change_links_of(site, |path| path.is_cut = true);
        }
        Some((absences.share(), away))
    }

    /// Whether it makes a site unfit to lead these members or to join them.
    pub fn disqualifies(&self, candidate: Site, members: &[Site]) -> bool {
        match self {
            Self::Outage { site }
            | Self::Flapping { site, .. }
            | Self::Stalls { site, .. }
            | Self::SiteLoss { site, .. } => *site == candidate,
            Self::Partition { island, .. } => {
                let same_side = |site: &&Site| island.contains(site) == island.contains(&candidate);
                members.iter().filter(same_side).count() <= members.len() / 2
            }
            _ => false,
        }
    }

    /// Whether it keeps a site's records from the controller.
    pub fn silences(&self, agent: Site) -> bool {
        match self {
            Self::Outage { site } | Self::DeadAgent { site } | Self::DeadMonitor { site } => {
                *site == agent
            }
            Self::Partition { island, is_heard } => !is_heard && island.contains(&agent),
            _ => false,
        }
    }

    /// Whether it loses probes for a reason that real traffic does not share.
    pub fn swallows_probes(&self, source: Site, target: Site) -> bool {
        match self {
            Self::DeadMonitor { site } => *site == target,
            Self::StuckProber { site, peers } => *site == source && peers.contains(&target),
            _ => false,
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "at {} s, {}: ", self.onset, self.trouble.kind())?;
        match &self.trouble {
            &Trouble::LinkShift { a, b, factor } => write!(f, "{} × {factor:.2}", names(&[a, b])),
            &Trouble::SiteShift { site, extra_ms } => {
                write!(f, "{} + {extra_ms:.1} ms", NAMES[site])
            }
            &Trouble::Outage { site }
            | &Trouble::DeadAgent { site }
            | &Trouble::DeadMonitor { site } => write!(f, "{}", NAMES[site]),
            &Trouble::Flapping { site, absences } | &Trouble::Stalls { site, absences } => {
                let Absences { length, first_gap, period } = absences;
                let site = NAMES[site];
                write!(f, "{site} for {length} s, again {first_gap} s later, then every {period} s")
            }
            &Trouble::LinkLoss { a, b, loss } => {
                write!(f, "{} loses {:.0} %", names(&[a, b]), loss * 100.0)
            }
            &Trouble::SiteLoss { site, loss } => {
                write!(f, "{} loses {:.0} %", NAMES[site], loss * 100.0)
            }
            &Trouble::Queue { site, peer, share, extra_ms } => {
                let ends: Vec<Site> = [site].into_iter().chain(peer).collect();
                write!(f, "{} + {extra_ms:.0} ms, {:.0} % of the time", names(&ends), share * 100.0)
            }
            &Trouble::Cut { a, b } => write!(f, "{}", names(&[a, b])),
            Trouble::Partition { island, is_heard } => {
                let heard = if *is_heard { "still heard" } else { "not heard" };
                write!(f, "{} cut off, and {heard} by the controller", names(island))
            }
            Trouble::StuckProber { site, peers } => {
                write!(f, "from {} to {}", NAMES[*site], names(peers))
            }
        }
    }
}
