//! What is wrong with the cluster or with the data. Each problem is an alert of its own.

use crate::model::SiteId;
use serde::{Deserialize, Serialize};

use super::LeaderSource;
use super::latch::{Latch, Tick};
use super::report::{Problem, State};
use super::situation::Situation;
use crate::clock::{self, Millis, Moment, millis};
use crate::config::Config;
use crate::input::names;

/// A problem waits for the hold, but no longer than this.
const GRACE: Millis = 60_000;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
pub enum Fault {
    QuorumLost,
    SiteUnreachable,
    ReplicaStopped,
    LinkDown,
    LeaderUnclear,
    ModelDoesNotFit,
    AgentSilent,
    LogUnreadable,
    MeasurementsMissing,
}

impl Fault {
    pub fn alert_name(self) -> String {
        format!("{self:?}")
    }

    /// Whether only measurements can show that it is over.
    fn needs_data(self) -> bool {
        !matches!(self, Self::AgentSilent | Self::LogUnreadable | Self::MeasurementsMissing)
    }
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct Problems(Vec<(Problem, Latch)>);

struct Finding {
    fault: Fault,
    site: Option<SiteId>,
    summary: String,
    /// Whether a cluster that is just starting has it too.
    at_start: bool,
}

impl Problems {
    pub fn current(&self) -> Vec<Problem> {
        self.0
            .iter()
            .map(|(problem, latch)| Problem { firing: latch.on, ..problem.clone() })
            .collect()
    }

    pub fn step(
        &mut self,
        config: &Config,
        situation: &Situation,
        misfit: bool,
        now: Moment,
        tick: Tick,
    ) {
        let grace = Tick { hold: tick.hold.min(GRACE), ..tick };
        let mut old = std::mem::take(&mut self.0);
        for Finding { fault, site, summary, at_start } in find(situation, misfit) {
            let site = site.map(|site| situation.name(site).to_owned());
            let known =
                old.iter().position(|(known, _)| known.alert == fault && known.site == site);
            let known = known.map(|at| old.remove(at));
            let since = known.as_ref().map_or(clock::date(now.wall), |known| known.0.since);
            let mut latch = known.map(|known| known.1).unwrap_or_default();
            let hold = match fault {
                Fault::ModelDoesNotFit => 0,
                _ if at_start => millis(config.controller.window).max(GRACE),
                _ => grace.hold,
            };
            latch.push(true, Tick { hold, ..tick });
            self.0.push((Problem { alert: fault, site, firing: latch.on, since, summary }, latch));
        }
        for (problem, mut latch) in old {
            if problem.alert.needs_data() && situation.state != State::Ok {
                latch.skip(grace);
            } else {
                latch.push(false, grace);
            }
            self.0.extend(latch.on.then_some((problem, latch)));
        }
    }
}

fn find(situation: &Situation, misfit: bool) -> Vec<Finding> {
    let Situation { snapshot, today, state, .. } = situation;
    let list = |sites: &[SiteId]| names::list(sites.iter().map(|&site| situation.name(site)));
    let mut found = Vec::new();
    let mut add = |fault: Fault, site: Option<SiteId>, at_start: bool, summary: String| {
        found.push(Finding { fault, site, summary, at_start })
    };

    if situation.quorum_lost {
        add(
            Fault::QuorumLost,
            None,
            false,
            format!("No majority of {} can reach each other.", list(&today.replicas)),
        );
    }
    for &site in &situation.down {
        let role = if today.replicas.contains(&site) { ", which holds a replica" } else { "" };
        add(
            Fault::SiteUnreachable,
            Some(site),
            false,
            format!("No peer reaches {}{role}.", situation.name(site)),
        );
    }
    for &site in &situation.stopped {
        add(
            Fault::ReplicaStopped,
            Some(site),
            false,
            format!(
                "The replica at {} has stopped serving its metrics, and counts as down.",
                situation.name(site)
            ),
        );
    }
    let partitions = situation.partitions();
    if !partitions.is_empty() {
        add(
            Fault::LinkDown,
            None,
            false,
            format!(
                "Every probe is lost on {}, though both ends are up.",
                situation.name_links(&partitions)
            ),
        );
    }
    match situation.leader_source.filter(|_| *state == State::Ok && !situation.quorum_lost) {
        Some(LeaderSource::Conflict) => {
            add(
                Fault::LeaderUnclear,
                None,
                false,
                format!("{} each claim to lead.", list(&snapshot.claimants(&today.replicas))),
            );
        }
        Some(LeaderSource::None) => {
            add(Fault::LeaderUnclear, None, false, "No replica claims to lead.".into())
        }
        _ => {}
    }
    if misfit {
        add(
            Fault::ModelDoesNotFit,
            None,
            false,
            "Observed latency is far from the prediction, so recommendations are held back.".into(),
        );
    }
    for (id, site) in snapshot.sites.iter().enumerate().filter(|(id, _)| situation.is_silent(*id)) {
        let reached = (0..snapshot.sites.len())
            .any(|peer| snapshot.link(peer, id).is_some_and(|link| link.answers));
        let host = if reached { ", though peers still reach its host" } else { "" };
        add(
            Fault::AgentSilent,
            Some(id),
            site.heard.is_none(),
            format!("No measurements come from {}{host}.", situation.name(id)),
        );
    }
    for &site in &today.replicas {
        if let Some(why) = &snapshot.sites[site].log_unread {
            let summary = format!(
                "The agent at {} cannot read its replica's log: {why}.",
                situation.name(site)
            );
            add(
                Fault::LogUnreadable,
                Some(site),
                snapshot.last_outcome.is_none() && snapshot.keys.is_none(),
                summary,
            );
        }
    }
    if *state != State::Ok {
        let links = situation.name_links(&situation.missing);
        let summary = if *state == State::Stale {
            format!("Replies have stopped arriving for {links}.")
        } else {
            format!("Waiting for enough replies on {links}.")
        };
        add(Fault::MeasurementsMissing, None, *state == State::WarmingUp, summary);
    }
    found
}
