//! The clear gains in an incident, whether the probes can show them, and whether they fired.

use super::faults::{Fault, Trouble};
use super::incident::Incident;
use super::judge::{Advice, Kind, threshold_ms};
use super::probes::Evidence;
use super::timeline::WINDOW;
use super::truth::{Tolerance, Truth};
use super::world::{Deployment, Entry, Reads, Site, State};

/// Why a true gain is not expected to fire.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Exclusion {
    /// The cluster has no leader, or the agent of a newly elected one is not heard.
    LeaderUnknown,
    /// No replica is moved while a member's agent is silent or a link between members is cut.
    MembersInDoubt,
    /// The agent at the new leader or at a new replica is not heard.
    TargetUnheard,
    /// The target needs a link between fit sites that lost probes, or has none, in each direction.
    LinkInDoubt,
    /// The gain comes from brief absences, and the leader is fit.
    OnlyInAbsences,
    /// The gain is not clear by two standard errors of one window's probes.
    WithinNoise,
    /// The gain is not clear both with and without the clients of sites that have vanished.
    RestsOnUnseenClients,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fate {
    Fired,
    Missed,
    Excluded(Exclusion),
}

pub struct Gain {
    pub kind: Kind,
    pub target: Deployment,
    pub latency_ms: f64,
    pub fate: Fate,
}

/// At most one gain of each kind: the best that can be shown, or else the best.
pub fn gains(incident: &Incident, evidence: &Evidence, firing: &[Advice]) -> Vec<Gain> {
    let today = &incident.today;
    let truth = incident.truth();
    let probe_view = ProbeView::new(incident, evidence);
    let mut gains = Vec::new();
    let mut less_disruptive = Vec::new();
    for kind in Kind::ALL {
        let options = fit_options(incident, kind);
        let needed_ms = clear_gain_at(&truth, today, &less_disruptive);
        let mut clear = Vec::new();
        for target in &options {
            let latency_ms = truth.latency_ms(target);
            if latency_ms > needed_ms {
                continue;
            }
            let answers = |advice: &Advice| {
                let advised_ms = truth.latency_ms(&advice.followed(today));
                advice.kind >= kind || advised_ms <= latency_ms + threshold_ms(latency_ms)
            };
            let fate = match probe_view.exclusion(kind, target, &less_disruptive) {
                Some(exclusion) => Fate::Excluded(exclusion),
                None if firing.iter().any(answers) => Fate::Fired,
                None => Fate::Missed,
            };
            clear.push(Gain { kind, target: target.clone(), latency_ms, fate });
        }
        clear.sort_by(|a, b| a.latency_ms.total_cmp(&b.latency_ms));
        let shown = clear.iter().position(|gain| !matches!(gain.fate, Fate::Excluded(_)));
        gains.extend(clear.into_iter().nth(shown.unwrap_or(0)));
        less_disruptive.extend(options);
    }
    gains
}

/// The latency at which a change beats today and every less disruptive change by twice the
/// threshold. A change that gains under half the threshold is too small to count.
fn clear_gain_at(truth: &Truth, today: &Deployment, less_disruptive: &[Deployment]) -> f64 {
    let today_ms = truth.latency_ms(today);
    let latencies = less_disruptive.iter().map(|option| truth.latency_ms(option));
    let worthwhile = latencies.filter(|ms| today_ms - ms >= threshold_ms(today_ms) / 2.0);
    let to_beat = worthwhile.fold(today_ms, f64::min);
    to_beat - 2.0 * threshold_ms(to_beat)
}

/// The changes of one kind that rest on fit sites and lower no fault tolerance. A placement must
/// also survive the loss of a region, as the default settings ask.
fn fit_options(incident: &Incident, kind: Kind) -> Vec<Deployment> {
    let Incident { world, today, lasting, .. } = incident;
    let is_fit = |&site: &Site| incident.unfit(site).is_none();
    let mut options = Vec::new();
    match kind {
        Kind::Routing if today.entry == Entry::Leader => {}
        Kind::Routing => options.push(today.entered_at(Entry::Leader)),
        Kind::Leader => {
            for &leader in today.members.iter().filter(|&&member| member != today.leader) {
                options.push(today.led_by(leader));
                if today.entry != Entry::Leader {
                    options.push(today.led_by(leader).entered_at(Entry::Leader));
                }
            }
        }
        Kind::Placement => {
            let tolerance = incident.tolerance(today);
            options = world.deployments(today.members.len(), today.entry);
            options.retain(|Deployment { members, .. }| {
                let after = Tolerance::of(world, lasting, members);
                *members != today.members
                    && members.iter().all(is_fit)
                    && after.regions > 0
                    && !after.is_below(tolerance)
            });
        }
    }
    options
        .retain(|option| is_fit(&option.leader) && lasting.works(option.leader, &option.members));
    options
}

/// What the delivered probes can show.
struct ProbeView<'a> {
    incident: &'a Incident,
    evidence: &'a Evidence,
    /// Latency without brief absences, with the clients of vanished sites at their calm links.
    with_unseen: Truth<'a>,
    /// Latency without brief absences, and without the clients of vanished sites.
    without_unseen: Truth<'a>,
    /// Latency without brief absences, for the clients that are really there.
    steady: Truth<'a>,
}

impl<'a> ProbeView<'a> {
    fn new(incident: &'a Incident, evidence: &'a Evidence) -> Self {
        let world = &incident.world;
        let calm = State::calm(world);
        let is_queue = |fault: &&Fault| matches!(fault.trouble, Trouble::Queue { .. });
        let queues: Vec<Fault> = incident.faults.iter().filter(is_queue).cloned().collect();
        let mut with = incident.lasting.clone();
        let mut without = incident.lasting.clone();
        for site in world.sites().filter(|&site| evidence.has_vanished(site)) {
            without.is_up[site] = false;
            without.weights[site] = 0.0;
            with.is_up[site] = false;
            with.weights[site] = calm.weights[site];
            for peer in world.sites() {
                with.change_link(site, peer, |path| *path = calm.paths[site][peer]);
            }
        }
        Self {
            incident,
            evidence,
            with_unseen: Truth::new(world, with, &queues),
            without_unseen: Truth::new(world, without, &queues),
            steady: Truth::new(world, incident.lasting.clone(), &queues),
        }
    }

    fn exclusion(
        &self,
        kind: Kind,
        target: &Deployment,
        less_disruptive: &[Deployment],
    ) -> Option<Exclusion> {
        let today = &self.incident.today;
        let is_clear = |view| {
            let needed_ms = clear_gain_at(view, today, less_disruptive);
            view.latency_ms(target) <= needed_ms
        };
        // An unfit leader should be replaced whatever the round trips say.
        let is_rescue = kind == Kind::Leader && self.incident.unfit(today.leader).is_some();
        if self.leader_is_unknown() {
            Some(Exclusion::LeaderUnknown)
        } else if kind == Kind::Placement && self.members_are_in_doubt() {
            Some(Exclusion::MembersInDoubt)
        } else if self.is_unheard(target) {
            Some(Exclusion::TargetUnheard)
        } else if self.needs_doubtful_link(kind, target) {
            Some(Exclusion::LinkInDoubt)
        } else if is_rescue {
            None
        } else if !is_clear(&self.steady) {
            Some(Exclusion::OnlyInAbsences)
        } else if !is_clear(&self.with_unseen) || !is_clear(&self.without_unseen) {
            Some(Exclusion::RestsOnUnseenClients)
        } else if self.steady.latency_ms(target) + 2.0 * self.standard_error_ms(target)
            > clear_gain_at(&self.steady, today, less_disruptive)
        {
            Some(Exclusion::WithinNoise)
        } else {
            None
        }
    }

    /// How far one window's figure for a gain strays, as each random fault strikes more or fewer
    /// of its probes than usual.
    fn standard_error_ms(&self, target: &Deployment) -> f64 {
        let Incident { world, today, faults, .. } = self.incident;
        let gain_ms = |truth: &Truth| truth.latency_ms(today) - truth.latency_ms(target);
        let whole_ms = gain_ms(&self.incident.truth());
        let mut variance = 0.0;
        for (index, fault) in faults.iter().enumerate() {
            let Some(chance) = fault.trouble.chance() else { continue };
            let mut others = faults.clone();
            others.remove(index);
            let spared = Incident::new(world.clone(), today.clone(), others);
            let effect_ms = whole_ms - gain_ms(&spared.truth());
            variance += effect_ms.powi(2) * (1.0 - chance) / (chance * f64::from(WINDOW));
        }
        variance.sqrt()
    }

    fn leader_is_unknown(&self) -> bool {
        let Incident { start, today, lasting, .. } = self.incident;
        !lasting.works(today.leader, &today.members)
            || self.evidence.has_vanished(today.leader)
            || (today.leader != start.leader && !self.evidence.is_heard(today.leader))
    }

    fn members_are_in_doubt(&self) -> bool {
        let evidence = self.evidence;
        let members = self.incident.today.members.iter().copied();
        let alive: Vec<Site> = members.filter(|&site| !evidence.has_vanished(site)).collect();
        let is_cut = |a: Site| alive.iter().any(|&b| a != b && !evidence.is_answered(a, b));
        alive.iter().any(|&member| !evidence.is_heard(member) || is_cut(member))
    }

    fn is_unheard(&self, target: &Deployment) -> bool {
        let today = &self.incident.today;
        let is_new = |site: Site| {
            !today.members.contains(&site) || (site == target.leader && site != today.leader)
        };
        target.members.iter().any(|&site| is_new(site) && !self.evidence.is_heard(site))
    }

    /// An unfit or vanished site explains the losses on its own links, so those do not count.
    fn needs_doubtful_link(&self, kind: Kind, target: &Deployment) -> bool {
        let Incident { world, lasting, .. } = self.incident;
        let counts =
            |&site: &Site| self.incident.unfit(site).is_none() && !self.evidence.has_vanished(site);
        let members: Vec<Site> = target.members.iter().copied().filter(counts).collect();
        let reads_locally = world.reads == Reads::Local && world.write_ratio < 1.0;
        let clients_use_followers = target.entry != Entry::Leader || reads_locally;
        for &member in &members {
            let leads = member == target.leader;
            for peer in world.sites().filter(counts) {
                let for_members = members.contains(&peer) && (leads || kind == Kind::Placement);
                let for_clients = lasting.weights[peer] > 0.0 && (leads || clients_use_followers);
                if (for_members || for_clients) && !self.evidence.is_clean(member, peer) {
                    return true;
                }
            }
        }
        false
    }
}
