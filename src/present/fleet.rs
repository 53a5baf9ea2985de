//! The mesh, and all its groups at a glance.

use super::tables;
use crate::assess::{Fault, State};
use crate::measure::network::Network;
use crate::measure::readings::Readings;
use crate::measure::slow_path::Load;
use crate::model::{Objective, SiteId};
use crate::render::{Table, cell};
use crate::report::{
    Episode, FleetReport, GroupEpisode, GroupSummary, Headline, Link, MeshReport, Overview, Phase,
    Problem, Recommendation, Report, Site,
};
use crate::util::clock::Millis;

/// How the group that has no name is listed among those that have.
pub const UNNAMED: &str = "[cluster]";

/// `readings` are those of each group.
pub fn mesh(network: &Network, readings: &[Readings], problems: Vec<Problem>) -> MeshReport {
    let sites = network.matrix.ids().map(|id| site(network, readings, id)).collect();
    MeshReport { problems, notes: Vec::new(), sites, links: links(network) }
}

fn seconds(time: Millis) -> f64 {
    time.max(0) as f64 / 1e3
}

fn site(network: &Network, readings: &[Readings], id: SiteId) -> Site {
    let site_status = network.site_status(id);
    let mut loads = readings.iter().filter_map(|readings| Some(readings.sites.get(id)?.load));
    let is_known = |load: &Load| load.values().iter().any(Option::is_some);
    Site {
        name: network.matrix.name(id).into(),
        reachable: !network.down.contains(&id),
        reporting: site_status.age.is_some() && !site_status.silent,
        age_seconds: site_status.age.map(seconds),
        load: loads.clone().find(is_known).or(loads.next()).unwrap_or_default(),
    }
}

fn links(network: &Network) -> Vec<Link> {
    let mut links = Vec::new();
    for source in network.matrix.ids() {
        for target in network.matrix.ids() {
            let Some(link) = network.link(source, target) else { continue };
            links.push(Link {
                source: network.matrix.name(source).into(),
                target: network.matrix.name(target).into(),
                rtt_ms: link.rtt_ms.map(|ms| (ms * 1e3).round() / 1e3),
                loss_ratio: link.loss_ratio,
                samples: link.replies,
                age_seconds: link.age.map(seconds),
                health: link.health,
                method: link.method,
            });
        }
    }
    links
}

impl FleetReport {
    pub fn overview(&self) -> Overview {
        let mut groups: Vec<GroupSummary> = self.groups.iter().map(summary).collect();
        // A group that has no figure is not one with nothing to gain, so it is not put out of sight.
        let gain = |group: &GroupSummary| group.gain_ms.unwrap_or(f64::MIN_POSITIVE);
        groups.sort_by(|a, b| gain(b).total_cmp(&gain(a)).then_with(|| a.name.cmp(&b.name)));
        let is_warm = groups.iter().any(|group| group.state != State::WarmingUp);
        let problems = self.mesh.problems.iter().filter(|problem| problem.firing || is_warm);
        Overview {
            cluster: self.groups.first().map(|report| report.cluster.clone()).unwrap_or_default(),
            evaluated_at: self.evaluated_at(),
            verdict: verdict(&groups),
            groups,
            problems: problems.cloned().collect(),
            notes: self.mesh.notes.clone(),
        }
    }

    /// The report for whoever names no group: the unnamed group's, or else one of the mesh alone.
    pub fn plain_status(&self) -> Report {
        self.status(None).unwrap_or_else(|| {
            let Overview { cluster, evaluated_at, verdict, groups, problems, .. } = self.overview();
            let has = |state: &State| groups.iter().any(|group| group.state == *state);
            let state = [State::Ok, State::Stale].into_iter().find(has).unwrap_or_default();
            let report =
                Report { cluster, evaluated_at, state, verdict, problems, ..Report::default() };
            self.with_mesh(report)
        })
    }
}

fn summary(report: &Report) -> GroupSummary {
    let advice = headline(report);
    let problems = report.problems.iter().filter(|problem| problem.firing);
    let mut problems: Vec<Fault> =
        problems.map(|problem| problem.alert).filter(|fault| !fault.is_of_the_mesh()).collect();
    problems.dedup();
    GroupSummary {
        name: report.group.clone(),
        state: report.state,
        objective: report.objective,
        verdict: report.verdict.clone(),
        current: report.current.as_ref().map(|current| current.layout.clone()),
        latency_ms: report.current.as_ref().map(|current| current.latency_ms),
        gain_ms: report.current.as_ref().map(|_| advice.map_or(0.0, |advice| advice.gain_ms)),
        advice: advice.map(|advice| Headline {
            kind: advice.kind,
            phase: advice.phase,
            purpose: advice.purpose,
            action: advice.action.clone(),
        }),
        problems,
    }
}

/// The cheapest change that is due, as in the group's verdict, or else the cheapest that is nearly.
/// A gain that is not advised is none to sort by.
fn headline(report: &Report) -> Option<&Recommendation> {
    let in_phase = |phase: Phase| report.recommendations.iter().find(|each| each.phase == phase);
    let waiting = || report.recommendations.iter().find(|each| each.firing);
    in_phase(Phase::Firing).or_else(|| in_phase(Phase::Pending)).or_else(waiting)
}

fn verdict(groups: &[GroupSummary]) -> String {
    let count = |is: &dyn Fn(&GroupSummary) -> bool| groups.iter().filter(|each| is(each)).count();
    let all = if groups.len() == 1 { "1 group".into() } else { format!("{} groups", groups.len()) };
    let unknown = count(&|group| group.state != State::Ok);
    let mut sentences = vec![match count(&|group| group.is_in(Phase::Firing)) {
        0 if unknown == groups.len() => return format!("There is no data for advice on {all}."),
        0 => format!("No change is advised in {all}."),
        due => format!("A change is advised for {due} of {all}."),
    }];
    for (what, count) in [
        ("Quorum is lost in", count(&|group| group.problems.contains(&Fault::QuorumLost))),
        ("A change must hold first in", count(&|group| group.is_in(Phase::Pending))),
        ("Data is missing for", unknown),
    ] {
        sentences.extend((count > 0).then(|| format!("{what} {count}.")));
    }
    sentences.join(" ")
}

impl GroupSummary {
    pub fn is_in(&self, phase: Phase) -> bool {
        self.advice.as_ref().is_some_and(|advice| advice.phase == phase)
    }
}

/// A row for each group, in order. The first column is its name.
pub fn table(overview: &Overview) -> Table {
    let row = |group: &GroupSummary| {
        let mut gain = cell(group.gain_ms.filter(|_| group.advice.is_some()), 1);
        if group.objective != Objective::Mean && !gain.is_empty() {
            gain += &format!(" in {}", group.objective);
        }
        let phase = match &group.advice {
            Some(advice) => advice.phase.name().into(),
            None if group.state != State::Ok => group.state.name().replace('_', " "),
            None if group.current.is_none() => "no quorum".into(),
            None => Phase::Keep.name().into(),
        };
        let problems: Vec<String> = group.problems.iter().map(|fault| fault.alert_name()).collect();
        [
            group.name.as_deref().unwrap_or(UNNAMED).into(),
            group.current.as_ref().and_then(|layout| layout.leader.clone()).unwrap_or_default(),
            cell(group.latency_ms, 1),
            gain,
            phase,
            group.advice.as_ref().map(|advice| advice.action.clone()).unwrap_or_default(),
            problems.join(", "),
        ]
    };
    let header = ["group", "leader", "mean, ms", "gain, ms", "phase", "advice", "problems"];
    Table::new(header, overview.groups.iter().map(row))
}

/// The table of episodes, with a column for the group if any has a name.
pub fn episodes(episodes: &[GroupEpisode]) -> Table {
    let plain: Vec<Episode> = episodes.iter().map(|each| each.episode.clone()).collect();
    let mut table = tables::episodes(&plain);
    if episodes.iter().any(|each| each.group.is_some()) {
        table.header.insert(0, "group".into());
        for (row, each) in table.rows.iter_mut().zip(episodes) {
            row.insert(0, each.group.as_deref().unwrap_or(UNNAMED).into());
        }
    }
    table
}
